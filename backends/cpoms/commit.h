/* Commit (chapters 8 and 9), split at its commit point into two phases. */
#ifndef CPOMS_COMMIT_H
#define CPOMS_COMMIT_H

#include "backends/cpoms/cpoms.h"

/* Steps a to d. On failure the store and the maps are as they were. */
bool commit_prepare(Cpoms *cpoms, const tsp_Batch *batch, tsp_Error *error);

/* The commit point, and steps e and f. */
bool commit_finish(Cpoms *cpoms, tsp_Error *error);

/* Recovery during a commit (9.3). If that fails too, commit_restore tries again. */
void commit_abort(Cpoms *cpoms);

/* Call before reading the store: finishes a recovery that failed earlier. */
bool commit_restore(Cpoms *cpoms, tsp_Error *error);

#endif
