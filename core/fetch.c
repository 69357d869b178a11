#include "core/fetch.h"

#include <inttypes.h>

typedef struct {
    tsp_Loader loader;
    Heap *heap;
    tsp_OID wanted;
    Object *offered; /* chained, and outside the heap until the whole load has succeeded */
    size_t count;
    bool starved;
} CacheLoader;

typedef struct {
    tsp_Loader loader;
    tsp_OID wanted;
    Want want;
    Glimpse *glimpse;
    bool starved;
} GlimpseLoader;

static bool load(tsp_Store s, tsp_OID oid, tsp_Loader *loader) {
    if (!tagged_is_oid(oid) || oid >= FIRST_PRIVATE_OID ||
        (s->is_half_swept && !bitset_has(&s->survivors, tagged_number(oid))))
        return true;
    return store_is_ours(s) && s->backend->load(s->backend_state, oid, loader, &s->cause);
}

static void *offer_to_cache(tsp_Loader *loader, const tsp_Header *header) {
    CacheLoader *cache = (CacheLoader *)loader;
    const bool is_wanted = header->oid == cache->wanted;
    if (!is_wanted && (!loader->wantsNeighbours || heap_find(cache->heap, header->oid)))
        return NULL;
    Object *object = object_new(cache->heap, header, false);
    if (!object) {
        cache->starved = true;
        return NULL;
    }
    object->stored = true;
    object->next = cache->offered;
    cache->offered = object;
    cache->count++;
    return object->slots;
}

Object *fetch_refuse(tsp_Store s, tsp_OID oid) {
    error_set(&s->cause, tsp_Failure_ERROR, "the word %#" PRIx64 " names no object: %s", oid,
              tagged_is_oid(oid) ? "it was rolled back or collected, or is another handle's"
                                 : "it is an immediate");
    return NULL;
}

Object *fetch_missing(tsp_Store s, tsp_OID oid) {
    Heap *heap = &s->heap;
    CacheLoader cache = {.loader.offer = offer_to_cache, .heap = heap, .wanted = oid};
    /* In a full cache, neighbours would only push out objects that are in use. */
    cache.loader.wantsNeighbours =
        !s->is_half_swept && heap->clean_bytes < heap->cache_bytes / 8 * 7;
    const bool loaded =
        load(s, oid, &cache.loader) &&
        ((!cache.starved && heap_reserve(heap, CLEAN, cache.count)) || error_memory(&s->cause));
    for (Object *object = cache.offered, *next; object; object = next) {
        next = object->next;
        if (loaded)
            heap_add(heap, object, CLEAN);
        else
            object_free(heap, object);
    }
    if (!loaded)
        return NULL;
    s->statistics[tsp_Statistic_LOADED_OBJECTS] += cache.count;
    Object *object = heap_find(heap, oid);
    if (!object)
        return fetch_refuse(s, oid);
    object->used = true;
    object->open = true; /* open just long enough to be spared */
    heap_trim(heap);
    object->open = false;
    return object;
}

static void *offer_to_glimpse(tsp_Loader *loader, const tsp_Header *header) {
    GlimpseLoader *self = (GlimpseLoader *)loader;
    if (header->oid != self->wanted)
        return NULL;
    self->glimpse->found = true;
    self->glimpse->header = *header;
    if (self->want == WANT_HEADER ||
        (self->want == WANT_REFERENCES && !format_is_tagged(header->format)))
        return NULL;
    void *slots = buffer_reset(&self->glimpse->slots, tsp_slotBytes(header));
    self->starved = !slots;
    return slots;
}

bool fetch_glimpse(tsp_Store s, tsp_OID oid, Want want, Glimpse *glimpse) {
    GlimpseLoader self = {
        .loader.offer = offer_to_glimpse, .wanted = oid, .want = want, .glimpse = glimpse};
    glimpse->found = false;
    return load(s, oid, &self.loader) && (!self.starved || error_memory(&s->cause));
}

bool fetch_exists(tsp_Store s, tsp_OID oid, bool *exists) {
    Glimpse glimpse = {.found = true};
    const bool known = heap_find(&s->heap, oid) || fetch_glimpse(s, oid, WANT_HEADER, &glimpse);
    *exists = glimpse.found;
    return known;
}
