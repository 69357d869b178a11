#include "core/cache/cache.h"

#include "support/invariant.h"

#include <inttypes.h>

enum { SPARE_CLOCK_ENTRIES = 64, ENTRIES_TO_CHECK = 32 };

typedef struct {
    tsp_Loader loader;
    Cache *cache;
    tsp_OID wanted;
    bool starved;
} Loader;

void cache_free(Cache *cache) {
    array_free(&cache->clock);
    array_free(&cache->offered);
    bitset_free(&cache->evicted);
    prefetcher_free(&cache->prefetcher);
}

static bool is_on_clock_before(const Cache *cache, size_t position) {
    for (size_t i = 0; i < position; i++)
        if (cache->clock.items[i] == cache->clock.items[position])
            return true;
    return false;
}

void cache_check(const Cache *cache) {
    uint64_t bytes = 0, count = 0;
    for (size_t i = 0; i < min64(cache->clock.count, ENTRIES_TO_CHECK); i++) {
        const Object *object = heap_find(cache->heap, cache->clock.items[i]);
        if (object && cache_holds(object) && !is_on_clock_before(cache, i)) {
            INVARIANT(object_is(object, IS_ON_CLOCK) && !object_is(object, IS_WRITABLE | IS_YOUNG));
            bytes += object_footprint(object);
            count++;
        }
    }
    INVARIANT(cache->clock.count > ENTRIES_TO_CHECK
                  ? bytes <= cache->bytes
                  : bytes == cache->bytes && count == cache->count);
    INVARIANT(cache->count <= cache->clock.count && cache->offered.count == 0);
    INVARIANT(!cache->pinned && (cache->giant ? cache_holds(heap_find(cache->heap, cache->giant))
                                              : cache->giant_bytes == 0));
}

/* Leaves one entry for each object that the cache holds. */
static void tidy_clock(Cache *cache) {
    Words *clock = &cache->clock;
    size_t kept = 0;
    for (size_t i = 0; i < clock->count; i++) {
        Object *object = heap_find(cache->heap, clock->items[i]);
        if (object)
            object_clear(object, IS_ON_CLOCK);
    }
    for (size_t i = 0; i < clock->count; i++) {
        Object *object = heap_find(cache->heap, clock->items[i]);
        if (object && cache_holds(object) && !object_is(object, IS_ON_CLOCK)) {
            object_set(object, IS_ON_CLOCK);
            clock->items[kept++] = object->oid;
        }
    }
    clock->count = kept;
}

bool cache_reserve(Cache *cache, size_t count) {
    if (cache->clock.count > 2 * cache->count + SPARE_CLOCK_ENTRIES)
        tidy_clock(cache);
    return array_reserve(&cache->clock, count);
}

void cache_join(Cache *cache, Object *object) {
    if (!object_is(object, IS_ON_CLOCK) && !array_push(&cache->clock, object->oid)) {
        heap_drop(cache->heap, object);
        return;
    }
    object_set(object, IS_ON_CLOCK);
    cache->bytes += object_footprint(object);
    cache->count++;
    prefetcher_learn(&cache->prefetcher, object);
    if (object_bytes(object) > cache->limit / 2) {
        cache->giant = object->oid;
        cache->giant_bytes = object_footprint(object);
    }
}

void cache_leave(Cache *cache, const Object *object) {
    if (!cache_holds(object))
        return;
    cache->bytes -= object_footprint(object);
    cache->count--;
    if (object->oid == cache->giant)
        cache->giant = cache->giant_bytes = 0;
}

static void drop(Cache *cache, Object *object) {
    INVARIANT(object != cache->pinned);
    cache_leave(cache, object);
    heap_drop(cache->heap, object);
}

static bool is_over_bound(const Cache *cache) {
    return cache->bytes - cache->giant_bytes > cache->limit;
}

/* The clock algorithm. An inline read leaves no trace, so the hand makes the next one a call. Two
 * idle turns mean that all that is left must be spared. */
static void trim(Cache *cache, const Object *spared) {
    Words *clock = &cache->clock;
    for (size_t idle = 0; is_over_bound(cache) && idle < 2 * clock->count; cache->hand++) {
        if (cache->hand >= clock->count)
            cache->hand = 0;
        Object *object = heap_find(cache->heap, clock->items[cache->hand]);
        const bool is_held = object && cache_holds(object);
        if (is_held && (object_is(object, IS_USED | IS_READABLE) || object == spared ||
                        object->oid == cache->giant || object == cache->pinned)) {
            object_clear(object, IS_USED);
            object_set_readable(object, false);
            idle++;
            continue;
        }
        clock->items[cache->hand] = clock->items[--clock->count];
        idle = 0;
        if (is_held) {
            bitset_add(&cache->evicted, tagged_number(object->oid)); /* if there is memory */
            drop(cache, object);
        } else if (object) {
            object_clear(object, IS_ON_CLOCK);
        }
    }
    prefetcher_fit(&cache->prefetcher, &cache->heap->table, cache->count);
}

void cache_trim(Cache *cache) {
    trim(cache, NULL);
}

static void *take_offer(tsp_Loader *loader, const tsp_Header *header) {
    Loader *self = (Loader *)loader;
    Cache *cache = self->cache;
    const Storage *storage = cache->storage;
    if (header->oid != self->wanted &&
        (!loader->wantsNeighbours || heap_find(cache->heap, header->oid) ||
         (storage->is_half_swept && !bitset_has(&storage->survivors, tagged_number(header->oid)))))
        return NULL;
    Object *object =
        array_reserve(&cache->offered, 1) ? heap_allocate(cache->heap, header, false) : NULL;
    if (!object) {
        self->starved = true;
        return NULL;
    }
    cache->offered.items[cache->offered.count++] = object;
    return object->slots;
}

Object *cache_refuse(tsp_Tagged word, tsp_Error *error) {
    error_set(error, tsp_Failure_ERROR, "the word %#" PRIx64 " names no object: %s", word,
              tagged_is_oid(word) ? "it was rolled back or collected, or is another handle's"
                                  : "it is an immediate");
    return NULL;
}

Object *cache_load(Cache *cache, tsp_Tagged word, tsp_Error *error) {
    Heap *heap = cache->heap;
    Loader self = {.loader.offer = take_offer, .cache = cache, .wanted = word};
    /* In a full cache, neighbours would only push out objects that are in use. */
    self.loader.wantsNeighbours = cache->bytes < cache->limit / 8 * 7;
    bool ok =
        storage_load(cache->storage, word, &self.loader, error) &&
        ((!self.starved && cache_reserve(cache, cache->offered.count)) || error_memory(error));
    for (size_t i = 0; i < cache->offered.count; i++) {
        Object *object = cache->offered.items[i];
        ok = ok && (table_add(&heap->table, object, object->oid == word) || error_memory(error));
        if (ok)
            cache_join(cache, object);
        else
            memory_release(&heap->memory, object);
        cache->loaded += ok;
    }
    cache->offered.count = 0;
    Object *object = heap_find(heap, word);
    trim(cache, object);
    if (!ok)
        return NULL;
    return object ? object : cache_refuse(word, error);
}

bool cache_drop_others(Cache *cache, const Bitset *live, size_t most) {
    for (size_t i = 0; i < cache->clock.count; i++) {
        const tsp_OID oid = cache->clock.items[i];
        Object *object = bitset_has(live, tagged_number(oid)) ? NULL : heap_find(cache->heap, oid);
        if (!object || !cache_holds(object))
            continue;
        if (most-- == 0)
            return false;
        drop(cache, object);
    }
    return true;
}

void cache_keep_only(Cache *cache, const Bitset *live) {
    cache_drop_others(cache, live, SIZE_MAX);
    tidy_clock(cache);
}

void cache_invalidate(Cache *cache, tsp_OID oid) {
    Object *object = heap_find(cache->heap, oid);
    bitset_free(&cache->evicted);
    if (oid == tsp_NIL)
        cache_keep_only(cache, &(Bitset){{0}});
    else if (object && cache_holds(object))
        drop(cache, object);
}
