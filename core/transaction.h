/* Prepare, commit and rollback. */
#ifndef CORE_TRANSACTION_H
#define CORE_TRANSACTION_H

#include "core/store.h"

/* Moves to the backend's newest state. A failure breaks the handle. */
bool transaction_refresh(tsp_Store s);

/* Prepares and commits, without the client's handlers. */
bool transaction_commit(tsp_Store s);

/* Takes back a prepare, if there is one. */
void transaction_unprepare(tsp_Store s);

#endif
