/* One incarnation of the CPOMS: the state behind a handle or a tool (chapter 4). */
#ifndef CPOMS_CPOMS_H
#define CPOMS_CPOMS_H

#include "backends/cpoms/directory.h"
#include "backends/cpoms/pidlam.h"
#include "backends/cpoms/ptodi.h"

typedef enum { DATA, INDX } FileKind;
typedef ARRAY_OF(uint32_t) Integers;

/* An entry of the list of open databases (4.1). While `lock` is NONE only the files are in use. */
typedef struct {
    uint32_t number;
    LockMode lock;
    LockMode lock_before; /* the open that is under way */
    RootObject root;
    Integers parts;      /* the partitions vector */
    Integers linked;     /* the linked databases vector, in ascending order */
    Bitset free_entries; /* those of the free list, once a lookup has needed them */
    FileName names[2];
    File files[2]; /* opened on demand */
    bool files_writable;
    uint64_t buffer_tag;
    struct Participant *participant; /* in the commit that is under way */
} Database;

enum { BUFFER_BYTES = 4096, DATABASES_WITH_OPEN_FILES = 32 };

typedef struct {
    uint64_t tag; /* of its database, plus the block's number */
    size_t size;
    uint8_t bytes[BUFFER_BYTES];
} FileBuffer;

typedef ARRAY_OF(Database *) Databases;

typedef struct {
    Psdir psdir;
    Directory directory; /* current only while it is locked */
    Databases by_number;
    Databases open; /* in order of opening */
    Pidlam pidlam;
    Ptodi ptodi;

    Database *with_open_files[DATABASES_WITH_OPEN_FILES];
    size_t next_to_close;
    FileBuffer *buffers[2]; /* for each kind of file */
    size_t buffer_count;
    uint64_t last_buffer_tag;

    Database *home; /* whose root is the handle's */
    struct Commit *commit;
    bool salvage;
    bool needs_restoring; /* a failed commit could not be undone */
} Cpoms;

/* Call cpoms_free whether or not this succeeds. */
bool cpoms_init(Cpoms *cpoms, const tsp_Address *address, bool creating, tsp_Error *error);
void cpoms_free(Cpoms *cpoms);

/* The entry for a database, open or not; or NULL. */
Database *cpoms_database(Cpoms *cpoms, uint32_t number, tsp_Error *error);

static inline uint32_t database_entries(const Database *db) {
    return db->root.index_size / INDEX_ENTRY_BYTES;
}

/* The pid that an index entry stands for (3.5). */
static inline Pid database_pid(const Database *db, uint32_t entry) {
    return db->parts.items[entry / PARTITION_OBJECTS] | entry % PARTITION_OBJECTS;
}

#endif
