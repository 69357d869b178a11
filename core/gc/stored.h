/* Collecting everywhere: in the backend, the cache and the write set. */
#ifndef CORE_GC_STORED_H
#define CORE_GC_STORED_H

#include "core/changes/changes.h"

/* With `compacts`, the backend then gives its free space back. */
bool stored_collect(Changes *changes, Client *client, bool compacts, tsp_Error *error);

/* Only the sweep, for stored objects that have been marked already. It spares all unstored ones,
 * and takes the set. */
bool stored_sweep(Changes *changes, Client *client, Bitset *marked, tsp_Error *error);

#endif
