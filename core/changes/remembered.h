/* The remembered set: where old objects may refer to young ones. It is what has been written since
 * the last time that no object was young. A large object is noted by cards, which are runs of its
 * slots. */
#ifndef CORE_CHANGES_REMEMBERED_H
#define CORE_CHANGES_REMEMBERED_H

#include "core/heap/heap.h"

typedef struct {
    Heap *heap;
    Words objects; /* those that are IS_REMEMBERED; some may be gone */
    Map cards;     /* from the OID of a large object to its Bitset */
    tsp_OID latest_oid;
    uint64_t latest_card;
    bool is_incomplete; /* memory ran out, so only a full trace is safe */
} Remembered;

void remembered_check(const Remembered *set);

void remembered_add_slowly(Remembered *set, Object *object, uint64_t offset, uint64_t size);

/* Notes a write to an object's header, and to `size` of its bytes. */
static inline void remembered_add(Remembered *set, Object *object, uint64_t offset, uint64_t size) {
    if (!object_is(object, IS_YOUNG | IS_REMEMBERED))
        remembered_add_slowly(set, object, offset, size);
}

/* Visits each meta value and run of slots that is noted. */
void remembered_for_each(const Remembered *set,
                         void (*visit)(void *context, const tsp_Word *words, uint64_t count),
                         void *context);

void remembered_clear(Remembered *set);
void remembered_free(Remembered *set);

#endif
