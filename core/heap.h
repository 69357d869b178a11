/* The objects in a handle's memory: a table by OID, a list for each standing, and the cache bound.
 *
 * Invariants:
 * 1. A resident object is in the table, and at `position` in the list of its standing.
 * 2. Only CLEAN objects are evicted, and only by heap_trim. Any load may trim, so a pointer to a
 *    CLEAN object does not survive a load unless the object is open or pinned.
 * 3. A stored object refers to no unstored one, unless it is CHANGED. But garbage may refer to
 *    objects that have been freed: see provenance.h.
 */
#ifndef CORE_HEAP_H
#define CORE_HEAP_H

#include "core/pool.h"
#include "support/array.h"
#include "support/invariant.h"
#include "support/map.h"
#include "support/tagged.h"

#include <tsp/backend.h>

typedef enum {
    CLEAN,   /* as it is in the backend */
    FRESH,   /* made since the last commit */
    LOOSE,   /* made before the last commit, which did not reach it; unchanged since */
    CHANGED, /* CLEAN or LOOSE at the last commit, and changed since */
    STANDINGS
} Standing;

typedef struct Object {
    tsp_OID oid;
    struct Object *next; /* in its bucket */
    tsp_Tagged meta;
    uint32_t nSlots;
    uint32_t position;
    uint32_t clearance; /* if it equals the handle's, reading needs no further check */
    uint16_t format;
    unsigned standing : 2;
    bool is_followed : 1; /* the handle has noted where its references came from */
    bool used : 1;        /* since the cache's clock hand last passed */
    bool immutable : 1;
    bool is_private : 1;
    bool open : 1;
    bool is_pooled : 1;
    bool stored : 1;   /* the backend has some version of it */
    bool was_read : 1; /* it is in this transaction's read set */
    bool reached : 1;  /* by the commit that is being prepared */
    tsp_Word slots[];
} Object;

typedef ARRAY_OF(Object *) ObjectList;

typedef struct {
    Object **buckets;
    uint64_t mask;  /* the number of buckets, less one */
    unsigned shift; /* the bits in `mask` */
    size_t count;
    ObjectList lists[STANDINGS];
    uint64_t clean_bytes, cache_bytes;
    size_t hand;
    /* The last object loaded that would fill half the cache. It is kept beside the bound, as it
     * would otherwise be loaded again after every other miss. */
    const Object *giant;
    const Object *pinned;
    tsp_OID
        first_fresh; /* if not tsp_NIL, the FRESH list has this OID and the next ones, in order */
    Bitset evicted;  /* since anything was last freed; so they are known to be stored */
    Pool pool;
} Heap;

bool heap_init(Heap *heap, uint64_t cache_bytes);
void heap_free(Heap *heap);

/* Asserts the invariants: of a small heap in full, and of a large one at the ends of its lists. */
void heap_check(const Heap *heap);

/* Consecutive OIDs get consecutive buckets, so that dense OIDs behave as in a flat table. */
static inline Object **heap_bucket(const Heap *heap, tsp_OID oid) {
    const uint64_t number = tagged_number(oid);
    return &heap->buckets[(number + (number >> heap->shift) * 0x9e3779b1) & heap->mask];
}

static inline Object *heap_find(const Heap *heap, tsp_OID oid) {
    Object *object = *heap_bucket(heap, oid);
    while (object && object->oid != oid)
        object = object->next;
    return object;
}

/* Makes room in a list. heap_add and heap_move rely on it, and so cannot fail. */
bool heap_reserve(Heap *heap, Standing standing, size_t extra);
void heap_add(Heap *heap, Object *object, Standing standing);

/* Leaving a list puts the list's last object in the vacated position. */
void heap_move(Heap *heap, Object *object, Standing standing);
void heap_drop(Heap *heap, Object *object);
void heap_drop_all(Heap *heap, Standing standing);

/* Puts `copy` in the place of `object`, which is not CLEAN, and which the caller now owns. */
void heap_replace(Heap *heap, const Object *object, Object *copy);

/* Changes the slot count of an object that is not CLEAN. Returns its new address, or NULL. With
 * `keeps_room` its memory does not shrink. */
Object *heap_resize(Heap *heap, Object *object, uint32_t nSlots, bool keeps_room);

/* Evicts until the cache is within its bound. */
void heap_trim(Heap *heap);

static inline uint64_t object_bytes(const Object *object) {
    return object->nSlots * format_slot_size(object->format);
}

/* The memory it takes, with its share of the table, the list and the allocator's overhead. */
static inline uint64_t object_footprint(const Object *object) {
    return sizeof *object + 4 * sizeof(void *) + object_bytes(object);
}

static inline tsp_Header object_header(const Object *object) {
    return (tsp_Header){object->oid,    object->meta,      object->nSlots,
                        object->format, object->immutable, object->is_private};
}

/* These return an object outside the heap, to be released with object_free; or NULL. */
Object *object_new(Heap *heap, const tsp_Header *header, bool zeroed);
Object *object_copy(Heap *heap, const Object *object, uint32_t nSlots);
void object_free(Heap *heap, Object *object);

#endif
