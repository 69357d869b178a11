/* A handle's backend, and reading from it past the cache. */
#ifndef CORE_CACHE_STORAGE_H
#define CORE_CACHE_STORAGE_H

#include "core/cache/lens.h"
#include "support/error.h"
#include "support/map.h"
#include "support/tagged.h"

#include <tsp/backend.h>

/* OIDs from here up mean nothing to the backend: they name transient objects, and a reader's own.
 */
#define FIRST_LOCAL_OID (UINT64_C(1) << 63 | 1)

typedef struct {
    const tsp_Backend *backend;
    void *state;
    unsigned process_epoch;
    bool is_read_only;
    bool is_shared;              /* the store takes several writers at once */
    bool has_concurrent_writers; /* it does, and this is one of them */
    bool is_exclusive;           /* the last refresh kept other commits out */
    /* After a sweep that stopped half way, garbage may refer to what is already freed. So until one
     * finishes, only the stored objects in this set exist. */
    bool is_half_swept;
    Bitset survivors;
    Lens *lens; /* of a view of the past; or NULL */
} Storage;

/* Whether the backend can list and discard. */
static inline bool storage_works_in_steps(const Storage *storage) {
    return storage->backend->version >= 2 && storage->backend->list;
}

/* It leaves the backend alone. */
void storage_free(Storage *storage);

/* Whether this is the process that opened it. Ask before every call on the backend. */
bool storage_is_ours(const Storage *storage, tsp_Error *error);

bool storage_is_writable(const Storage *storage, tsp_Error *error);

/* tsp_Backend.refresh; or refreshExclusively, if that is asked for and there is one. Any
 * lens must then follow. */
bool storage_refresh(Storage *storage, bool is_exclusive, tsp_View *view, tsp_Error *error);

/* tsp_Backend.load, for any word. */
bool storage_load(Storage *storage, tsp_Tagged word, tsp_Loader *loader, tsp_Error *error);

/* These two go past any lens. The second gives an object's header, or zeros if there
 * is none, and its slots if they fit in `room` bytes. */
bool storage_load_directly(Storage *storage, tsp_Tagged word, tsp_Loader *loader, tsp_Error *error);
bool storage_peek(Storage *storage, tsp_Tagged word, tsp_Header *header, void *slots, size_t room,
                  tsp_Error *error);

/* An object as the backend has it. Zero it at first, and free its slots at last. */
typedef struct {
    bool found;
    tsp_Header header;
    Buffer slots;
} StoredObject;

typedef enum { WANT_HEADER, WANT_REFERENCES, WANT_EVERYTHING } Want;

/* An absent object is no failure here. */
bool storage_read(Storage *storage, tsp_Tagged word, Want want, StoredObject *object,
                  tsp_Error *error);

static inline const tsp_Word *stored_words(const StoredObject *object) {
    return (const void *)object->slots.items;
}

static inline uint32_t stored_tagged_slots(const StoredObject *object) {
    return object->found && format_is_tagged(object->header.format) ? object->header.nSlots : 0;
}

#endif
