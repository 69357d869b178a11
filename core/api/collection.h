/* Collecting, through the client's gc handler. */
#ifndef CORE_API_COLLECTION_H
#define CORE_API_COLLECTION_H

#include "core/api/handle.h"

/* Calls the gc handler, which may not return, if the state allows. `spared` survives. */
void collection_start(tsp_Store s, tsp_Tagged spared);

static inline void collection_run_if_due(tsp_Store s, tsp_Tagged spared) {
    if (collector_is_due(&s->collector))
        collection_start(s, spared);
}

/* Takes a step of gc=auto, if one is due. What goes wrong is only a warning, unless it breaks the
 * handle; the reason is then in `cause`. */
bool collection_reclaim(tsp_Store s);

/* Collects everywhere and gives space back. */
bool collection_compact(tsp_Store s);

#endif
