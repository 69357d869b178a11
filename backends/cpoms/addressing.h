/* External addressing (chapter 5): from a pid to its database, index entry and object. */
#ifndef CPOMS_ADDRESSING_H
#define CPOMS_ADDRESSING_H

#include "backends/cpoms/cpoms.h"

typedef struct {
    enum { FOUND_NOTHING, FOUND_VECTOR, FOUND_CLIENT } what;
    Database *db;
    Pid pid;
    uint32_t entry, address;
    uint32_t size; /* of the whole object in the data file */
    ClientHeader client;
} Location;

/* The open database that a pid's partition belongs to, or NULL. */
Database *addressing_database(const Cpoms *cpoms, Pid pid);

/* Positive: an address. Otherwise, but for entry 0: the negated number of the next free entry. */
bool addressing_read_index(Cpoms *cpoms, Database *db, uint32_t entry, int32_t *value,
                           tsp_Error *error);

/* The free entry after this one, or 0 after the last. An entry in use is CORRUPT. */
bool addressing_next_free(Cpoms *cpoms, Database *db, uint32_t entry, uint32_t *next,
                          tsp_Error *error);

/* Both read and verify the object's header. The root object counts as nothing. */
bool addressing_at_entry(Cpoms *cpoms, Database *db, uint32_t entry, Location *location,
                         tsp_Error *error);
bool addressing_locate(Cpoms *cpoms, Pid pid, Location *location, tsp_Error *error);

/* Reads and verifies a client object's slots, in stored form. */
bool addressing_read_slots(Cpoms *cpoms, const Location *location, void *slots, tsp_Error *error);

typedef bool PidVisitor(void *context, Pid pid, tsp_Error *error);

/* Visits a client object's pointers, unless `visit` is NULL. A TAGGED one's slots are left in
 * `slots`. */
bool addressing_visit_pointers(Cpoms *cpoms, const Location *location, Buffer *slots,
                               PidVisitor *visit, void *context, tsp_Error *error);

bool addressing_read_root(Cpoms *cpoms, Database *db, RootObject *root, tsp_Error *error);
bool addressing_read_vector(Cpoms *cpoms, Database *db, Pid pid, uint32_t entry, Integers *elements,
                            tsp_Error *error);

#endif
