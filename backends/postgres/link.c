#include "backends/postgres/link.h"

#include "support/invariant.h"
#include "support/lock.h"

/* A killed client's lock lasts until the server notices. */
enum { GRACE_MS = 200, MOST_ATTEMPTS = 4, TUNING_STEPS = 2 };
enum { RECEIPT_STEP = LINK_OPENING_STEPS - 1 };

static void link_check(const Link *link) {
    INVARIANT(!link->is_twin || (!link->is_draft && !link->receipt));
    INVARIANT(!link->lease || link->has_log);
    INVARIANT(!link->is_staging || !link->connection.is_parked);
}

bool link_run_on_id(Link *link, Statement statement, uint64_t id, size_t *rows, tsp_Error *error) {
    Step step = {statement, 1, {NUMBER(id)}, .rows = 0};
    const bool ok = connection_run(&link->connection, &step, 1, error);
    *rows = step.rows;
    return ok;
}

bool link_take_lock(Link *link, Statement statement, uint64_t id, tsp_Error *error) {
    const uint64_t deadline = lock_deadline(max64(link->connection.address->timeoutMs, GRACE_MS));
    size_t rows = 0;
    while (rows == 0) {
        if (!link_run_on_id(link, statement, id, &rows, error))
            return link->connection.conn && error->code == tsp_Failure_UNSUPPORTED;
        if (rows == 0 && !lock_wait(deadline))
            return error_set(error, tsp_Failure_LOCKED, "%s",
                             statement == SQL_SHARE
                                 ? "the store is being replaced, upgraded or deleted"
                                 : "the store is open elsewhere");
    }
    link->has_locks = true;
    return true;
}

bool link_connect(Link *link, tsp_Error *error) {
    bool is_new;
    size_t rows;
    if (!connection_open(&link->connection, &is_new, error))
        return false;
    return !is_new || !link->id || link->is_twin ||
           link_run_on_id(link, SQL_SHARE, link->id, &rows, error) || link->connection.conn;
}

void link_end(void *state) {
    Link *link = state;
    link->is_staging = false;
    connection_end(&link->connection);
}

bool link_plan_opening(Link *link, Statement begin, Step steps[LINK_OPENING_STEPS],
                       tsp_Error *error) {
    const bool writes = begin == SQL_BEGIN_WRITING, carries_on = writes && link->is_staging;
    RUN_CHECK(link_check(link));
    link->is_staging = false;
    if (!carries_on && !link_connect(link, error))
        return false;
    steps[0] = (Step){.statement = carries_on ? SQL_NOTHING : connection_ending(&link->connection)};
    steps[1] = (Step){.statement = carries_on ? SQL_NOTHING : begin};
    steps[2] = (Step){.statement = writes ? SQL_LIMIT_IDLING : SQL_NOTHING};
    steps[RECEIPT_STEP] = (Step){writes && link->receipt ? SQL_FIND_RECEIPT : SQL_NOTHING,
                                 2,
                                 {NUMBER(link->id), NUMBER(link->receipt)},
                                 .rows = 0};
    if (begin == SQL_NOTHING && link->connection.is_pooled) { /* so the steps get a transaction */
        steps[0].statement = SQL_NOTHING;
        connection_end(&link->connection);
    }
    return true;
}

bool link_run_opening(Link *link, Step *steps, size_t count, tsp_Error *error) {
    if (!connection_run(&link->connection, steps, count, error)) {
        link_evict_stalled(link);
        return false;
    }
    bool has_head = false;
    for (size_t i = LINK_OPENING_STEPS; i < count; i++)
        has_head |= steps[i].has_head;
    return (has_head || link_is_gone(error)) &&
           (steps[RECEIPT_STEP].statement == SQL_NOTHING || steps[RECEIPT_STEP].rows > 0 ||
            remote_has_forgotten(error));
}

Outcome link_failed_commit(Link *link, const Step *commit, tsp_Error *error) {
    const Connection *c = &link->connection;
    if (commit->has_run || !connection_has_aborted(c))
        return OUTCOME_LOST;
    if (strcmp(c->state, "40001") == 0 || strcmp(c->state, "40P01") == 0)
        error->code = c->state[2] == 'P' ? tsp_Failure_DEADLOCK : tsp_Failure_CONFLICT;
    link_evict_stalled(link);
    return OUTCOME_FAILED;
}

void link_evict_stalled(Link *link) {
    size_t rows;
    if (strcmp(link->connection.state, "55P03") != 0)
        return;
    link_end(link);
    link_run_on_id(link, link->has_log ? SQL_EVICT_STALLED_FROM_LOG : SQL_EVICT_STALLED, link->id,
                   &rows, &(tsp_Error){0});
}

void link_drop_lease(Link *link) {
    Step step = {SQL_REMOVE_LEASE, 2, {NUMBER(link->id), NUMBER(link->lease)}, .rows = 0};
    if (link->lease && !link->cannot_lease)
        connection_run(&link->connection, &step, 1, &(tsp_Error){0});
    link->lease = 0;
}

bool link_create_tables(Link *link, Step *steps, size_t count, bool may_add_schema,
                        tsp_Error *error) {
    for (int attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
        if (connection_run(&link->connection, steps,
                           attempt + 1 < MOST_ATTEMPTS ? count : count - TUNING_STEPS, error) ||
            strcmp(link->connection.state, "42P07") == 0)
            return true;
        if (error->code == tsp_Failure_DENIED && !may_add_schema)
            return error_prefix(error, "the role needs CREATE on the schema of tsp_values");
        if (error->code == tsp_Failure_DENIED)
            connection_run(&link->connection, &(Step){.statement = SQL_CREATE_SCHEMA}, 1,
                           &(tsp_Error){0});
    }
    return error->code == tsp_Failure_DENIED &&
           error_prefix(error, "the role needs CREATE on the database or on a schema");
}

bool link_commit_catalog(Link *link, tsp_Error *error) {
    if (connection_run(&link->connection, &(Step){.statement = SQL_COMMIT}, 1, error))
        return true;
    error->code = tsp_Failure_COMMIT_UNKNOWN;
    return error_prefix(error, "it may or may not be done; open the store to see");
}

bool link_is_gone(tsp_Error *error) {
    return error_set(error, tsp_Failure_NOT_FOUND, "there is no such store");
}
