/* Memory for objects: the nursery, the pool, or malloc.
 *
 * The nursery is for objects that will probably die young. It hands out its bytes in order, and
 * starts again when its last object has died or been moved out. While it is full the others serve,
 * so nothing but speed depends on its being emptied. */
#ifndef CORE_HEAP_MEMORY_H
#define CORE_HEAP_MEMORY_H

#include "core/heap/object.h"
#include "core/heap/pool.h"
#include "support/memory.h"

typedef struct {
    char *start;
    size_t size, used, count;
} Nursery;

/* Zeroed, it is empty and has no nursery. */
typedef struct {
    Nursery nursery;
    size_t count; /* of the objects outside it */
    Pool pool;
} Memory;

/* Adds a nursery, if there is none yet and there is memory for it. */
void memory_add_nursery(Memory *memory, size_t size);

/* Call when all objects have been released. */
void memory_free(Memory *memory);

Object *memory_allocate_slowly(Memory *memory, uint64_t bytes, bool zeroed);

static inline Object *memory_take_from_pool(Memory *memory, uint64_t bytes) {
    const uint64_t size = sizeof(Object) + bytes;
    Object *object = size <= POOL_LARGEST ? pool_take_quickly(&memory->pool, size) : NULL;
    memory->count += object != NULL;
    return object;
}

/* An object with `bytes` for its slots, of which only the flags are set; or NULL. */
static inline Object *memory_allocate(Memory *memory, uint64_t bytes, bool zeroed) {
    Object *object = zeroed ? NULL : memory_take_from_pool(memory, bytes);
    if (!object)
        return memory_allocate_slowly(memory, bytes, zeroed);
    object->flags = IS_POOLED;
    return object;
}

/* What an object with these bytes takes of the nursery or the pool. */
static inline size_t memory_share(uint64_t bytes) {
    return sizeof(Object) + (bytes + sizeof(tsp_Word) - 1) / sizeof(tsp_Word) * sizeof(tsp_Word);
}

/* The same for a new object, with nothing set and the flags given apart. It is NULL whenever there
 * is no quick way. */
static inline Object *memory_allocate_young(Memory *memory, uint64_t bytes, unsigned *flags) {
    Nursery *nursery = &memory->nursery;
    const size_t share = memory_share(bytes);
    *flags = IS_POOLED;
    if (share > POOL_LARGEST || share > nursery->size - nursery->used)
        return memory_take_from_pool(memory, bytes);
    *flags = 0;
    Object *object = (Object *)(void *)(nursery->start + nursery->used);
    MEMORY_UNPOISON(object, share);
    nursery->used += share;
    nursery->count++;
    return object;
}

static inline bool nursery_has(const Nursery *nursery, const Object *object) {
    return (uintptr_t)object - (uintptr_t)nursery->start < nursery->size;
}

void memory_release_elsewhere(Memory *memory, Object *object);

/* Ignores NULL. */
static inline void memory_release(Memory *memory, Object *object) {
    Nursery *nursery = &memory->nursery;
    if (!nursery_has(nursery, object)) {
        memory_release_elsewhere(memory, object);
        return;
    }
    MEMORY_POISON(object, memory_share(object_bytes(object)));
    if (--nursery->count == 0)
        nursery->used = 0;
}

/* The bytes that its slots could take where it is. */
uint64_t memory_room(const Memory *memory, Object *object);

/* Gives it room for just `bytes`, outside the nursery. Returns its new address, or NULL. */
Object *memory_reallocate(Memory *memory, Object *object, uint64_t bytes);

#endif
