/* From one RPC call to its reply, through libnfs's codecs. */
#ifndef NFS_RPC_H
#define NFS_RPC_H

#include "servers/nfs/gateway.h"

enum { LONGEST_MESSAGE = (1 << 20) + 8192 };

typedef struct {
    Gateway *g;
    struct rpc_context *context;
    char *scratch;
} Service;

bool service_open(Service *service, Gateway *g);
void service_close(Service *service);

/* Writes the reply, of at most LONGEST_MESSAGE bytes, and returns its size; or 0 if the message is
 * no call, and the connection should end. Both buffers are aligned for words. */
size_t service_answer(const Service *service, char *message, size_t size, char *reply);

#endif
