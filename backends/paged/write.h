/* Turning a batch into pages and chunks. */
#ifndef PAGED_WRITE_H
#define PAGED_WRITE_H

#include "backends/paged/outbox.h"
#include "backends/paged/state.h"

/* Writes changes that fill unused pages, with no other page between them. */
bool write_pages_ahead(Paged *self, Outbox *outbox, const tsp_Change *first, const tsp_Change *end,
                       tsp_Error *error);

/* Writes an object to fresh chunks, if it is large and much of it has changed. */
bool write_chunks_ahead(Paged *self, Outbox *outbox, const tsp_Change *change, tsp_Error *error);

/* Merges the rest of the batch into the pages of the line's version. */
bool write_batch(Paged *self, Outbox *outbox, const tsp_Batch *batch, tsp_Error *error);

#endif
