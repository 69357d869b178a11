/* RPC over TCP: connections, and the marks between their records. */
#ifndef NFS_TRANSPORT_H
#define NFS_TRANSPORT_H

#include "servers/nfs/rpc.h"

/* Returns the socket, and the port that it got; or -1, having said why. */
int transport_listen(const char *address, const char *port, unsigned *actual_port);

/* Serves one request at a time, taking the clients in turn, until `stop` is readable or the store
 * is broken. */
void transport_serve(const Service *service, int listener, int stop);

#endif
