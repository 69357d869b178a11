/* Locks on bags and on their items, and holds. */
#ifndef BAGD_LOCKS_H
#define BAGD_LOCKS_H

#include "backends/bags/wire.h"
#include "servers/bags/state.h"

/* Raises the transaction's lock, and may wait. Fails with DEADLOCK if that would never end; with
 * BUSY after the session's timeout; or with LOST if its client has gone. */
bool locks_acquire(Use *use, Entity entity, tsp_BagLock lock, tsp_Error *error);

/* Takes an item's update lock, unless another transaction has or awaits any lock on it. The caller
 * has that lock on ANY_ITEM. It never waits. */
bool locks_try(Use *use, Entity item, bool *is_granted, tsp_Error *error);
void locks_release(Use *use);

/* A hold belongs to a connection, never waits, and means nothing to the server: it only conflicts
 * with other holds. */
bool locks_hold(Session *session, int64_t number, HoldMode mode, tsp_Error *error);
void locks_drop_holds(Session *session);

/* For long waits and long work. Fails with LOST. */
bool locks_has_client(const Session *session, tsp_Error *error);

#endif
