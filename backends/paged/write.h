/* Turning a batch into pages and chunks. */
#ifndef PAGED_WRITE_H
#define PAGED_WRITE_H

#include "backends/paged/outbox.h"
#include "backends/paged/state.h"

/* Merges the batch into the pages of the line's version. */
bool write_batch(Paged *self, Outbox *outbox, const tsp_Batch *batch, tsp_Error *error);

#endif
