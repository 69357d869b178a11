/* Working out what a commit stores. */
#ifndef CORE_TRANSACTION_BATCH_H
#define CORE_TRANSACTION_BATCH_H

#include "core/changes/changes.h"

/* In order of OID. The slots are those of the objects in the heap. */
typedef ARRAY_OF(tsp_Change) Batch;

/* Fills an empty batch, and reserves all the memory that changes_commit needs. If the store
 * `has_private` objects, no public one may refer to them. */
bool batch_gather(Batch *batch, Changes *changes, bool has_private, tsp_Error *error);

void batch_check(const Batch *batch, const Changes *changes);
void batch_clear(Batch *batch);

#endif
