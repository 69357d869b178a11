/* What a call needs of the handle's state, and the steps of a transaction that involve the layers.
 * All of these leave a failure in `cause`. */
#ifndef CORE_API_STATE_H
#define CORE_API_STATE_H

#include "core/api/handle.h"

/* Begins a transaction if the handle is idle; or explains why it is not OPEN. */
bool state_wake(tsp_Store s);

static inline bool state_is_open(tsp_Store s) {
    return s->transaction.state == STATE_OPEN || state_wake(s);
}

/* Also fails inside a compound call, and in a forked child. */
bool state_is_between_calls(tsp_Store s);

/* Moves to the newest state of the store, and to its layers. See transaction_begin. */
bool state_begin(tsp_Store s, bool is_exclusive);

bool state_gather(tsp_Store s);

/* Commits what has been prepared. */
bool state_commit(tsp_Store s);

/* Prepares and commits, with no word to the layers or the client's handlers. */
bool state_complete(tsp_Store s);

#endif
