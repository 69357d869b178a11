/* The objects that the backend does not have, in the order of their making.
 *
 *     | from earlier transactions | from this one, and old | young |
 *                             first_new              first_young
 *
 * A commit does not walk the first part. What it stores from there stays listed, as `stale`. */
#ifndef CORE_CHANGES_BIRTHS_H
#define CORE_CHANGES_BIRTHS_H

#include "core/heap/heap.h"

typedef struct {
    Heap *heap;
    Words oids;
    size_t first_new, first_young, stale;
    /* The footprints of what has been made, and has stopped being young. The collector resets them.
     */
    uint64_t allocated, promoted;
} Births;

void births_check(const Births *births);

static inline size_t births_count(const Births *births) {
    return births->oids.count - births->stale;
}

/* NULL if the entry is stale. */
static inline Object *births_object(const Births *births, size_t position) {
    Object *object = heap_find(births->heap, births->oids.items[position]);
    return object && !object_is_stored(object) ? object : NULL;
}

/* Makes an object old. Returns its address, which is outside the nursery if there was memory. */
static inline Object *births_promote(Births *births, Object *object) {
    const bool was_young = object_is(object, IS_YOUNG);
    object_clear(object, IS_YOUNG | IS_WRITABLE | IS_MARKED);
    if (was_young)
        births->promoted += object_footprint(object);
    Object *moved = heap_evacuate(births->heap, object);
    return moved ? moved : object;
}

/* Puts each object from `first` on to `judge`, and promotes those for which that returns true. It
 * must drop the others, or make them stored. Afterwards no object is young. */
static inline void births_sift(Births *births, size_t first,
                               bool (*judge)(void *context, Object *object), void *context) {
    const size_t first_new = births->first_new, count = births->oids.count;
    size_t kept = first;
    for (size_t i = first; i < count; i++) {
        Object *object = births_object(births, i);
        births->stale -= !object;
        if (object && judge(context, object))
            births->oids.items[kept++] = births_promote(births, object)->oid;
        if (i < first_new)
            births->first_new = kept;
    }
    births->oids.count = births->first_young = kept;
}

#endif
