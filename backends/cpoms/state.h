/* One incarnation of the CPOMS: the state behind a handle or a tool (chapter 4). */
#ifndef CPOMS_STATE_H
#define CPOMS_STATE_H

#include "backends/cpoms/directory.h"
#include "backends/cpoms/pidlam.h"
#include "backends/cpoms/ptodi.h"
#include "backends/cpoms/seal.h"

typedef enum { DATA, INDX } FileKind;
typedef ARRAY_OF(uint32_t) Integers;

static inline bool integers_add(Integers *integers, uint32_t value, tsp_Error *error) {
    return array_push(integers, value) || error_memory(error);
}

/* An entry of the list of open databases (4.1). While `lock` is NONE only the files are in use. */
typedef struct Database {
    uint32_t number;
    char name[LONGEST_DATABASE_NAME + 1];
    uint32_t family; /* its own number, unless it is an overflow database */
    LockMode lock;
    LockMode lock_before; /* the open that is under way */
    uint32_t serial;
    RootObject root;
    Seal seal;
    bool is_audited;     /* the seal's tally has been taken from the objects */
    bool was_restored;   /* the data file proved to be from another commit than its before-look */
    bool is_prepared;    /* its files hold a commit that has neither ended nor been undone */
    Integers parts;      /* the partitions vector */
    Integers linked;     /* the linked databases vector, in ascending order */
    Bitset free_entries; /* those of the free list, once a lookup has needed them */
    FileName names[2];
    File files[2]; /* opened on demand */
    bool files_writable;
    Stamp stamps[2]; /* of the files as this handle last left them, once `is_stamped` */
    bool is_stamped, is_being_written, is_mounted[2];
    uint64_t birthmark; /* of the data file */
    uint64_t buffer_tag;
    const uint8_t *whole_index;      /* while it is being compacted */
    struct Participant *participant; /* in the commit that is under way */
    uint64_t promised_bytes;         /* to that commit's new objects */
    struct Database *overflow;       /* where its new objects last went instead */
    uint64_t inward_references;      /* as last counted */
} Database;

enum { BUFFER_BYTES = 4096, PEEK_BYTES = 256, DATABASES_WITH_OPEN_FILES = 32, LISTING_FILES = 2 };

typedef struct {
    uint64_t tag;        /* of its database, plus the block's number */
    uint64_t missed_tag; /* the block that last wanted it */
    size_t size;
} FileBuffer;

/* A few bytes of a block that has not earned a buffer. */
typedef struct {
    uint64_t tag;
    size_t start, end;
    uint8_t bytes[PEEK_BYTES];
} Peek;

typedef ARRAY_OF(Database *) Databases;

typedef struct {
    Psdir psdir;
    Directory directory;                 /* current only while it is locked */
    Stamp listing_stamps[LISTING_FILES]; /* of its files */
    bool is_listed; /* with those stamps, they had every database that is open for writing */
    Databases by_number;
    Databases open; /* in order of opening */
    Pidlam pidlam;
    Ptodi ptodi;

    Database *with_open_files[DATABASES_WITH_OPEN_FILES];
    size_t next_to_close;
    FileBuffer *buffers[2];     /* for each kind of file */
    uint8_t *buffered_bytes[2]; /* apart, so that the tags stay in the processor's cache */
    Peek peeks[2];
    size_t buffer_count;
    uint64_t last_buffer_tag;

    Database *home; /* whose root is the handle's */
    struct Commit *commit;
    uint64_t overflow_bytes; /* a data file takes new objects up to this size */
    bool syncs_commits; /* all else is synced in any case, since other databases depend on it */
    bool salvage;
    bool needs_restoring; /* a failed commit could not be undone */
    /* Told of upkeep that could not be done, with `address`. May be NULL. */
    void (*warn)(const tsp_Address *address, const tsp_Error *warning);
    const tsp_Address *address;
} Cpoms;

static inline uint32_t database_entries(const Database *db) {
    return db->root.index_size / INDEX_ENTRY_BYTES;
}

/* The pid that an index entry stands for (3.5). */
static inline Pid database_pid(const Database *db, uint32_t entry) {
    return db->parts.items[entry / PARTITION_OBJECTS] | entry % PARTITION_OBJECTS;
}

static inline LockMode cpoms_lock_on(const Cpoms *cpoms, uint32_t database) {
    return database < cpoms->by_number.count && cpoms->by_number.items[database]
               ? cpoms->by_number.items[database]->lock
               : LOCK_NONE;
}

/* Whether the core sees the database's root cell as an object. */
static inline bool cpoms_offers_cell(const Cpoms *cpoms, uint32_t database) {
    return cpoms_lock_on(cpoms, database) != LOCK_NONE && database != cpoms->home->number &&
           *cpoms->by_number.items[database]->name;
}

#endif
