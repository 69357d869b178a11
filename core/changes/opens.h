/* The objects whose address the program holds.
 *
 * Invariants:
 * 1. An object IS_OPEN exactly while it is counted here. Meanwhile it is in memory, and stays put.
 * 2. It is outside the cache and the nursery, so it holds up neither.
 */
#ifndef CORE_CHANGES_OPENS_H
#define CORE_CHANGES_OPENS_H

#include "core/cache/cache.h"

typedef struct {
    Cache *cache;
    Map counts; /* twice the opens, plus one if any of them was for writing */
    size_t transients;
} Opens;

void opens_check(const Opens *opens);

static inline uint64_t opens_of(const Opens *opens, tsp_OID oid) {
    return map_get(&opens->counts, oid) / 2;
}

static inline bool opens_may_write(const Opens *opens, tsp_OID oid) {
    return map_get(&opens->counts, oid) % 2;
}

/* The open objects that are not transient. */
static inline size_t opens_count(const Opens *opens) {
    return opens->counts.count - opens->transients;
}

/* Returns the object's address, or NULL for want of memory. */
Object *opens_add(Opens *opens, Object *object, bool is_for_writing);

/* Undoes one open, or all. A CLEAN object may then be gone; call cache_trim afterwards. */
void opens_close(Opens *opens, Object *object);
void opens_close_fully(Opens *opens, Object *object);

/* Closes all but the transient objects. */
void opens_close_all(Opens *opens);

void opens_for_each(const Opens *opens,
                    void (*visit)(void *context, const Object *object, bool may_be_written),
                    void *context);

#endif
