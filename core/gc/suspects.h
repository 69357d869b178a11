/* Freeing in steps, beside other writers. The objects that are not marked become suspects; marking
 * goes on, and clears those that anyone comes to use.
 *
 * Other writers trust that all that a stored object refers to exists. So suspects are freed before
 * those that they refer to, and a cycle in one step. */
#ifndef CORE_GC_SUSPECTS_H
#define CORE_GC_SUSPECTS_H

#include "core/gc/marking.h"

/* Zeroed, it is at the start. */
typedef struct {
    tsp_Word cursor;
    bool is_listed;
    Bitset all, freed;
    Queue unsorted;
    Words notes;     /* of their references, taken in the order that is quick to read */
    DenseMap places; /* in the notes, from 1 */

    /* A depth-first search puts them in order, with the first to go at the end. */
    Bitset met;
    Words stack;     /* OIDs to enter, and OIDs less 1 to leave */
    DenseMap depths; /* of those that have been entered and not left */
    uint32_t depth;
    uint32_t cycle_depth; /* the least that a deeper object refers back to; or 0 */
    Words order;          /* OIDs; less 1 if they must go with the one after */
    bool is_sorted;
} Suspects;

static inline bool suspects_are_gone(const Suspects *suspects) {
    return suspects->is_sorted && suspects->order.count == 0;
}

/* Lists and then sorts them, while the budget lasts. */
bool suspects_gather(Suspects *suspects, Marking *marking, Budget *budget, tsp_Error *error);

/* The cost of freeing these, if no two lie together. An object beside another weighs 1. */
uint64_t suspects_weight(uint64_t objects, uint64_t bytes);

/* Frees about this weight. Marking must be done, with the program's roots just added. */
bool suspects_free_some(Suspects *suspects, Marking *marking, uint64_t weight, tsp_Error *error);

void suspects_free(Suspects *suspects);

#endif
