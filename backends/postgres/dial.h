/* From a store's address to a connection. No message has any part of a password. */
#ifndef POSTGRES_DIAL_H
#define POSTGRES_DIAL_H

#include "backends/paged/remote.h"

#include <libpq-fe.h>

PGconn *dial(const tsp_Address *address, tsp_Error *error);

/* Waits until the socket is ready for some of these poll events, or else fails. */
bool dial_wait(const PGconn *conn, short events, uint64_t milliseconds);

/* Fails with libpq's last message, on one line. */
bool dial_explain(const PGconn *conn, const char *action, tsp_Error *error);

#endif
