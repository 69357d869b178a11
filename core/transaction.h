/* Prepare, commit and rollback. */
#ifndef CORE_TRANSACTION_H
#define CORE_TRANSACTION_H

#include "core/store.h"

/* Moves to the backend's newest state. A failure breaks the handle, unless a server may come back.
 */
bool transaction_refresh(tsp_Store s);

/* Ends a transaction that has no changes, if there are other writers; and begins the next. */
void transaction_rest(tsp_Store s);
bool transaction_wake(tsp_Store s);

/* Prepares and commits, without the client's handlers. */
bool transaction_complete(tsp_Store s);

/* Takes back a prepare, if there is one. */
void transaction_unprepare(tsp_Store s);

#endif
