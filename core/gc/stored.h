/* Collecting everywhere: in the backend, the cache and the write set. */
#ifndef CORE_GC_STORED_H
#define CORE_GC_STORED_H

#include "core/changes/changes.h"

/* With `compacts`, the backend then gives its free space back. */
bool stored_collect(Changes *changes, Client *client, bool compacts, tsp_Error *error);

#endif
