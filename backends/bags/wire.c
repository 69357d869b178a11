#include "backends/bags/wire.h"

#include <poll.h>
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

enum { END_OF_ROW, FIELD_NUMBER, FIELD_TEXT };

static bool put_string(Buffer *out, const char *text) {
    return buffer_append(out, text, strlen(text) + 1);
}

bool wire_put_row(Buffer *out, const tsp_BagField *fields, size_t count) {
    for (const tsp_BagField *field = fields; field < fields + count; field++) {
        uint8_t number[8];
        bytes_put64(number, (uint64_t)field->number);
        if (!array_push(out, field->text ? FIELD_TEXT : FIELD_NUMBER) ||
            !put_string(out, field->name) ||
            !(field->text ? put_string(out, field->text) : buffer_append(out, number, 8)))
            return false;
    }
    return array_push(out, END_OF_ROW);
}

static const char *get_string(const Reply *reply, size_t *at) {
    const uint8_t *start = reply->data + *at, *end = memchr(start, 0, reply->size - *at);
    *at += end ? (size_t)(end - start) + 1 : 0;
    return end ? (const char *)start : NULL;
}

int wire_get_row(const Reply *reply, size_t *at, tsp_BagField fields[MOST_FIELDS]) {
    for (int count = 0; *at < reply->size; count++) {
        const uint8_t kind = reply->data[(*at)++];
        if (kind == END_OF_ROW)
            return count;
        if (count == MOST_FIELDS || kind > FIELD_TEXT)
            break;
        tsp_BagField *field = &fields[count];
        *field = (tsp_BagField){.name = get_string(reply, at)};
        if (!field->name ||
            (kind == FIELD_TEXT ? !(field->text = get_string(reply, at)) : reply->size - *at < 8))
            break;
        if (kind == FIELD_NUMBER) {
            field->number = (int64_t)bytes_get64(reply->data + *at);
            *at += 8;
        }
    }
    return 0;
}

bool wire_address(struct sockaddr_un *address, int directory, const char *name) {
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    return (size_t)snprintf(address->sun_path, sizeof address->sun_path, "/proc/self/fd/%d/%s",
                            directory, name) < sizeof address->sun_path;
}

/* A thread that waits in recv is also woken, for nothing, as the peer takes what it has sent. */
bool wire_await(int socket, int milliseconds) {
    return poll(&(struct pollfd){socket, POLLIN, 0}, 1, milliseconds) != 0;
}
