/* Serializable transactions beside other writers.
 *
 * A transaction reads one snapshot, and notes what it reads. Its commit is as if it had all
 * happened at that moment, so it is refused if a commit since the snapshot has changed any of that,
 * or has freed an object that it would store a reference to. */
#ifndef CORE_TRANSACTION_CONFLICTS_H
#define CORE_TRANSACTION_CONFLICTS_H

#include "core/cache/reads.h"

/* Has the backend commit a batch, with this rule. */
bool conflicts_commit(const Reads *reads, const tsp_Batch *batch, tsp_Error *error);

/* Fails with CONFLICT. */
bool conflicts_refuse(tsp_Error *error);

/* Does that if, in the backend's present state, one of these objects has another header than was
 * read. */
bool conflicts_check_headers(Reads *reads, const Bitset *stale, tsp_Error *error);

#endif
