/* A connection to the bag server, on which several requests can share a round trip. */
#ifndef BAGS_CLIENT_H
#define BAGS_CLIENT_H

#include "backends/bags/wire.h"
#include "backends/paged/sockets.h"
#include "support/error.h"

struct tsp_BagConnection {
    int socket, directory; /* -1 for none; the directory outlasts the connection */
    Socket unshared;
    char name[64];
    uint64_t timeout_ms;
    uint64_t level, directories; /* of the server, from its hello */
    Buffer out, in;
    size_t taken; /* of `in` */
    bool is_starved;
    tsp_Error error;
};

/* Sets the message, and returns the code. */
int client_fail(tsp_Bags b, tsp_BagError code, const char *format, ...) TSP_PRINTF(3, 4);

/* Connects to the socket that tsp_openConnection last found. */
int client_connect(tsp_Bags b);
void client_disconnect(tsp_Bags b);

/* Whether it is open, and the server has not hung up. */
bool client_is_alive(tsp_Bags b);

/* Requests wait until a reply is wanted. Each must have its reply read, unless the connection has
 * closed. */
void client_queue(tsp_Bags b, const Request *request);

/* Sends what is queued, and waits up to so long for a reply to start. Returns false after a signal.
 */
bool client_await(tsp_Bags b, int milliseconds);

/* The data is valid until the next call. */
Reply client_reply(tsp_Bags b);
Reply client_call(tsp_Bags b, const Request *request);

#endif
