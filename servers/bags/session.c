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

enum { READ_BYTES = 16384, LONGEST_STALL_SECONDS = 30 };

/* With these, a buffer that doubles as it grows stays small. */
enum { FULL_OUTPUT = SMALL_BUFFER / 2, SMALL_REQUEST = SMALL_BUFFER / 2 - READ_BYTES };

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
    if (out->capacity > SMALL_BUFFER)
        array_free(out);
    budget_repay(&session->reply_loan);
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
    const bool may_write =
        is_known && rights_may_write(&server->writers, socket, peer.uid, peer.gid);
    pthread_mutex_lock(&server->mutex);
    const bool is_welcome =
        is_known && server->session_count < min64(descriptor_share(MOST_CLIENTS, 2),
                                                  budget_most_clients(&server->budget));
    if (is_welcome) {
        *session = (Session){server,
                             NULL,
                             server->sessions,
                             socket,
                             peer.uid,
                             peer.pid,
                             ++server->last_session,
                             may_write,
                             .transaction.loan.budget = &server->budget,
                             .single.loan.budget = &server->budget,
                             .request_loan.budget = &server->budget,
                             .reply_loan.budget = &server->budget,
                             .plan_loan.budget = &server->budget,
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
    bag_fail(&error, BUSY, "the server has too many clients for its memory or descriptors");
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
    budget_repay(&session->request_loan);
    budget_repay(&session->reply_loan);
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
    if (!array_reserve(in, READ_BYTES))
        return false;
    if (!wire_await(session->socket, LONGEST_STALL_SECONDS * 1000))
        return session->has_greeted && in->count == 0;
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

/* Drops some bytes from the start, and with them any large buffer. */
static bool consume(Session *session, Buffer *in, size_t size) {
    Buffer rest = {0};
    in->count -= size;
    memmove(in->items, in->items + size, in->count);
    if (in->capacity > SMALL_BUFFER) {
        if (in->count > 0 && !buffer_append(&rest, in->items, in->count))
            return false;
        array_free(in);
        *in = rest;
    }
    budget_repay(&session->request_loan);
    return true;
}

/* The rest of a large request is read once there is memory for it; or else it is passed over. */
static bool admit(Session *session, Buffer *in, Buffer *out) {
    const uint64_t size = in->count >= REQUEST_BYTES ? wire_get_request(in->items).size : 0;
    tsp_Error error;
    if (size <= SMALL_REQUEST || session->request_loan.bytes > 0)
        return true;
    session->idle_since = 0;
    const bool is_lent =
        budget_borrow(&session->request_loan, size, session_patience_ms(session), &error);
    session->idle_since = clock_ms();
    if (is_lent)
        return true;
    uint64_t left = REQUEST_BYTES + size;
    while (in->count < left) {
        left -= in->count;
        in->count = 0;
        if (!receive(session, in) || in->count == 0)
            return false;
    }
    session->last_has_failed = true;
    return consume(session, in, left) && requests_refuse(out, &error) && send_all(session, out);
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
        at += REQUEST_BYTES + (size_t)request.size;
        session->has_more_input = at < in->count;
        ok = requests_serve(session, &request, out) &&
             (out->count < FULL_OUTPUT || send_all(session, out));
    }
    return (at == 0 && ok) || (send_all(session, out) && ok && consume(session, in, at));
}

/* Returns once it needs more bytes. */
static bool serve_what_has_come(Session *session, Buffer *in, Buffer *out) {
    do {
        if (!serve_all(session, in, out) || !admit(session, in, out))
            return false;
    } while (in->count >= REQUEST_BYTES &&
             in->count - REQUEST_BYTES >= wire_get_request(in->items).size);
    return true;
}

void *session_run(void *context) {
    Session *session = context;
    Buffer in = {0}, out = {0};
    while (!session->stops_server && receive(session, &in) &&
           serve_what_has_come(session, &in, &out))
        continue;
    if (session->stops_server)
        eventfd_write(session->server->stop_signal, 1);
    array_free(&in);
    array_free(&out);
    session_free(session);
    return NULL;
}
