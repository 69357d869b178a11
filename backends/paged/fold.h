/* Keeping a log short: folding its entries into the pages, and forgetting the past. */
#ifndef PAGED_FOLD_H
#define PAGED_FOLD_H

#include "backends/paged/outbox.h"

/* Adds the pages of the line's tail that a large commit has not written. Without a log there are
 * none. */
bool fold_into(Outbox *outbox, tsp_Error *error);

/* For a large commit that has sent all its pages as of the commit `written`: applies the entries
 * that have come since. They must be about other objects. */
bool fold_latecomers(Outbox *outbox, uint64_t written, tsp_Error *error);

/* Folds up to the line's version, which must be safe; unless another has folded, or is folding. */
bool fold_tail(Line *line, tsp_Error *error);

/* Call after an append. It folds if it is this writer's turn; if that fails, a later one will. */
bool fold_if_due(Line *line, tsp_Error *error);

/* Call after so many values have been written. The server forgets at least as many old ones, and
 * as many as the appends that the line has passed have left, if it need no longer keep them. */
void fold_prune(Line *line, uint64_t written);

/* Call before closing. If nobody else has the store open, the server forgets all before a fold,
 * however recent. */
void fold_forget_past(Line *line, uint64_t fold);

#endif
