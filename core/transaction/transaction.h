/* A handle's state, and the steps that change it: begin, prepare, commit and roll back.
 *
 * Invariants:
 * 1. Prepare does everything in the core that can fail, and a failed prepare changes nothing.
 * 2. Between prepare and commit no object changes, so the batch can point into the heap.
 * 3. After commit, memory and backend agree: both have the batch, or neither has. If the backend
 *    cannot tell, the handle is broken.
 * 4. The window is open exactly in STATE_OPEN.
 */
#ifndef CORE_TRANSACTION_TRANSACTION_H
#define CORE_TRANSACTION_TRANSACTION_H

#include "core/gc/reclaimer.h"
#include "core/transaction/batch.h"
#include "core/transaction/conflicts.h"

typedef enum {
    STATE_IDLE, /* OPEN to the client, but the next transaction has no snapshot yet */
    STATE_OPEN,
    STATE_COMMITTABLE,
    STATE_CALLBACK, /* in an enumerator, or a progress or problem handler */
    STATE_BROKEN
} State;

typedef struct {
    State state;
    Changes *changes;
    Client *client;
    Reclaimer *reclaimer;
    Batch prepared;
    bool keeps_cover; /* it is a follower's: see cover.h */
    uint64_t begun, commits, written;
    uint64_t forgotten; /* objects that refreshes have named */
} Transaction;

void transaction_check(const Transaction *transaction);

/* Returns the state before. */
State transaction_set_state(Transaction *transaction, State state);

/* Moves to the backend's newest state. A failure breaks the handle, unless a server may come back.
 * If it `is_exclusive`, and the backend can, other commits then wait until this transaction ends.
 */
bool transaction_begin(Transaction *transaction, bool is_exclusive, tsp_Error *error);

/* Ends one that has begun, and changed nothing, as if it had failed to begin for this cause. */
void transaction_fail_to_begin(Transaction *transaction, tsp_Failure cause);

/* With concurrent writers, lets go of the snapshot of a transaction that has no changes. The next
 * then waits for the next call: so it is fresher, and an idle handle holds none. */
void transaction_rest(Transaction *transaction);

/* The two halves of a prepare: the core's, and then the backend's. See batch_gather. */
bool transaction_gather(Transaction *transaction, bool has_private, tsp_Error *error);
bool transaction_prepare(Transaction *transaction, tsp_Error *error);

/* Takes back a prepare, if there is one. */
void transaction_unprepare(Transaction *transaction);

typedef enum { MOVED_PAST_NOTHING, MOVED_PAST_HEADERS, MOVED_PAST_OPERATIONS } Moved;

/* Moves an OPEN transaction to the newest state, exclusively, and says what others have changed of
 * the objects that it has not read directly. Fails with CONFLICT if they have changed any that it
 * has. */
bool transaction_catch_up(Transaction *transaction, Moved *moved, tsp_Error *error);

/* If it fails, with the backend's own error, the handle is broken, or else OPEN and unchanged. */
bool transaction_commit(Transaction *transaction, tsp_Error *error);

/* In memory only; a transaction_begin or transaction_rest follows. */
void transaction_roll_back(Transaction *transaction);

#endif
