/* Workers whose readers are views of the past. Each commit keeps its state in a savepoint and then
 * writes over it, so the history's states are those of the savepoint: a writer finds them by
 * rolling back to it, and a reader through at=. */
#ifndef CONFORMANCE_VIEWS_H
#define CONFORMANCE_VIEWS_H

#include "conformance/tally.h"

#define VIEWED_SAVEPOINT "tally"

/* For a writer, before it reads. These two return false if a call fails. */
bool views_uncover(tsp_Store s);

/* For a writer, before it commits. */
bool views_cover(tsp_Store s, uint64_t *random);

/* Whether a view has failed to open only because the store has had no such commit. */
bool views_found_empty_store(const tsp_Error *error);

#endif
