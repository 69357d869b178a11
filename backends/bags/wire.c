#include "backends/bags/wire.h"

#include <stdio.h>
#include <sys/socket.h>

bool wire_put_request(Buffer *out, const Request *request) {
    uint8_t *at = buffer_extend(out, REQUEST_BYTES + (size_t)request->size);
    if (!at)
        return false;
    bytes_put32(at, request->size);
    bytes_put16(at + 4, request->op);
    bytes_put16(at + 6, request->flags);
    bytes_put64(at + 8, (uint64_t)request->bag);
    bytes_put64(at + 16, (uint64_t)request->item);
    bytes_put64(at + 24, (uint64_t)request->argument);
    if (request->size > 0)
        memcpy(at + REQUEST_BYTES, request->data, request->size);
    return true;
}

Request wire_get_request(const uint8_t *at) {
    return (Request){bytes_get16(at + 4),
                     bytes_get16(at + 6),
                     (int64_t)bytes_get64(at + 8),
                     (int64_t)bytes_get64(at + 16),
                     (int64_t)bytes_get64(at + 24),
                     at + REQUEST_BYTES,
                     bytes_get32(at)};
}

Reply wire_get_reply(const uint8_t *at) {
    return (Reply){(int64_t)bytes_get64(at + 8), at + REPLY_BYTES, bytes_get32(at)};
}

void wire_put_reply(uint8_t *at, int64_t status, size_t size) {
    bytes_put64(at, size);
    bytes_put64(at + 8, (uint64_t)status);
}

bool wire_address(struct sockaddr_un *address, int directory, const char *name) {
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    return (size_t)snprintf(address->sun_path, sizeof address->sun_path, "/proc/self/fd/%d/%s",
                            directory, name) < sizeof address->sun_path;
}
