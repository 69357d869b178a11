/* Locks on whole bags, and holds. */
#ifndef BAGD_LOCKS_H
#define BAGD_LOCKS_H

#include "backends/bags/wire.h"
#include "servers/bags/state.h"

/* Raises the transaction's lock, and may wait. Fails with DEADLOCK if that would never end; with
 * BUSY after the session's timeout; or with LOST if its client has gone. */
bool locks_acquire(Use *use, tsp_BagLock lock, tsp_Error *error);
void locks_release(Use *use);

/* A hold belongs to a connection, never waits, and means nothing to the server: it only conflicts
 * with other holds. */
bool locks_hold(Session *session, int64_t number, HoldMode mode, tsp_Error *error);
void locks_drop_holds(Session *session);

/* For long waits and long work. Fails with LOST. */
bool locks_has_client(const Session *session, tsp_Error *error);

#endif
