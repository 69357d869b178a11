/* The before-look file (9.1): what a commit is about to overwrite. */
#ifndef CPOMS_BEFORELOOK_H
#define CPOMS_BEFORELOOK_H

#include "backends/cpoms/cpoms.h"

typedef enum {
    STATUS_CREATED = 0,    /* its links are being made */
    STATUS_LINKED = 1,     /* objects are being saved */
    STATUS_ALLOCATING = 2, /* the partitions file may have changed */
    STATUS_COPYING = 3     /* the data and index files may have changed */
} CommitStatus;

typedef struct {
    File file;
    FileName name;
    Integers databases;
    CommitStatus status;
    uint32_t size; /* where the entries for partitions start */
    uint64_t checksum;
    FileWriter writer;
    bool skips_syncs;
} BeforeLook;

#define BEFORELOOK_NONE ((BeforeLook){.file = {.fd = -1}})

/* Some bytes of a database's file, as they were. */
typedef struct {
    Database *db;
    FileKind kind;
    uint32_t address, size;
    const uint8_t *bytes;
} SavedBytes;

/* ---- Writing, in this order ---- */

/* The first call creates the file; each links it under the database's name. The database's files
 * have just been confirmed. */
bool beforelook_add_database(BeforeLook *look, Cpoms *cpoms, Database *db, tsp_Error *error);
bool beforelook_save(BeforeLook *look, Cpoms *cpoms, Database *db, FileKind kind, uint32_t address,
                     uint32_t size, tsp_Error *error);
bool beforelook_add_bytes(BeforeLook *look, const SavedBytes *saved, tsp_Error *error);
bool beforelook_add_partition(BeforeLook *look, uint32_t partition, uint32_t database,
                              tsp_Error *error);

/* Moves to the next status. From ALLOCATING on, the file is durable when this returns. */
bool beforelook_advance(BeforeLook *look, const Cpoms *cpoms, tsp_Error *error);
bool beforelook_sync(BeforeLook *look, tsp_Error *error);

/* Holds while it is written: the header never promises bytes that have not reached the file. */
void beforelook_check(const BeforeLook *look);

/* ---- Reading ---- */

/* Opens a database's before-look and reads its header. A file that never became durable, and so
 * guarded nothing, gets the status CREATED. */
bool beforelook_open(BeforeLook *look, Cpoms *cpoms, uint32_t database, tsp_Error *error);

/* Whether the database's before-look is this very file (9.4.2). */
bool beforelook_guards(const BeforeLook *look, const Cpoms *cpoms, uint32_t database, bool *guards,
                       tsp_Error *error);

typedef bool SavedBytesVisitor(void *context, const SavedBytes *saved, tsp_Error *error);

/* Visits what was saved from the databases that the file still guards. */
bool beforelook_visit(const BeforeLook *look, Cpoms *cpoms, SavedBytesVisitor *visit, void *context,
                      tsp_Error *error);

/* Partition and database numbers, alternately. */
bool beforelook_read_partitions(const BeforeLook *look, Integers *pairs, tsp_Error *error);

/* ---- Ending ---- */

/* Truncates the file, which is a commit's commit point, and removes its names (9.1.4). If it cannot
 * be sure that the truncation lasts, the code is COMMIT_UNKNOWN. */
bool beforelook_destroy(BeforeLook *look, const Cpoms *cpoms, tsp_Error *error);
void beforelook_close(BeforeLook *look);

#endif
