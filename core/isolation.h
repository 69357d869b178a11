/* Serializable transactions beside other writers.
 *
 * A transaction reads one snapshot, and notes what it reads. Its commit is as if it had all
 * happened at that moment, so it is refused if a commit since the snapshot has changed any of that,
 * or has freed an object that it would store a reference to. */
#ifndef CORE_ISOLATION_H
#define CORE_ISOLATION_H

#include "core/store.h"

void isolation_add_read(tsp_Store s, Object *object);

static inline void isolation_note_read(tsp_Store s, Object *object) {
    if (s->has_rivals && !object->was_read)
        isolation_add_read(s, object);
}

/* Starts an empty read set. */
void isolation_reset(tsp_Store s);

/* Has the backend commit the prepared batch, with this rule. */
bool isolation_commit(tsp_Store s, const tsp_Batch *batch);

#endif
