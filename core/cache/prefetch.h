/* Looking ahead in a large cache. Following a reference there means two waits for main memory, one
 * for the bucket and one for the object. But objects with neighbouring OIDs mostly lie in a row, so
 * a small table can guess the address, and the waits overlap. A wrong guess costs only a prefetch.
 */
#ifndef CORE_CACHE_PREFETCH_H
#define CORE_CACHE_PREFETCH_H

#include "core/heap/heap.h"

enum { ROW_OBJECTS = 16, STRIDE_BITS = 16, PREFETCHED_SLOTS = 3 };

/* Zeroed, it is off. */
typedef struct {
    uint64_t *rows; /* where each starts, above the distance from one of its objects to the next */
    uint64_t mask;
} Prefetcher;

/* Turns it on or off, and sizes it, for a cache of this many objects. */
void prefetcher_fit(Prefetcher *prefetcher, Table *table, size_t count);
void prefetcher_free(Prefetcher *prefetcher);

static inline uint64_t *prefetcher_row(const Prefetcher *prefetcher, tsp_OID oid) {
    return &prefetcher->rows[tagged_number(oid) / ROW_OBJECTS & prefetcher->mask];
}

/* The middle of a row speaks for it. */
static inline void prefetcher_learn(Prefetcher *prefetcher, const Object *object) {
    if (!prefetcher->rows || tagged_number(object->oid) % ROW_OBJECTS != ROW_OBJECTS / 2)
        return;
    const uint64_t stride = (uint16_t)memory_share(object_bytes(object));
    *prefetcher_row(prefetcher, object->oid) =
        ((uintptr_t)object - ROW_OBJECTS / 2 * stride) << STRIDE_BITS | stride;
}

/* Call while it is on, for a slot that holds an OID. A program that follows one reference is likely
 * to follow the next ones. */
static inline __attribute__((always_inline)) void
prefetcher_look_ahead(const Prefetcher *prefetcher, const Table *table, const Object *object,
                      tsp_Word index) {
    const tsp_Word *slots = object->slots,
                   end = min64(index + PREFETCHED_SLOTS, object_slots(object));
    const bool is_under_way = index > 0 && tagged_is_oid(slots[index - 1]);
    for (tsp_Word i = is_under_way ? index + PREFETCHED_SLOTS - 1 : index;
         i < end && tagged_is_oid(slots[i]); i++) {
        const uint64_t row = *prefetcher_row(prefetcher, slots[i]);
        __builtin_prefetch(table_bucket(table, slots[i]));
        object_prefetch((uintptr_t)((row >> STRIDE_BITS) +
                                    tagged_number(slots[i]) % ROW_OBJECTS * (uint16_t)row));
    }
}

#endif
