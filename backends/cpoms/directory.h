/* The database directory (3.6): DIRIN, and TSPINFO for what its 32-byte entries cannot hold. */
#ifndef CPOMS_DIRECTORY_H
#define CPOMS_DIRECTORY_H

#include "backends/cpoms/psdir.h"

enum { LONGEST_DATABASE_NAME = 14, FREE_ENTRY = -1, WRITE_LOCKED = -1, PASSWORD_HASH_BYTES = 128 };

typedef struct {
    uint32_t owner;
    bool is_draft; /* never yet named, so nothing refers to it */
    bool is_overflow;
    uint32_t family; /* the database whose objects an overflow database takes */
    uint32_t serial; /* tells it from others that have had its number; 0 if release 1.0.0 made it */
    bool has_root;   /* it has a serial and was published with a root, which it can never lose */
    char password_hash[PASSWORD_HASH_BYTES];
} Details;

typedef struct {
    int16_t root_partition; /* or FREE_ENTRY */
    int16_t locks;
    char name[LONGEST_DATABASE_NAME + 1]; /* empty once removed */
    Details details;
    /* As on disk. An entry whose details change gets a new ticket, so DIRIN's switch is atomic. */
    uint32_t ticket;
    Details saved_details;
} DirectoryEntry;

typedef struct {
    ARRAY_OF(DirectoryEntry) entries; /* by database number */
    uint32_t last_ticket;
    bool made_own_directory; /* so deleting the store removes it */
    bool tolerates_damage;   /* to TSPINFO; the details are then missing */
    bool lacks_details;
} Directory;

/* All of these need the directory's lock. */

/* Sets up the shared files of a store that has none, or that a crash left without some. */
bool directory_bootstrap(const Psdir *psdir, tsp_Error *error);
bool directory_read(Directory *directory, const Psdir *psdir, tsp_Error *error);

/* A failure after the switch is COMMIT_UNKNOWN. */
bool directory_write(Directory *directory, const Psdir *psdir, tsp_Error *error);

/* Where just one entry has changed. If no new file can be had, it is written in place. */
bool directory_write_entry(Directory *directory, const Psdir *psdir, uint32_t database,
                           tsp_Error *error);

/* Writes one entry, whose details have not changed, without needing any free space. */
bool directory_write_in_place(const Directory *directory, const Psdir *psdir, uint32_t database,
                              tsp_Error *error);

/* Updates one lock count in place. It is only for display, so failure does not matter. */
void directory_note_locks(Directory *directory, const Psdir *psdir, uint32_t database, int locks);

/* Holds when it is written: every entry has a ticket, for a record that has its details. */
void directory_check(const Directory *directory);

void directory_free(Directory *directory);

/* The database's number, or -1. */
int directory_find(const Directory *directory, const char *name);

/* The first free entry, added if need be; or -1. */
int directory_allocate(Directory *directory, tsp_Error *error);

uint32_t directory_next_serial(const Directory *directory);
bool directory_has_names(const Directory *directory);

bool directory_check_name(const char *name, tsp_Error *error);

static inline bool directory_has(const Directory *directory, uint32_t database) {
    return database < directory->entries.count &&
           directory->entries.items[database].root_partition != FREE_ENTRY;
}

#endif
