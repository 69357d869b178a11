/* Working out what a commit stores. */
#ifndef CORE_BATCH_H
#define CORE_BATCH_H

#include "core/store.h"

/* Fills s->prepared, and reserves all the memory that batch_settle needs. */
bool batch_gather(tsp_Store s);

/* Brings the heap up to date, once the backend has the batch. */
void batch_settle(tsp_Store s);

/* Forgets a batch that was not stored. */
void batch_abandon(tsp_Store s);

#endif
