#include "core/heap/memory.h"

#include "support/invariant.h"

#include <malloc.h>
#include <string.h>

enum { LAZY_ZEROING_BYTES = 4096, FEWEST_OBJECTS_TO_POOL = 4096 };

void memory_add_nursery(Memory *memory, size_t size) {
    Nursery *nursery = &memory->nursery;
    if (nursery->start || !(nursery->start = malloc(size)))
        return;
    nursery->size = size;
    memory_prefer_huge_pages(nursery->start, size);
    MEMORY_POISON(nursery->start, size);
}

void memory_free(Memory *memory) {
    INVARIANT(memory->count == 0 && memory->nursery.count == 0);
    free(memory->nursery.start);
    pool_free(&memory->pool);
}

Object *memory_allocate_slowly(Memory *memory, uint64_t bytes, bool zeroed) {
    const size_t size = sizeof(Object) + bytes;
    Object *object = size <= POOL_LARGEST && memory->count >= FEWEST_OBJECTS_TO_POOL
                         ? pool_take(&memory->pool, size)
                         : NULL;
    const bool is_pooled = object != NULL, is_lazy = zeroed && size >= LAZY_ZEROING_BYTES;
    if (!is_pooled && !(object = is_lazy ? calloc(1, size) : malloc(size)))
        return NULL;
    if (size >= HUGE_PAGE_BYTES)
        memory_prefer_huge_pages(object, size);
    if (zeroed && !is_lazy)
        memset(object->slots, 0, bytes);
    object->flags = is_pooled ? IS_POOLED : 0;
    memory->count++;
    return object;
}

void memory_release_elsewhere(Memory *memory, Object *object) {
    if (!object)
        return;
    memory->count--;
    if (object_is(object, IS_POOLED))
        pool_give_back(&memory->pool, object);
    else
        free(object);
}

uint64_t memory_room(const Memory *memory, Object *object) {
    if (nursery_has(&memory->nursery, object))
        return object_bytes(object);
    return (object_is(object, IS_POOLED) ? pool_size_of(object) : malloc_usable_size(object)) -
           sizeof *object;
}

Object *memory_reallocate(Memory *memory, Object *object, uint64_t bytes) {
    if (!object_is(object, IS_POOLED) && !nursery_has(&memory->nursery, object)) {
        object = realloc(object, sizeof *object + bytes);
        memory_prefer_huge_pages(object, sizeof *object + bytes);
        return object;
    }
    Object *moved = memory_allocate(memory, bytes, false);
    if (moved) {
        const unsigned own_flags = moved->flags;
        memcpy(moved, object, sizeof *object + min64(bytes, object_bytes(object)));
        object_clear(moved, IS_POOLED);
        object_set(moved, own_flags);
        memory_release(memory, object);
    }
    return moved;
}
