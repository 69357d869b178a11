/* Attaching to a store that exists, and what only a reader does: moving to the newest state,
 * resting, and waiting for a commit. */
#ifndef PACKED_READER_H
#define PACKED_READER_H

#include "backends/packed/state.h"

/* Locks the main file, and attaches the engine to it. */
bool reader_open(Packed *self, tsp_Error *error);

/* Releases all that a reader has beside its pack and its site. */
void reader_close(Packed *self);

/* Makes the engine see the newest state, and ends any rest. */
bool reader_advance(Packed *self, tsp_Error *error);

void reader_rest(Packed *self);

/* As tsp_Backend.wait. */
bool reader_wait(Packed *self, uint64_t timeout_ms, bool *is_newer, tsp_Error *error);

#endif
