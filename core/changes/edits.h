/* What commit and rollback need to know of the older objects that this transaction has changed.
 *
 * Invariants:
 * 1. There is one edit for each object that is DIRTY or UNSTORED_DIRTY.
 * 2. An edit keeps the committed version exactly if the backend has none.
 */
#ifndef CORE_CHANGES_EDITS_H
#define CORE_CHANGES_EDITS_H

#include "core/heap/heap.h"

typedef struct {
    tsp_OID oid;
    Object *before;
    uint32_t from, to; /* the bytes that have been written; `to` may be past the end */
} Edit;

typedef struct {
    Heap *heap;
    ARRAY_OF(Edit) list;
    Map positions; /* from 1 */
} Edits;

void edits_check(const Edits *edits);

/* For a CLEAN or UNSTORED object, whose state the caller then changes. Fails for want of memory. */
bool edits_add(Edits *edits, const Object *object);

/* The latest is tried first, as writes come in runs. */
static inline Edit *edits_find(const Edits *edits, tsp_OID oid) {
    Edit *latest = &edits->list.items[edits->list.count - 1];
    return latest->oid == oid ? latest : &edits->list.items[map_get(&edits->positions, oid) - 1];
}

void edits_remove(Edits *edits, tsp_OID oid);

/* Forgets all, with their committed versions. */
void edits_clear(Edits *edits);
void edits_free(Edits *edits);

typedef struct {
    uint32_t from, to;
} Span;

/* The written bytes that the object still has. */
static inline Span edit_bytes(const Edit *edit, const Object *object) {
    const uint32_t to = (uint32_t)min64(edit->to, object_bytes(object));
    return (Span){(uint32_t)min64(edit->from, to), to};
}

/* The slots among those that may hold references. */
static inline Span edit_references(const Edit *edit, const Object *object) {
    const Span bytes = format_is_tagged(object->format) ? edit_bytes(edit, object) : (Span){0};
    return (Span){bytes.from / (uint32_t)sizeof(tsp_Word), bytes.to / (uint32_t)sizeof(tsp_Word)};
}

#endif
