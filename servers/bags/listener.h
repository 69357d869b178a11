/* The server's socket, and the thread that accepts clients on it. */
#ifndef BAGD_LISTENER_H
#define BAGD_LISTENER_H

#include "servers/bags/state.h"

/* `path` may be relative to the server's directory. */
bool listener_start(Server *server, const char *path, uint64_t mode, tsp_Error *error);

/* Removes the socket, hangs up on every client, and waits until their sessions have ended. */
void listener_stop(Server *server);

#endif
