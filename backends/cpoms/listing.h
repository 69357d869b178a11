/* Whether the database directory still lists what a handle has open for writing. */
#ifndef CPOMS_LISTING_H
#define CPOMS_LISTING_H

#include "backends/cpoms/cpoms.h"

/* Fails if the next open would not find one of those databases. It needs no lock. */
bool listing_confirm(Cpoms *cpoms, tsp_Error *error);

#endif
