/* Giving a store the second layout. */
#ifndef PAGED_LAYOUT_H
#define PAGED_LAYOUT_H

#include "backends/paged/format.h"

/* What a new store gets: the newest that the server can hold, or what the option `layout` says. */
bool layout_choose(const Remote *remote, const tsp_Address *address, Layout *layout,
                   tsp_Error *error);

/* The store must be at this version, in the first layout. */
bool layout_add_log(const Remote *remote, void *link, const Version *version, tsp_Error *error);

/* tsp_Backend.upgrade. */
bool layout_upgrade(const Remote *remote, const tsp_Address *address, tsp_Error *error);

#endif
