/* Transactions on a connection, which may lead to a server or to a pooler. */
#ifndef POSTGRES_CONNECTION_H
#define POSTGRES_CONNECTION_H

#include "backends/postgres/pipeline.h"

/* Connects, unless it is up and the server has not hung up. Says whether it had to. */
bool connection_open(Connection *c, bool *is_new, tsp_Error *error);

/* Rolls back, and leaves nothing in the server's session. */
void connection_close(Connection *c);

/* Stops at the first step that fails. Steps outside any transaction make one of their own. */
bool connection_run(Connection *c, Step *steps, size_t count, tsp_Error *error);

/* Whether the server itself has said that the transaction has failed, and so can only roll back.
 * Nothing else shows that a COMMIT at the end of a run was not carried out. */
bool connection_has_aborted(const Connection *c);

/* SQL_ROLLBACK if a transaction is open, and otherwise SQL_NOTHING. */
Statement connection_ending(const Connection *c);
void connection_end(Connection *c);

#endif
