/* Invariant: a segment goes only when every transaction with a record in it has ended, and those
 * that committed are durable in the base. */
#include "servers/bags/checkpoint.h"

#include "servers/bags/workers.h"

#include <inttypes.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

/* A transaction that keeps this much of the others' log, beyond its own size, is ended. */
#define MOST_PINNED_BYTES (UINT64_C(1) << 30)

enum { WORTH_RECLAIMING = 8 << 10 };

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

/* Once for each segment that is added. */
static void report_growth(Server *server) {
    const uint64_t last = SEGMENT_OF(log_end(&server->log));
    if (last != server->reported_segment)
        events_error(&server->events,
                     "no checkpoint can be made while a worker is dead, and the log has grown to "
                     "%" PRIu64 " segments; mend the cause, and restart",
                     last - server->log.first_segment + 1);
    server->reported_segment = last;
}

bool checkpoint_run(Server *server) {
    tsp_Error error;
    pthread_mutex_lock(&server->checkpointing);
    const Position kept = oldest_in_use(server);
    const bool is_flushed = workers_flush_all(server);
    const bool ok = is_flushed && log_discard(&server->log, kept, &error);
    if (!is_flushed)
        report_growth(server);
    pthread_mutex_unlock(&server->checkpointing);
    if (is_flushed && !ok)
        events_error(&server->events, "a checkpoint has failed: %s", error.message);
    return ok;
}

void checkpoint_reclaim(Server *server) {
    if (log_room(&server->log) >= WORTH_RECLAIMING)
        log_rotate(&server->log, &(tsp_Error){0}); /* if not, the older segments can still go */
    checkpoint_run(server);
}

/* The log's files are still open, so a checkpoint can save the commits that they hold. */
static bool rescue_if_displaced(Server *server) {
    tsp_Error error;
    if (!log_is_displaced(&server->log, &error))
        return false;
    events_error(&server->events, "%s", error.message);
    server->has_failed = true;
    if (!log_rotate(&server->log, &error))
        events_error(&server->events, "%s", error.message);
    return true;
}

void *checkpoint_work(void *context) {
    Server *server = context;
    tsp_Error error;
    for (bool is_rescued = false;;) {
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
        is_rescued = is_rescued || rescue_if_displaced(server);
        if (is_stopping)
            return NULL;
        checkpoint_run(server);
    }
}
