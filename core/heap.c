#include "core/heap.h"

#include "support/memory.h"

#include <malloc.h>
#include <string.h>

enum { FIRST_SHIFT = 8, LAZY_ZEROING_BYTES = 4096, FEWEST_OBJECTS_TO_POOL = 4096 };
enum { OBJECTS_TO_CHECK = 32 };

static void object_check(const Heap *heap, const Object *object) {
    const ObjectList *list = &heap->lists[object->standing];
    INVARIANT(heap_find(heap, object->oid) == object);
    INVARIANT(object->position < list->count && list->items[object->position] == object);
    INVARIANT(object->standing == CHANGED || object->stored == (object->standing == CLEAN));
    INVARIANT(object->standing != FRESH || heap->first_fresh == tsp_NIL ||
              object->oid == heap->first_fresh + 2 * (uint64_t)object->position);
    INVARIANT(!object->is_pooled || sizeof *object + object_bytes(object) <= pool_size_of(object));
}

void heap_check(const Heap *heap) {
    size_t count = 0;
    uint64_t clean_bytes = 0;
    for (int standing = 0; standing < STANDINGS; standing++) {
        const ObjectList *list = &heap->lists[standing];
        for (size_t i = list->count - min64(list->count, OBJECTS_TO_CHECK); i < list->count; i++) {
            INVARIANT(list->items[i]->standing == standing);
            object_check(heap, list->items[i]);
            clean_bytes += standing == CLEAN ? object_footprint(list->items[i]) : 0;
        }
        count += list->count;
    }
    INVARIANT(count == heap->count);
    INVARIANT(heap->lists[CLEAN].count > OBJECTS_TO_CHECK ? clean_bytes < heap->clean_bytes
                                                          : clean_bytes == heap->clean_bytes);
    INVARIANT(!heap->giant || heap->giant->standing == CLEAN);
    INVARIANT(!heap->pinned);
}

bool heap_init(Heap *heap, uint64_t cache_bytes) {
    *heap = (Heap){.shift = FIRST_SHIFT, .mask = (1U << FIRST_SHIFT) - 1};
    heap->cache_bytes = cache_bytes;
    heap->buckets = calloc(heap->mask + 1, sizeof(Object *));
    return heap->buckets != NULL;
}

void heap_free(Heap *heap) {
    for (int standing = 0; standing < STANDINGS; standing++) {
        ObjectList *list = &heap->lists[standing];
        for (size_t i = 0; i < list->count; i++)
            object_free(heap, list->items[i]);
        array_free(list);
    }
    pool_free(&heap->pool);
    bitset_free(&heap->evicted);
    free((void *)heap->buckets);
}

static void link_bucket(Heap *heap, Object *object) {
    Object **bucket = heap_bucket(heap, object->oid);
    object->next = *bucket;
    *bucket = object;
}

static Object **link_to(const Heap *heap, const Object *object) {
    Object **link = heap_bucket(heap, object->oid);
    while (*link != object)
        link = &(*link)->next;
    return link;
}

/* Without memory for more buckets the table still works, with longer chains. */
static void grow_table(Heap *heap) {
    Object **buckets = calloc((heap->mask + 1) * 2, sizeof(Object *));
    if (!buckets)
        return;
    memory_prefer_huge_pages((void *)buckets, (heap->mask + 1) * 2 * sizeof(Object *));
    free((void *)heap->buckets);
    heap->buckets = buckets;
    heap->mask = heap->mask * 2 + 1;
    heap->shift++;
    for (int standing = 0; standing < STANDINGS; standing++)
        for (size_t i = 0; i < heap->lists[standing].count; i++)
            link_bucket(heap, heap->lists[standing].items[i]);
}

bool heap_reserve(Heap *heap, Standing standing, size_t extra) {
    ObjectList *list = &heap->lists[standing];
    return list->count + extra <= UINT32_MAX && array_reserve(list, extra);
}

static void enlist(Heap *heap, Object *object, Standing standing) {
    ObjectList *list = &heap->lists[standing];
    object->standing = standing & 3;
    object->position = (uint32_t)list->count;
    if (standing == FRESH && object->oid != heap->first_fresh + 2 * list->count)
        heap->first_fresh = list->count == 0 ? object->oid : tsp_NIL;
    list->items[list->count++] = object;
    if (standing == CLEAN)
        heap->clean_bytes += object_footprint(object);
}

static void delist(Heap *heap, const Object *object) {
    ObjectList *list = &heap->lists[object->standing];
    Object *last = list->items[--list->count];
    if (object->standing == FRESH && object != last)
        heap->first_fresh = tsp_NIL;
    last->position = object->position;
    list->items[last->position] = last;
    if (object->standing == CLEAN)
        heap->clean_bytes -= object_footprint(object);
    if (object == heap->giant)
        heap->giant = NULL;
}

static void note_if_giant(Heap *heap, const Object *object) {
    if (object->standing == CLEAN && object_bytes(object) > heap->cache_bytes / 2)
        heap->giant = object;
}

void heap_add(Heap *heap, Object *object, Standing standing) {
    if (heap->count++ > heap->mask)
        grow_table(heap);
    link_bucket(heap, object);
    enlist(heap, object, standing);
    note_if_giant(heap, object);
    RUN_CHECK(object_check(heap, object));
}

void heap_move(Heap *heap, Object *object, Standing standing) {
    delist(heap, object);
    enlist(heap, object, standing);
    note_if_giant(heap, object);
    RUN_CHECK(object_check(heap, object));
}

void heap_drop(Heap *heap, Object *object) {
    INVARIANT(object != heap->pinned);
    *link_to(heap, object) = object->next;
    delist(heap, object);
    heap->count--;
    object_free(heap, object);
}

void heap_drop_all(Heap *heap, Standing standing) {
    const ObjectList *list = &heap->lists[standing];
    while (list->count > 0)
        heap_drop(heap, list->items[list->count - 1]);
}

void heap_replace(Heap *heap, const Object *object, Object *copy) {
    copy->next = object->next;
    copy->standing = object->standing;
    copy->position = object->position;
    *link_to(heap, object) = copy;
    heap->lists[copy->standing].items[copy->position] = copy;
    RUN_CHECK(object_check(heap, copy));
}

static Object *allocate(Heap *heap, size_t size, bool zeroed, bool *is_pooled) {
    Object *object = size <= POOL_LARGEST && heap->count >= FEWEST_OBJECTS_TO_POOL
                         ? pool_take(&heap->pool, size)
                         : NULL;
    *is_pooled = object != NULL;
    if (!object && zeroed && size >= LAZY_ZEROING_BYTES) {
        object = calloc(1, size);
    } else if ((object || (object = malloc(size))) && zeroed) {
        memset(object->slots, 0, size - sizeof *object);
    }
    if (size >= HUGE_PAGE_BYTES)
        memory_prefer_huge_pages(object, size);
    return object;
}

static Object *reallocate(Heap *heap, Object *object, size_t size) {
    bool is_pooled;
    if (!object->is_pooled) {
        object = realloc(object, size);
        memory_prefer_huge_pages(object, size);
        return object;
    }
    Object *moved = allocate(heap, size, false, &is_pooled);
    if (moved) {
        memcpy(moved, object, min64(size, pool_size_of(object)));
        moved->is_pooled = is_pooled;
        object_free(heap, object);
    }
    return moved;
}

Object *heap_resize(Heap *heap, Object *object, uint32_t nSlots, bool keeps_room) {
    const uint64_t before = object_bytes(object), after = nSlots * format_slot_size(object->format);
    const size_t room =
        (object->is_pooled ? pool_size_of(object) : malloc_usable_size(object)) - sizeof *object;
    Object **link = link_to(heap, object);
    Object *moved = after > room || (after < before && !keeps_room)
                        ? reallocate(heap, object, sizeof *object + after)
                        : object;
    if (!moved)
        return NULL;
    if (after > before)
        memset((uint8_t *)moved->slots + before, 0, after - before);
    moved->nSlots = nSlots;
    *link = moved;
    heap->lists[moved->standing].items[moved->position] = moved;
    RUN_CHECK(object_check(heap, moved));
    return moved;
}

static bool is_over_bound(const Heap *heap) {
    return heap->clean_bytes - (heap->giant ? object_footprint(heap->giant) : 0) >
           heap->cache_bytes;
}

/* The clock algorithm. Two idle turns mean that all that is left is open or pinned. */
void heap_trim(Heap *heap) {
    const ObjectList *list = &heap->lists[CLEAN];
    for (size_t idle = 0; is_over_bound(heap) && idle < 2 * list->count; heap->hand++) {
        if (heap->hand >= list->count)
            heap->hand = 0;
        Object *object = list->items[heap->hand];
        if (object->used || object->open || object == heap->giant || object == heap->pinned) {
            object->used = false;
            object->clearance = 0; /* so that the next read marks it as used */
            idle++;
        } else {
            bitset_add(&heap->evicted, tagged_number(object->oid)); /* if there is memory */
            heap_drop(heap, object);
            idle = 0;
        }
    }
}

Object *object_new(Heap *heap, const tsp_Header *header, bool zeroed) {
    bool is_pooled;
    Object *object = allocate(heap, sizeof *object + tsp_slotBytes(header), zeroed, &is_pooled);
    if (!object)
        return NULL;
    *object = (Object){.oid = header->oid,
                       .meta = header->meta,
                       .nSlots = header->nSlots,
                       .format = header->format,
                       .immutable = header->immutable,
                       .is_private = header->isPrivate,
                       .is_pooled = is_pooled};
    return object;
}

Object *object_copy(Heap *heap, const Object *object, uint32_t nSlots) {
    tsp_Header header = object_header(object);
    header.nSlots = nSlots;
    Object *copy = object_new(heap, &header, nSlots > object->nSlots);
    if (copy) {
        copy->stored = object->stored;
        copy->is_followed = object->is_followed;
        memcpy(copy->slots, object->slots, min64(object_bytes(object), object_bytes(copy)));
    }
    return copy;
}

void object_free(Heap *heap, Object *object) {
    if (object && object->is_pooled)
        pool_give_back(&heap->pool, object);
    else
        free(object);
}
