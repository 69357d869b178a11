/* A connection is not read while its reply is unsent, and its buffer grows only as bytes come. So a
 * client that stalls costs two messages' worth of memory at most, and holds nobody up. */
#include "servers/nfs/transport.h"

#include <endian.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_CONNECTIONS = 250, MARK_BYTES = 4, FIRST_CAPACITY = 16384, OTHER_WAITS = 2 };

#define LAST_FRAGMENT UINT32_C(0x80000000)

typedef struct {
    int socket;
    uint64_t last_heard; /* in turns of the loop */
    char mark[MARK_BYTES];
    size_t mark_size;
    char *message;
    size_t size, capacity, fragment_end;
    char *unsent; /* what the socket would not take of a reply */
    size_t unsent_size, sent;
} Connection;

int transport_listen(const char *address, const char *port, unsigned *actual_port) {
    const struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV,
                                   .ai_socktype = SOCK_STREAM};
    struct addrinfo *found;
    char chosen[NI_MAXSERV] = "";
    if (getaddrinfo(address, port, &hints, &found) != 0) {
        fputs("tsp-nfs: --listen takes a numeric address, such as 127.0.0.1 or ::1\n", stderr);
        return -1;
    }
    int listener = socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (listener < 0 ||
        setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) != 0 ||
        bind(listener, found->ai_addr, found->ai_addrlen) != 0 ||
        listen(listener, SOMAXCONN) != 0 ||
        getsockname(listener, found->ai_addr, &found->ai_addrlen) != 0) {
        fprintf(stderr, "tsp-nfs: cannot listen on %s port %s: %s\n", address, port,
                strerror(errno));
        if (listener >= 0)
            close(listener);
        listener = -1;
    }
    getnameinfo(found->ai_addr, found->ai_addrlen, NULL, 0, chosen, sizeof chosen, NI_NUMERICSERV);
    *actual_port = (unsigned)strtoul(chosen, NULL, 10);
    freeaddrinfo(found);
    return listener;
}

/* Each of these returns whether the connection lives. */
static bool transfer(ssize_t count, size_t *done) {
    *done += count > 0 ? (size_t)count : 0;
    return count > 0 || (count < 0 && (errno == EAGAIN || errno == EINTR));
}

static bool send_rest(Connection *c) {
    if (!transfer(send(c->socket, c->unsent + c->sent, c->unsent_size - c->sent, MSG_NOSIGNAL),
                  &c->sent))
        return false;
    if (c->sent == c->unsent_size) {
        free(c->unsent);
        c->unsent = NULL;
    }
    return true;
}

static bool reply_to(const Service *service, Connection *c, char *buffer) {
    const size_t size = service_answer(service, c->message, c->size, buffer + MARK_BYTES);
    const uint32_t mark = htobe32(LAST_FRAGMENT | (uint32_t)size);
    size_t sent = 0;
    c->size = 0;
    memcpy(buffer, &mark, sizeof mark);
    if (size == 0 || !transfer(send(c->socket, buffer, MARK_BYTES + size, MSG_NOSIGNAL), &sent))
        return false;
    c->sent = 0;
    c->unsent_size = MARK_BYTES + size - sent;
    if (c->unsent_size > 0 && (c->unsent = malloc(c->unsent_size)))
        memcpy(c->unsent, buffer + sent, c->unsent_size);
    return c->unsent_size == 0 || c->unsent;
}

static bool receive_fragment(Connection *c) {
    if (c->size == c->capacity) {
        const size_t doubled = c->capacity ? 2 * c->capacity : FIRST_CAPACITY;
        const size_t capacity = doubled < LONGEST_MESSAGE ? doubled : LONGEST_MESSAGE;
        char *message = realloc(c->message, capacity);
        if (!message)
            return false;
        c->message = message;
        c->capacity = capacity;
    }
    const size_t end = c->fragment_end < c->capacity ? c->fragment_end : c->capacity;
    return transfer(recv(c->socket, c->message + c->size, end - c->size, 0), &c->size);
}

static bool receive(const Service *service, Connection *c, char *buffer) {
    const bool is_new = c->mark_size < MARK_BYTES;
    uint32_t mark;
    if (is_new && !transfer(recv(c->socket, c->mark + c->mark_size, MARK_BYTES - c->mark_size, 0),
                            &c->mark_size))
        return false;
    if (c->mark_size < MARK_BYTES)
        return true;
    memcpy(&mark, c->mark, sizeof mark);
    if (is_new)
        c->fragment_end = c->size + (be32toh(mark) & ~LAST_FRAGMENT);
    if (c->fragment_end > LONGEST_MESSAGE || (c->size < c->fragment_end && !receive_fragment(c)))
        return false;
    if (c->size < c->fragment_end)
        return true;
    c->mark_size = 0;
    return !(be32toh(mark) & LAST_FRAGMENT) || reply_to(service, c, buffer);
}

static void hang_up(Connection *c) {
    close(c->socket);
    free(c->message);
    free(c->unsent);
}

/* When there are too many, the quietest goes. NFS clients connect again by themselves. */
static size_t welcome(int listener, Connection *connections, size_t count, uint64_t turn) {
    const int socket = accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    size_t place = count;
    if (socket < 0)
        return count;
    setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (count == MOST_CONNECTIONS) {
        for (size_t i = place = 0; i < count; i++)
            place = connections[i].last_heard < connections[place].last_heard ? i : place;
        hang_up(&connections[place]);
    }
    connections[place] = (Connection){.socket = socket, .last_heard = turn};
    return count + (place == count);
}

void transport_serve(const Service *service, int listener, int stop) {
    static Connection connections[MOST_CONNECTIONS];
    static _Alignas(8) char buffer[MARK_BYTES + LONGEST_MESSAGE];
    struct pollfd waits[OTHER_WAITS + MOST_CONNECTIONS] = {{stop, POLLIN, 0},
                                                           {listener, POLLIN, 0}};
    size_t count = 0;
    int ready = 1;
    for (uint64_t turn = 0; !waits[0].revents && !service->g->is_broken; turn++) {
        for (size_t i = 0; i < count; i++)
            waits[OTHER_WAITS + i] =
                (struct pollfd){connections[i].socket, connections[i].unsent ? POLLOUT : POLLIN, 0};
        ready = poll(waits, OTHER_WAITS + count, gateway_tend(service->g, ready == 0));
        for (size_t i = count; ready > 0 && i-- > 0;) {
            Connection *c = &connections[i];
            if (!waits[OTHER_WAITS + i].revents)
                continue;
            c->last_heard = turn;
            if (!(c->unsent ? send_rest(c) : receive(service, c, buffer))) {
                hang_up(c);
                *c = connections[--count];
            }
        }
        if (ready > 0 && waits[1].revents)
            count = welcome(listener, connections, count, turn);
    }
    while (count > 0)
        hang_up(&connections[--count]);
}
