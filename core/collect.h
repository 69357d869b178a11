/* Garbage collection. */
#ifndef CORE_COLLECT_H
#define CORE_COLLECT_H

#include "core/store.h"

/* A gc handler that allocates this much is taken to have left by longjmp. */
enum { MOST_ALLOCATED_IN_HANDLER = 8 << 20 };

/* Waiting until as much is allocated as survived last time keeps the total work linear. */
static inline bool collect_is_due(tsp_Store s) {
    const uint64_t least = s->address.young_bytes;
    return s->enumerate && s->allocated_bytes >= least &&
           (least == 0 || s->allocated_bytes >= s->surviving_bytes) && s->state == STATE_OPEN &&
           s->journal.depth == 0 &&
           (!s->gc_is_automatic || s->allocated_bytes >= MOST_ALLOCATED_IN_HANDLER);
}

/* Calls the client's gc handler, which may not return. `spared` survives the collection. */
void collect_automatically(tsp_Store s, tsp_Tagged spared);

/* Collects everywhere and gives space back. */
bool collect_and_compact(tsp_Store s);

#endif
