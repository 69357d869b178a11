/* What the packed store needs of LMDB, SQLite or memory: an ordered map from integers to values,
 * kept in one main file, and changed by atomic batches. */
#ifndef PACKED_ENGINE_H
#define PACKED_ENGINE_H

#include "support/lock.h"

#include <tsp/backend.h>

enum { ENGINE_LARGEST_VALUE = 66000 };

/* Lock bytes in the main file. */
enum {
    BYTE_PRESENCE = 0, /* shared by all who have it open; exclusive to delete or replace it */
    BYTE_WRITER = 1,   /* exclusive for the writer; shared by readers that cannot bear one */
    BYTE_VISITOR = 2   /* shared by readers that will soon give up their presence */
};

/* An engine's own locks on that file, or claims (see lock_claim), start here. */
#define FIRST_ENGINE_BYTE LOCK_CLAIM_BYTES

/* An engine warns when a reader or a failure has made it waste this much, and each time that
 * doubles. */
enum { WASTE_TO_WARN_OF = 32 << 20 };

typedef enum {
    ROLE_READER,
    ROLE_WRITER,
    ROLE_DRAFTER,  /* the file is new and private: it needs no sharing and no syncing */
    ROLE_INSPECTOR /* it only reads, and has locked everyone else out */
} Role;

typedef struct {
    const char *path; /* absolute; NULL for a volatile store */
    LockFile *lock;
    const tsp_Address *address;
    Role role;
} EngineFile;

/* Keys are below 2^63, but for this one. An engine keeps its value in the same page as that of key
 * 0, where it can, and `find` gives it only when asked for this very key. */
#define NOTE_KEY UINT64_MAX

typedef struct {
    uint64_t key;
    const uint8_t *data; /* NULL if there is none; valid until the next call on the engine */
    size_t size;
} Value;

/* One step of a batch. An engine reads only `key` and `size`, and calls put_fill for the bytes. */
typedef struct {
    uint64_t key;
    uint32_t size; /* 0 deletes the key */
    uint32_t order;
    enum { FROM_ARENA, FROM_BYTES, FROM_WORDS, FROM_NOTE } source;
    size_t arena_offset;
    const void *data;
    uint64_t seal; /* of a chunk, once it is filled */
} Put;

/* Fill the steps of a batch in order. */
void put_fill(Put *put, uint8_t *value);

/* Whether the value of key 0 starts with `seal`, or is absent if that is 0. Fails with CONFLICT. */
bool head_continues(const Value *head, uint64_t seal, tsp_Error *error);

/* Fails with CONFLICT, saying that the file has been written behind the handle's back. */
bool file_was_overwritten(tsp_Error *error);

typedef struct {
    const char *noun;            /* as in "this is not ..." */
    const char *const *sidecars; /* suffixes of its other files, then NULL */
    bool has_log_by_name; /* commits lie in a sidecar, which another name would not lead to */
    bool has_own_magic;   /* `recognize` tells our files from other users of the engine */

    /* Judge a file by its first bytes. */
    bool (*recognize)(const File *file);
    bool (*recognize_sidecar)(const uint8_t *start, size_t size); /* up to 4, not all zero */

    /* The file is locked, and recognised or an empty draft. */
    void *(*attach)(const EngineFile *file, tsp_Error *error);
    void (*detach)(void *engine);

    /* The value with the greatest key that is at most `key`. */
    bool (*find)(void *engine, uint64_t key, Value *value, tsp_Error *error);

    /* Keys ascend strictly. It first checks, inside its transaction, that the file is still at the
     * commit whose head has this seal, and fails with CONFLICT if not. Otherwise it fails as
     * tsp_Backend.commit does. */
    bool (*write)(void *engine, uint64_t seal, Put *puts, size_t count, tsp_Error *error);

    /* Makes `find` see the newest state, and keep to it. */
    bool (*refresh)(void *engine, tsp_Error *error);

    /* Ends a reader's snapshot. Returns false if it keeps writers out even so. */
    bool (*rest)(void *engine);

    /* ---- The rest may be NULL. ---- */

    /* Whether a reader's next `refresh` would find a newer state than its last. */
    bool (*peek)(void *engine, bool *is_newer, tsp_Error *error);

    /* Makes the main file complete without its sidecars, and waits for nobody. Only `detach` may
     * follow for a draft. */
    bool (*settle)(void *engine, tsp_Error *error);

    /* Checks the engine's own structures. */
    bool (*verify)(void *engine, tsp_Error *error);

    /* For an engine that holds everything in memory. It gives the sizes of its data and of its
     * file, writes a new file, and moves to a new file or name without reading it again. The new
     * file comes in steps of about so many bytes, with writes between them, until it is forgotten.
     */
    void (*measure)(void *engine, uint64_t *live_bytes, uint64_t *file_bytes);
    bool (*write_image)(void *engine, LockFile *file, uint64_t bytes, bool *is_done,
                        tsp_Error *error);
    void (*forget_image)(void *engine);
    void (*move)(void *engine, const EngineFile *file);
} Engine;

#endif
