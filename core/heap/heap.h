/* The objects in a handle's memory. It knows where each one is, and nothing of why it is there.
 *
 * Only the table holds an object's address for long, so moving an object is cheap. The other parts
 * keep OIDs. */
#ifndef CORE_HEAP_HEAP_H
#define CORE_HEAP_HEAP_H

#include "core/heap/memory.h"
#include "core/heap/table.h"

typedef struct {
    Table table;
    Memory memory;
} Heap;

/* Call heap_free whether or not this succeeds. */
bool heap_init(Heap *heap);
void heap_free(Heap *heap);
void heap_check(const Heap *heap);

static inline Object *heap_find(const Heap *heap, tsp_Tagged word) {
    return table_find(&heap->table, word);
}

static inline void heap_drop(Heap *heap, Object *object) {
    table_remove(&heap->table, object);
    memory_release(&heap->memory, object);
}

/* These return a CLEAN object that is not in the table, or NULL. */
static inline Object *heap_allocate(Heap *heap, const tsp_Header *header, bool zeroed) {
    Object *object = memory_allocate(&heap->memory, tsp_slotBytes(header), zeroed);
    if (!object)
        return NULL;
    object->meta = header->meta;
    object->oid = header->oid;
    object->format = header->format;
    object_set(object,
               (header->immutable ? IS_IMMUTABLE : 0U) | (header->isPrivate ? IS_PRIVATE : 0U));
    object_set_slots(object, header->nSlots);
    return object;
}

Object *heap_copy(Heap *heap, const Object *object, uint32_t slots);

/* Puts `copy` in the place and the state of `object`, which the caller now owns. */
void heap_replace(Heap *heap, const Object *object, Object *copy);

/* Returns the object's new address, or NULL. With `keeps_room` its memory does not shrink. */
Object *heap_resize(Heap *heap, Object *object, uint32_t slots, bool keeps_room);

Object *heap_move_out_of_nursery(Heap *heap, Object *object);

/* Moves the object out of the nursery, if it is there. Returns its address, or NULL. */
static inline Object *heap_evacuate(Heap *heap, Object *object) {
    return nursery_has(&heap->memory.nursery, object) ? heap_move_out_of_nursery(heap, object)
                                                      : object;
}

#endif
