#include "servers/bags/session.h"

#include "servers/bags/locks.h"
#include "servers/bags/requests.h"
#include "servers/bags/shrink.h"
#include "servers/bags/transaction.h"
#include "support/clock.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

enum {
    READ_BYTES = 16384,
    FULL_OUTPUT = 256 << 10,
    KEPT_BYTES = 2 << 20,
    LONGEST_STALL_SECONDS = 30
};

static bool send_all(Session *session, Buffer *out) {
    session->idle_since = clock_ms();
    for (size_t sent = 0; sent < out->count;) {
        const ssize_t count = TEMP_FAILURE_RETRY(
            send(session->socket, out->items + sent, out->count - sent, MSG_NOSIGNAL));
        if (count < 0)
            return false;
        sent += (size_t)count;
    }
    out->count = 0;
    if (out->capacity > KEPT_BYTES)
        array_free(out);
    return true;
}

Session *session_new(Server *server, int socket) {
    struct ucred peer;
    Session *session = malloc(sizeof *session);
    const bool is_known = session && getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer,
                                                &(socklen_t){sizeof peer}) == 0;
    const struct timeval stall = {LONGEST_STALL_SECONDS, 0};
    setsockopt(socket, SOL_SOCKET, SO_SNDTIMEO, &stall, sizeof stall);
    setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &stall, sizeof stall);
    pthread_mutex_lock(&server->mutex);
    const bool is_welcome = is_known && server->session_count < descriptor_share(MOST_CLIENTS, 2);
    if (is_welcome) {
        *session = (Session){server,
                             NULL,
                             server->sessions,
                             socket,
                             peer.uid,
                             peer.pid,
                             .granted = PTHREAD_COND_INITIALIZER};
        session->transaction.session = session->single.session = session;
        if (server->sessions)
            server->sessions->previous = session;
        server->sessions = session;
        server->session_count++;
    }
    pthread_mutex_unlock(&server->mutex);
    if (is_welcome)
        return session;
    Buffer out = {0};
    tsp_Error error;
    bag_fail(&error, BUSY, "the server has too many clients");
    if (requests_refuse(&out, &error))
        send(socket, out.items, out.count, MSG_NOSIGNAL | MSG_DONTWAIT);
    array_free(&out);
    close(socket);
    free(session);
    return NULL;
}

/* Once it is unlisted the server may be gone. */
void session_free(Session *session) {
    Server *server = session->server;
    transaction_abort(&session->transaction);
    shrink_forget(session);
    locks_drop_holds(session);
    events_note(&server->events, "uid %d pid %d: disconnected", (int)session->user,
                (int)session->process);
    pthread_mutex_lock(&server->mutex);
    *(session->previous ? &session->previous->next : &server->sessions) = session->next;
    if (session->next)
        session->next->previous = session->previous;
    close(session->socket);
    free(session);
    if (--server->session_count == 0)
        pthread_cond_broadcast(&server->changed);
    pthread_mutex_unlock(&server->mutex);
}

/* The buffer grows only as the bytes really come. A client may rest only between its messages. */
static bool receive(const Session *session, Buffer *in) {
    if (in->count == 0 && in->capacity > KEPT_BYTES)
        array_free(in);
    if (!array_reserve(in, READ_BYTES))
        return false;
    const ssize_t got = TEMP_FAILURE_RETRY(
        recv(session->socket, in->items + in->count, in->capacity - in->count, 0));
    in->count += got > 0 ? (size_t)got : 0;
    return got > 0 || (got < 0 && errno == EAGAIN && session->has_greeted && in->count == 0);
}

static bool is_too_large(const Session *session, const Request *request, Buffer *out) {
    tsp_Error error;
    if (request->size <= (session->has_greeted ? tsp_MAX_ITEM_BYTES : 0))
        return false;
    bag_fail(&error, PACKET, "the message is too large, or is not of the bag protocol");
    requests_refuse(out, &error);
    return true;
}

/* Serves the whole requests that have come. Their replies go out together. */
static bool serve_all(Session *session, Buffer *in, Buffer *out) {
    size_t at = 0;
    bool ok = true;
    while (ok && in->count - at >= REQUEST_BYTES) {
        const Request request = wire_get_request(in->items + at);
        ok = !is_too_large(session, &request, out);
        if (!ok || in->count - at - REQUEST_BYTES < request.size)
            break;
        session->idle_since = 0;
        ok = requests_serve(session, &request, out) &&
             (out->count < FULL_OUTPUT || send_all(session, out));
        at += REQUEST_BYTES + (size_t)request.size;
    }
    in->count -= at;
    if (at > 0)
        memmove(in->items, in->items + at, in->count);
    return (at == 0 && ok) || (send_all(session, out) && ok);
}

void *session_run(void *context) {
    Session *session = context;
    Buffer in = {0}, out = {0};
    while (!session->stops_server && receive(session, &in) && serve_all(session, &in, &out))
        continue;
    if (session->stops_server)
        eventfd_write(session->server->stop_signal, 1);
    array_free(&in);
    array_free(&out);
    session_free(session);
    return NULL;
}
