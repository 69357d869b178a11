/* Marking the stored objects in steps, with commits between them.
 *
 * Invariants:
 * 1. What the committed version of a marked object refers to is marked, unless that object is
 *    waiting. Each commit is shown here to keep it so, and each that another writer makes.
 * 2. So when the program's own roots have just been added, and none is waiting, an object that is
 *    not marked cannot be reached.
 * 3. It reads past the cache and the read set, so no transaction notices it.
 */
#ifndef CORE_GC_MARKING_H
#define CORE_GC_MARKING_H

#include "core/changes/changes.h"
#include "core/gc/budget.h"

/* Zero it but for `changes`. */
typedef struct {
    Changes *changes;
    Bitset marked, waiting;
    uint64_t waiting_count;
    Queue queue; /* of the waiting, but for those in */
    Words batch; /* which is in order from `next` on */
    size_t next;
    StoredObject stored;
    uint64_t bytes; /* of the objects that it has visited */
    /* Until the program's roots are added, a missing object is damage, unless it is in `heard`. */
    bool is_lenient;
    Bitset heard;
    bool is_starved;
} Marking;

static inline bool marking_has(const Marking *marking, tsp_OID oid) {
    return bitset_has(&marking->marked, tagged_number(oid));
}

static inline bool marking_is_done(const Marking *marking) {
    return marking->waiting.blocks.count == 0 && !marking->is_starved;
}

void marking_add(Marking *marking, tsp_Tagged word);

/* The handle has committed this. */
void marking_add_batch(Marking *marking, const tsp_Batch *batch);

/* Another writer has made, changed or freed this. */
void marking_add_news(Marking *marking, tsp_OID oid);

/* Adds all that the program, its transaction and the backend hold. That includes all unstored
 * objects, so collect those first. */
bool marking_add_roots(Marking *marking, Client *client, tsp_Error *error);

/* Visits waiting objects while the budget lasts. */
bool marking_advance(Marking *marking, Budget *budget, tsp_Error *error);

void marking_free(Marking *marking);

#endif
