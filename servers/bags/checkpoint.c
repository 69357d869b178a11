/* Invariant: a segment goes only when every transaction with a record in it has ended, and those
 * that committed are durable in the base. */
#include "servers/bags/checkpoint.h"

#include "servers/bags/workers.h"

#include <sys/eventfd.h>
#include <sys/socket.h>

/* A transaction that keeps this much of the others' log, beyond its own size, is ended. */
#define MOST_PINNED_BYTES (UINT64_C(1) << 30)

void checkpoint_notify(void *context) {
    Server *server = context;
    pthread_mutex_lock(&server->mutex);
    server->log_has_news = true;
    pthread_cond_broadcast(&server->changed);
    pthread_mutex_unlock(&server->mutex);
}

static Position start_of(const Session *session, const Transaction *transaction, Position end) {
    const Position start = transaction->log_start;
    const uint64_t segments = start > 1 && start < end ? SEGMENT_OF(end) - SEGMENT_OF(start) : 0;
    if (segments * session->server->log.segment_bytes >
        MOST_PINNED_BYTES + session->server->log.segment_bytes + 4 * transaction->log_bytes)
        shutdown(session->socket, SHUT_RDWR);
    return start ? start : end;
}

static Position oldest_in_use(Server *server) {
    const Position end = log_end(&server->log);
    Position oldest = end;
    pthread_mutex_lock(&server->mutex);
    for (const Session *session = server->sessions; session; session = session->next)
        oldest = min64(oldest, min64(start_of(session, &session->transaction, end),
                                     start_of(session, &session->single, end)));
    pthread_mutex_unlock(&server->mutex);
    return oldest;
}

bool checkpoint_run(Server *server) {
    tsp_Error error;
    pthread_mutex_lock(&server->checkpointing);
    const Position kept = oldest_in_use(server);
    const bool is_flushed = workers_flush_all(server);
    const bool ok = is_flushed && log_discard(&server->log, kept, &error);
    pthread_mutex_unlock(&server->checkpointing);
    if (is_flushed && !ok)
        events_error(&server->events, "a checkpoint has failed: %s", error.message);
    return ok;
}

void *checkpoint_work(void *context) {
    Server *server = context;
    tsp_Error error;
    for (;;) {
        pthread_mutex_lock(&server->mutex);
        while (!server->log_has_news && !server->is_stopping)
            pthread_cond_wait(&server->changed, &server->mutex);
        const bool is_stopping = server->is_stopping;
        server->log_has_news = false;
        pthread_mutex_unlock(&server->mutex);
        if (log_is_broken(&server->log, &error)) {
            events_error(&server->events, "%s; the server stops, and will recover at its next boot",
                         error.message);
            server->has_failed = true;
            eventfd_write(server->stop_signal, 1);
            return NULL;
        }
        if (is_stopping)
            return NULL;
        checkpoint_run(server);
    }
}
