/* One client's connection. */
#ifndef BAGD_SESSION_H
#define BAGD_SESSION_H

#include "servers/bags/state.h"

enum { MOST_CLIENTS = 2000 };

/* Takes over the socket, and lists the session; or refuses the client, and returns NULL. */
Session *session_new(Server *server, int socket);

/* Serves it until it ends, and frees it. It suits a thread. */
void *session_run(void *session);
void session_free(Session *session);

#endif
