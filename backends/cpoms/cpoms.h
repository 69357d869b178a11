/* Setting up a handle's state, and taking it down. */
#ifndef CPOMS_CPOMS_H
#define CPOMS_CPOMS_H

#include "backends/cpoms/state.h"

/* Call cpoms_free whether or not this succeeds. */
bool cpoms_init(Cpoms *cpoms, const tsp_Address *address, bool creating, tsp_Error *error);
void cpoms_free(Cpoms *cpoms);

void cpoms_warn(const Cpoms *cpoms, const char *consequence, const tsp_Error *cause);

/* Holds between the operations of open.h, commit.h and compact.h:
 * 1. The list of open databases has just those that are locked.
 * 2. The PTODI has just the partitions of their partitions vectors, each at its place.
 * 3. Only a database that is locked for writing takes part in a commit. */
void cpoms_check(const Cpoms *cpoms);

/* The entry for a database, open or not; or NULL. */
Database *cpoms_database(Cpoms *cpoms, uint32_t number, tsp_Error *error);

#endif
