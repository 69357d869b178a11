/* Which object of a replica is the copy of which object of its source.
 *
 * The pairs are stored in the replica, as a chain of private pages. The copies are real references
 * there, so they stay alive, and stay right on a backend that renumbers as it collects.
 *
 * Invariant: the pages and the memory here agree, until a call fails. The handle must then close.
 */
#ifndef CORE_FOLLOW_PAIRS_H
#define CORE_FOLLOW_PAIRS_H

#include "core/changes/changes.h"

/* Zero it but for `changes`. */
typedef struct {
    Changes *changes;
    Words pages;     /* oldest first */
    Words copies;    /* by place in the pages; tsp_NIL if that is vacant */
    Words vacancies; /* places */
    DenseMap places; /* 1 more than each original's, by its number */
} Pairs;

/* Reads the chain that starts with its newest page. */
bool pairs_load(Pairs *pairs, tsp_Tagged newest, tsp_Error *error);
void pairs_free(Pairs *pairs);

static inline tsp_Tagged pairs_newest_page(const Pairs *pairs) {
    return pairs->pages.count > 0 ? pairs->pages.items[pairs->pages.count - 1] : tsp_NIL;
}

static inline uint64_t pairs_count(const Pairs *pairs) {
    return pairs->copies.count - pairs->vacancies.count;
}

/* tsp_NIL if it has none. */
static inline tsp_OID pairs_copy_of(const Pairs *pairs, tsp_OID original) {
    const uint32_t place = dense_get(&pairs->places, tagged_number(original));
    return place != 0 ? pairs->copies.items[place - 1] : tsp_NIL;
}

bool pairs_add(Pairs *pairs, tsp_OID original, tsp_OID copy, tsp_Error *error);
bool pairs_remove(Pairs *pairs, tsp_OID original, tsp_Error *error);

/* Removes those whose originals are not in this set. */
bool pairs_keep_only(Pairs *pairs, const Bitset *originals, tsp_Error *error);

#endif
