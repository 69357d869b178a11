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
    BYTE_WRITER = 1    /* exclusive for the writer; shared by readers that cannot bear one */
};

typedef struct {
    const char *path; /* absolute; NULL for a volatile store */
    LockFile *lock;
    const tsp_Address *address;
    bool is_draft; /* new and private: it needs no sharing and no syncing */
} EngineFile;

typedef struct {
    uint64_t key;
    const uint8_t *data; /* NULL if there is none; valid until the next call on the engine */
    size_t size;
} Value;

/* One step of a batch. An engine reads only `key` and `size`, and calls put_fill for the bytes. */
typedef struct {
    uint64_t key;  /* below 2^63 */
    uint32_t size; /* 0 deletes the key */
    uint32_t order;
    enum { FROM_ARENA, FROM_BYTES, FROM_WORDS } source;
    size_t arena_offset;
    const void *data;
} Put;

void put_fill(const Put *put, uint8_t *value);

typedef struct {
    const char *noun;            /* as in "this is not ..." */
    const char *const *sidecars; /* suffixes of its other files, then NULL */
    bool has_snapshots;
    bool has_own_magic; /* `recognize` tells our files from other users of the engine */

    /* Judge a file by its first bytes. */
    bool (*recognize)(const File *file);
    bool (*recognize_sidecar)(const uint8_t *start, size_t size); /* up to 4, not all zero */

    /* The file is locked, and recognised or an empty draft. */
    void *(*attach)(const EngineFile *file, tsp_Error *error);
    void (*detach)(void *engine);

    /* The value with the greatest key that is at most `key`. */
    bool (*find)(void *engine, uint64_t key, Value *value, tsp_Error *error);

    /* Keys ascend strictly. Fails as tsp_Backend.commit does. */
    bool (*write)(void *engine, const Put *puts, size_t count, tsp_Error *error);

    /* ---- The rest may be NULL. ---- */

    /* Makes `find` see the newest state, and keep to it. */
    bool (*refresh)(void *engine, tsp_Error *error);

    /* Makes the main file complete without its sidecars. Only `detach` may follow for a draft. */
    bool (*settle)(void *engine, tsp_Error *error);

    /* Checks the engine's own structures. */
    bool (*verify)(void *engine, tsp_Error *error);

    /* For an engine that holds everything in memory. It asks for its file to be rewritten, writes
     * the new one, and moves to a new file or name without reading it again. */
    bool (*wants_image)(void *engine);
    bool (*write_image)(void *engine, const File *file, tsp_Error *error);
    void (*move)(void *engine, const EngineFile *file);
} Engine;

#endif
