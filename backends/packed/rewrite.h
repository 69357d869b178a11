/* Giving a store a new main file. Creating, replacing, compacting and folding all end the same way:
 * a finished draft takes the main file's name. */
#ifndef PACKED_REWRITE_H
#define PACKED_REWRITE_H

#include "backends/packed/state.h"

/* For a draft that the pack has been writing to. */
bool rewrite_publish(Packed *self, tsp_Error *error);

/* Copies the store. If it `sweeps`, the garbage stays behind. */
bool rewrite_at_once(Packed *self, tsp_Marks *marks, bool sweeps, tsp_Error *error);

/* The rest is for an engine with a log to fold, and does nothing for any other. */

/* Gives the sizes of the log and of the data. */
uint64_t rewrite_measure_log(const Packed *self, uint64_t *live);

/* Call after a write, which is durable either way. It takes one step, and returns true. */
bool rewrite_if_due(Packed *self);

/* Call before a write. Fails if the log has grown too long, and still cannot be folded. */
bool rewrite_if_overdue(Packed *self, tsp_Error *error);

/* For a fold that is under way, if there is one. */
void rewrite_finish(Packed *self);
void rewrite_cancel(Packed *self);

#endif
