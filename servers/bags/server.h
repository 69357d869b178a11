/* Starting and stopping the bag server. */
#ifndef BAGD_SERVER_H
#define BAGD_SERVER_H

#include <stdbool.h>
#include <tsp.h>

typedef struct Server Server;

typedef struct {
    const char *directory;
    const char *socket; /* NULL for the usual one */
    bool logs_operations, is_quiet;
} ServerOptions;

/* Boots, recovers, and serves in threads of its own. Returns NULL if it cannot. */
Server *server_start(const ServerOptions *options, tsp_Error *error);

/* A descriptor that becomes readable when the server wants to stop. */
int server_stop_signal(const Server *server);

/* Ends all connections, checkpoints, and frees it. Returns false if anything has failed since boot.
 */
bool server_stop(Server *server);

#endif
