/* Loading stored objects, and keeping a bounded number of them in memory.
 *
 * Invariants:
 * 1. The cache is the objects that are CLEAN and not open. Only they count, and only they are
 *    evicted.
 * 2. Any load may evict, so a pointer to such an object does not survive one unless it is pinned.
 * 3. Each of them is on the clock. Other OIDs may linger there until the hand comes by.
 */
#ifndef CORE_CACHE_CACHE_H
#define CORE_CACHE_CACHE_H

#include "core/cache/prefetch.h"
#include "core/cache/storage.h"

typedef struct {
    Heap *heap;
    Storage *storage;
    uint64_t bytes, limit;
    size_t count;
    Words clock;
    size_t hand;
    /* The last object to come that would fill half the cache. It is kept beside the bound, as it
     * would otherwise be loaded again after every other miss. */
    tsp_OID giant;
    uint64_t giant_bytes;
    const Object *pinned;
    Bitset evicted;     /* since anything was last freed; so they are known to be stored */
    ObjectList offered; /* by the load under way, and outside the heap until it has succeeded */
    uint64_t loaded;
    Prefetcher prefetcher;
} Cache;

void cache_free(Cache *cache);
void cache_check(const Cache *cache);

static inline bool cache_holds(const Object *object) {
    return object_state(object) == CLEAN && !object_is(object, IS_OPEN);
}

/* Loads an object that is not in memory. Fails with ERROR if the word names none. */
Object *cache_load(Cache *cache, tsp_Tagged word, tsp_Error *error);

/* Says that the word names no object, and returns NULL. */
Object *cache_refuse(tsp_Tagged word, tsp_Error *error);

/* Makes room on the clock, so that this many objects can join. */
bool cache_reserve(Cache *cache, size_t count);

/* Call when an object has become one that the cache holds. Without room on the clock it is dropped.
 */
void cache_join(Cache *cache, Object *object);

/* Call before an object is changed, opened or dropped. It ignores one that it does not hold. */
void cache_leave(Cache *cache, const Object *object);

/* Evicts until the cache is within its bound. */
void cache_trim(Cache *cache);

/* Drops an object, or with tsp_NIL all, as others may have changed or freed it. */
void cache_invalidate(Cache *cache, tsp_OID oid);

/* Drops the objects that are not in this set. */
void cache_keep_only(Cache *cache, const Bitset *live);

/* The same, but only so many. Returns whether that was all. */
bool cache_drop_others(Cache *cache, const Bitset *live, size_t most);

#endif
