/* A NOTIFY takes a lock on the whole database until its transaction has ended. So a writer sends
 * one only if somebody waits, and then in a transaction of its own, which needs no sync.
 *
 * 1. A waiter listens, shares the advisory lock WAITING, tests COMMITTING, and then looks at the
 *    store. Its lock goes with its session.
 * 2. A commit first shares COMMITTING, which it keeps, and tests WAITING. So it finds the waiter;
 * or the waiter finds it under way, or sees its entry. Commits test in turn, under the store's
 *    lock, and so do not take each other for waiters.
 * 3. A waiter relies on the bell only if it has found no commit under way or yet to be safe, and
 *    the store has a log: release 1.0.0 rings no bell.
 * 4. Nobody listens between calls. A session that reads no notifications would fill their queue.
 */
#include "backends/postgres/bell.h"

#include <poll.h>

Step bell_probe(const Link *link) {
    return (Step){
        link->has_locks ? SQL_FIND_WAITER : SQL_NOTHING, 1, {NUMBER(link->id)}, .rows = 0};
}

void bell_ring(Link *link, const Step *probe) {
    size_t rows;
    if (probe->rows > 0)
        link_run_on_id(link, SQL_NOTIFY, link->id, &rows, &(tsp_Error){0});
}

static bool has_rung(const Connection *c) {
    bool any = false;
    for (PGnotify *notice; c->conn && (notice = PQnotifies(c->conn)); any = true)
        PQfreemem(notice);
    return any;
}

/* A standby refuses. Behind a pooler no notification comes, as a transaction is always open. */
static void start_listening(Link *link) {
    Connection *c = &link->connection;
    if (c->is_listening || c->cannot_listen || c->is_pooled || !link->has_locks)
        return;
    connection_end(c);
    c->is_listening = connection_run(c, &(Step){SQL_LISTEN, 0, {NUMBER(link->id)}, .rows = 0}, 1,
                                     &(tsp_Error){0});
    c->cannot_listen = c->conn && !c->is_listening;
}

static bool peek(void *state, bool listens, Taker *taker, tsp_Error *error) {
    enum { WAIT = LINK_OPENING_STEPS, LULL, LAST, HEAD, LAST_SAFE, STEPS };
    Link *link = state;
    Connection *c = &link->connection;
    const Parameter id = NUMBER(link->id);
    Step steps[STEPS] = {
        [LAST] = {link->has_log ? SQL_LAST_ENTRY : SQL_NOTHING, 1, {id}, .rows = 0},
        [HEAD] = {SQL_READ_HEAD, 1, {id}, .taker = taker},
        [LAST_SAFE] = {link->has_log ? SQL_LAST_SAFE_ENTRY : SQL_NOTHING, 1, {id}, .taker = taker}};
    if (listens && !link_connect(link, error))
        return false;
    if (listens)
        start_listening(link);
    has_rung(c);
    if (!link_plan_opening(link, SQL_NOTHING, steps, error))
        return false;
    if (c->is_listening && !c->is_awaiting)
        steps[WAIT] = (Step){SQL_BEGIN_WAITING, 1, {id}, .rows = 0};
    if (c->is_listening && link->has_log)
        steps[LULL] = (Step){SQL_FIND_LULL, 1, {id}, .rows = 0};
    const bool ok = link_run_opening(link, steps, STEPS, error);
    c->is_awaiting |= c->conn && steps[WAIT].rows > 0;
    link->expects_bell =
        c->is_awaiting && steps[LULL].rows > 0 && steps[LAST].greatest <= steps[LAST_SAFE].greatest;
    return ok;
}

static bool doze(void *state, const Item *head, uint64_t most_ms, uint64_t pause_ms) {
    Link *link = state;
    Connection *c = &link->connection;
    struct pollfd socket = {PQsocket(c->conn), POLLIN, 0};
    (void)head;
    if (has_rung(c))
        return true;
    const int ready = poll(&socket, 1, (int)(link->expects_bell ? most_ms : pause_ms));
    if (ready > 0 && !PQconsumeInput(c->conn))
        pipeline_close(c);
    return ready >= 0;
}

static void stop(void *state) {
    Link *link = state;
    Connection *c = &link->connection;
    Step steps[] = {
        {.statement = SQL_UNLISTEN},
        {c->is_awaiting ? SQL_END_WAITING : SQL_NOTHING, 1, {NUMBER(link->id)}, .rows = 0}};
    if (c->is_listening && !connection_run(c, steps, COUNT_OF(steps), &(tsp_Error){0}))
        pipeline_close(c);
    c->is_listening = c->is_awaiting = false;
    has_rung(c);
}

const Watch bell_watch = {.needs_idle_link = true, .peek = peek, .doze = doze, .stop = stop};
