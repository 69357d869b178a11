#include "backends/bags/client.h"

#include "support/clock.h"
#include "support/file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

enum { READ_BYTES = 65536, KEPT_BYTES = 2 << 20, SHORTEST_SILENCE_MS = 1000 };
enum { LONGEST_FAREWELL_MS = 5000 };

int client_fail(tsp_Bags b, tsp_BagError code, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    error_vformat(&b->error, tsp_Failure_ERROR, format, arguments);
    va_end(arguments);
    return code;
}

tsp_Bags tsp_newBags(void) {
    tsp_Bags b = calloc(1, sizeof *b);
    if (b)
        b->socket = b->directory = -1;
    return b;
}

void client_disconnect(tsp_Bags b) {
    if (b->socket >= 0 && !b->unshared.is_inherited)
        close(b->socket);
    sockets_remove(&b->unshared);
    b->socket = -1;
    array_free(&b->out);
    array_free(&b->in);
    b->taken = 0;
    b->is_starved = false;
}

/* The server closes its end once it has freed our locks and holds, so that they are in the way of
 * nothing that the program does next. */
static void hang_up(tsp_Bags b) {
    char rest[256];
    if (b->socket >= 0 && !b->unshared.is_inherited && shutdown(b->socket, SHUT_WR) == 0) {
        const uint64_t deadline = clock_ms() + LONGEST_FAREWELL_MS;
        for (uint64_t now = clock_ms(); now < deadline; now = clock_ms()) {
            wire_await(b->socket, (int)(deadline - now));
            const ssize_t got = recv(b->socket, rest, sizeof rest, MSG_DONTWAIT);
            if (got == 0 || (got < 0 && errno != EAGAIN && errno != EINTR))
                break;
        }
    }
    client_disconnect(b);
}

void tsp_freeBags(tsp_Bags b) {
    if (!b)
        return;
    hang_up(b);
    if (b->directory >= 0)
        close(b->directory);
    free(b);
}

static int lose(tsp_Bags b, const char *action, int number) {
    const tsp_BagError code = number == ENOMEM   ? tsp_BagError_NO_MEMORY
                              : number == EACCES ? tsp_BagError_NOT_SUPERUSER
                                                 : tsp_BagError_LOST;
    client_disconnect(b);
    return client_fail(b, code, "%s: %s", action,
                       number == EAGAIN ? "the server has not answered in time"
                       : number == 0    ? "the server has hung up"
                                        : strerror(number));
}

static uint64_t longest_silence(tsp_Bags b) {
    return b->timeout_ms ? min64(max64(b->timeout_ms, SHORTEST_SILENCE_MS), INT_MAX) : 0;
}

static bool make_socket(tsp_Bags b) {
    file_guard_standard_descriptors();
    sockets_lock();
    b->socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const int number = errno;
    if (b->socket >= 0)
        sockets_add(&b->unshared, b->socket);
    sockets_unlock();
    errno = number;
    return b->socket >= 0;
}

int client_connect(tsp_Bags b) {
    const uint64_t silence = longest_silence(b);
    const struct timeval limit = {(time_t)(silence / 1000), (suseconds_t)(silence % 1000 * 1000)};
    struct sockaddr_un address;
    wire_address(&address, b->directory, b->name);
    if (!make_socket(b) ||
        setsockopt(b->socket, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) != 0 ||
        setsockopt(b->socket, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) != 0 ||
        TEMP_FAILURE_RETRY(connect(b->socket, (struct sockaddr *)&address, sizeof address)) != 0)
        return lose(b, "cannot connect to tsp-bagd", errno);
    const Reply hello = client_call(b, &(Request){OP_HELLO, 0, WIRE_MAGIC, WIRE_VERSION,
                                                  .argument = (int64_t)(silence / 5 * 4)});
    if (hello.status < 0) {
        client_disconnect(b);
        return (int)hello.status;
    }
    b->level = (uint64_t)hello.status;
    b->directories = hello.size >= 8 ? bytes_get64(hello.data) : 0;
    return 0;
}

static int find_socket(tsp_Bags b, const char *path) {
    const char *slash = strrchr(path, '/'), *name = USUAL_SOCKET;
    char parent[PATH_MAX];
    if (b->directory >= 0)
        close(b->directory);
    file_guard_standard_descriptors();
    b->directory = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (b->directory < 0) {
        name = slash ? slash + 1 : path;
        snprintf(parent, sizeof parent, "%.*s.", (int)(name - path), path);
        b->directory = open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC);
    }
    if (b->directory < 0)
        return lose(b, "cannot connect to tsp-bagd", errno);
    return (size_t)snprintf(b->name, sizeof b->name, "%s", name) < sizeof b->name
               ? 0
               : lose(b, "cannot connect to tsp-bagd", ENAMETOOLONG);
}

int tsp_openConnection(tsp_Bags b, const char *socket, tsp_Word timeoutMs) {
    if (b->socket >= 0)
        return client_fail(b, tsp_BagError_CONNECTED, "the connection is already open");
    b->timeout_ms = timeoutMs;
    const int status = find_socket(b, socket ? socket : ".");
    return status < 0 ? status : client_connect(b);
}

static int not_connected(tsp_Bags b) {
    return client_fail(b, tsp_BagError_NOT_CONNECTED, "the connection is not open");
}

int tsp_closeConnection(tsp_Bags b) {
    const int status = b->socket >= 0 ? 0 : not_connected(b);
    hang_up(b);
    return status;
}

tsp_Bool tsp_connected(tsp_Bags b) {
    return b->socket >= 0;
}

const char *tsp_bagMessage(tsp_Bags b) {
    return b->error.message;
}

bool client_is_alive(tsp_Bags b) {
    if (b->socket >= 0 && poll(&(struct pollfd){b->socket, POLLIN, 0}, 1, 0) > 0)
        client_disconnect(b);
    return b->socket >= 0;
}

void client_queue(tsp_Bags b, const Request *request) {
    if (b->socket >= 0)
        b->is_starved |= !wire_put_request(&b->out, request);
}

/* Returns an errno value, with 0 for the end; or -1 if all is well. The buffer grows only as the
 * bytes really come. */
static int receive(tsp_Bags b, int flags) {
    if (!array_reserve(&b->in, READ_BYTES))
        return ENOMEM;
    const ssize_t got = TEMP_FAILURE_RETRY(
        recv(b->socket, b->in.items + b->in.count, b->in.capacity - b->in.count, flags));
    if (got > 0)
        b->in.count += (size_t)got;
    return got > 0 ? -1 : got == 0 ? 0 : errno;
}

/* It reads meanwhile, or each side could wait for the other. */
static int send_all(tsp_Bags b) {
    for (size_t sent = 0; sent < b->out.count;) {
        const ssize_t count =
            send(b->socket, b->out.items + sent, b->out.count - sent, MSG_DONTWAIT | MSG_NOSIGNAL);
        struct pollfd ready = {b->socket, POLLIN | POLLOUT, 0};
        if (count < 0 && errno == EPIPE)
            break; /* the server may have said why */
        if (count < 0 && errno != EAGAIN && errno != EINTR)
            return errno;
        sent += count > 0 ? (size_t)count : 0;
        if (count < 0 && poll(&ready, 1, b->timeout_ms ? (int)longest_silence(b) : -1) == 0)
            return EAGAIN;
        const int failure = ready.revents & POLLIN ? receive(b, MSG_DONTWAIT) : -1;
        if (failure >= 0)
            return failure;
    }
    b->out.count = 0;
    if (b->out.capacity > KEPT_BYTES)
        array_free(&b->out);
    return -1;
}

static int await_bytes(tsp_Bags b, size_t size) {
    int failure = -1;
    while (failure < 0 && b->in.count - b->taken < size)
        failure = wire_await(b->socket, b->timeout_ms ? (int)longest_silence(b) : -1)
                      ? receive(b, 0)
                      : EAGAIN;
    return failure;
}

static int await_reply(tsp_Bags b) {
    if (b->taken == b->in.count) {
        b->taken = b->in.count = 0;
        if (b->in.capacity > KEPT_BYTES)
            array_free(&b->in);
    }
    int failure = b->is_starved ? ENOMEM : send_all(b);
    if (failure < 0)
        failure = await_bytes(b, REPLY_BYTES);
    if (failure >= 0)
        return failure;
    const Reply reply = wire_get_reply(b->in.items + b->taken);
    return reply.size > LONGEST_REPLY || reply.status < INT_MIN
               ? EPROTO
               : await_bytes(b, REPLY_BYTES + (size_t)reply.size);
}

bool client_await(tsp_Bags b, int milliseconds) {
    if (b->socket < 0 || b->unshared.is_inherited || b->is_starved)
        return true;
    const int failure = send_all(b);
    if (failure >= 0)
        lose(b, "the connection was lost", failure);
    return failure >= 0 || b->taken < b->in.count ||
           poll(&(struct pollfd){b->socket, POLLIN, 0}, 1, milliseconds) >= 0;
}

Reply client_reply(tsp_Bags b) {
    if (b->unshared.is_inherited)
        client_disconnect(b);
    if (b->socket < 0)
        return (Reply){.status = not_connected(b)};
    const int failure = await_reply(b);
    if (failure >= 0)
        return (Reply){.status = lose(b, "the connection was lost", failure)};
    const Reply reply = wire_get_reply(b->in.items + b->taken);
    b->taken += REPLY_BYTES + (size_t)reply.size;
    if (reply.status < 0)
        client_fail(b, tsp_BagError_IO, "%.*s", (int)reply.size, (const char *)reply.data);
    return reply;
}

Reply client_call(tsp_Bags b, const Request *request) {
    client_queue(b, request);
    return client_reply(b);
}
