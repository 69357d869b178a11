#include "core/heap/heap.h"

#include "support/invariant.h"

#include <string.h>

bool heap_init(Heap *heap) {
    heap->memory = (Memory){0};
    return table_init(&heap->table);
}

static void release(void *memory, Object *object) {
    memory_release(memory, object);
}

void heap_free(Heap *heap) {
    table_for_each(&heap->table, release, &heap->memory);
    table_free(&heap->table);
    memory_free(&heap->memory);
}

void heap_check(const Heap *heap) {
    const Nursery *nursery = &heap->memory.nursery;
    table_check(&heap->table);
    INVARIANT(heap->table.count <= heap->memory.count + nursery->count);
    INVARIANT(nursery->used <= nursery->size && (nursery->used == 0) == (nursery->count == 0));
}

Object *heap_copy(Heap *heap, const Object *object, uint32_t slots) {
    tsp_Header header = object_header(object);
    header.nSlots = slots;
    Object *copy = heap_allocate(heap, &header, slots > object_slots(object));
    if (copy)
        memcpy(copy->slots, object->slots, min64(object_bytes(object), object_bytes(copy)));
    return copy;
}

void heap_replace(Heap *heap, const Object *object, Object *copy) {
    const unsigned own = IS_IMMUTABLE | IS_POOLED;
    copy->flags = (uint16_t)((copy->flags & own) | (object->flags & ~(own | IS_WRITABLE)));
    object_set_slots(copy, object_slots(copy));
    table_move(&heap->table, (uintptr_t)object, copy);
}

Object *heap_resize(Heap *heap, Object *object, uint32_t slots, bool keeps_room) {
    Memory *memory = &heap->memory;
    const uint64_t before = object_bytes(object), after = slots * format_slot_size(object->format);
    const uintptr_t address = (uintptr_t)object;
    if (nursery_has(&memory->nursery, object) || (after < before && !keeps_room) ||
        after > memory_room(memory, object))
        object = memory_reallocate(memory, object, keeps_room ? max64(before, after) : after);
    if (!object)
        return NULL;
    if (after > before)
        memset((uint8_t *)object->slots + before, 0, after - before);
    object_set_slots(object, slots);
    table_move(&heap->table, address, object);
    return object;
}

Object *heap_move_out_of_nursery(Heap *heap, Object *object) {
    Object *moved = memory_reallocate(&heap->memory, object, object_bytes(object));
    if (moved)
        table_move(&heap->table, (uintptr_t)object, moved);
    return moved;
}
