/* Sending most of a large commit before taking the lock: the values that no other writer can touch.
 * Those are pages that have never been stored, and chunks under fresh numbers. */
#ifndef PAGED_STAGE_H
#define PAGED_STAGE_H

#include "backends/paged/write.h"

/* Whether the server can stage, and the batch is large enough to gain. */
bool stage_is_worth_it(const Paged *self, const tsp_Batch *batch);

/* Ends the line's transaction. The next call on the link must take a lock or end. */
bool stage_batch(Paged *self, const tsp_Batch *batch, tsp_Error *error);

/* For a batch that the library has repaired after a conflict, with the locks and in the transaction
 * that staged it. Only the values that differ are sent. */
bool stage_again(Paged *self, const tsp_Batch *batch, tsp_Error *error);

#endif
