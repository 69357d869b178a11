/* A pooler may give the server's connection to another client whenever that is outside a
 * transaction, and a client cannot find out whether it will. So behind one:
 * 1. Every round trip ends inside a transaction, until the last. Each of ours ends AND CHAIN, which
 *    parks the connection in an empty one that holds no snapshot. A COMMIT that fails would leave
 *    none, so it ends the session instead.
 * 2. Prepared statements and advisory locks are removed before the last transaction ends. If we
 *    hang up sooner, the pooler finds a transaction open, and closes the server's connection.
 * 3. Settings are local to each transaction.
 */
#include "backends/postgres/connection.h"

#include "support/invariant.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>

enum { NUMBER_TEXT_BYTES = 24, MOST_POOLED_STEPS = 2 };

static void connection_check(const Connection *c) {
    INVARIANT(!c->conn || !c->is_pooled || PQtransactionStatus(c->conn) != PQTRANS_IDLE);
    INVARIANT(!c->is_parked || (c->is_pooled && PQtransactionStatus(c->conn) == PQTRANS_INTRANS));
    INVARIANT(c->conn || !c->state[0]);
}

/* A lock gives up just before the client would. */
static Parameter lock_wait_of(const Connection *c, char text[NUMBER_TEXT_BYTES]) {
    snprintf(text, NUMBER_TEXT_BYTES, "%" PRIu64,
             min64(pipeline_longest_silence(c) / 5 * 4, INT32_MAX));
    return TEXT(text);
}

/* Writes what stands for a step behind a pooler. The step's results are those of the last. */
static void translate(const Connection *c, const Step *step, Parameter lock_wait,
                      Step pooled[MOST_POOLED_STEPS]) {
    const Statement statement = step->statement;
    pooled[0] = (Step){.statement = SQL_NOTHING};
    pooled[1] = *step;
    if (statement == SQL_BEGIN_READING || statement == SQL_BEGIN_WRITING) {
        pooled[0].statement = statement == SQL_BEGIN_READING ? SQL_SET_READING : SQL_SET_WRITING;
        pooled[1] =
            (Step){SQL_SET_LOCALLY, 2, {lock_wait, NUMBER(c->address->sync != 0)}, .rows = 0};
    } else if (statement == SQL_COMMIT) {
        pooled[0].statement = SQL_EXIT_ON_ERROR;
        pooled[1].statement = SQL_COMMIT_AND_CHAIN;
    } else if (statement == SQL_ROLLBACK) {
        pooled[1].statement = SQL_ROLLBACK_AND_CHAIN;
    }
}

/* The last step that begins or ends a transaction, or SQL_NOTHING. */
static Statement last_boundary(const Step *steps, size_t count) {
    while (count-- > 0)
        if (steps[count].statement >= SQL_BEGIN_READING && steps[count].statement <= SQL_ROLLBACK)
            return steps[count].statement;
    return SQL_NOTHING;
}

static bool run_behind_pooler(Connection *c, Step *steps, size_t count, Step *pooled,
                              tsp_Error *error) {
    char text[NUMBER_TEXT_BYTES];
    const Parameter lock_wait = lock_wait_of(c, text);
    const Statement boundary = last_boundary(steps, count);
    const bool is_bare = c->is_parked && boundary == SQL_NOTHING;
    const Step around[] = {{.statement = is_bare ? SQL_BEGIN_WRITING : SQL_NOTHING},
                           {.statement = is_bare ? SQL_COMMIT : SQL_NOTHING}};
    for (size_t i = 0; i < count + COUNT_OF(around); i++)
        translate(c, i == 0 || i > count ? &around[i > 0] : &steps[i - 1], lock_wait,
                  pooled + i * MOST_POOLED_STEPS);
    const bool ok = pipeline_run(c, pooled, (count + COUNT_OF(around)) * MOST_POOLED_STEPS, error);
    for (size_t i = 0; i < count; i++) {
        const Step *result = &pooled[(i + 2) * MOST_POOLED_STEPS - 1];
        steps[i].has_run = result->has_run;
        steps[i].has_head = result->has_head;
        steps[i].rows = result->rows;
        steps[i].greatest = result->greatest;
    }
    if (c->conn && PQtransactionStatus(c->conn) == PQTRANS_IDLE)
        pipeline_close(c); /* the session may be another client's by now */
    c->is_parked = c->conn && ok && (is_bare || boundary == SQL_COMMIT || boundary == SQL_ROLLBACK);
    if (is_bare && !ok && c->conn) {
        char state[sizeof c->state];
        memcpy(state, c->state, sizeof state);
        c->is_parked =
            pipeline_run(c, &(Step){.statement = SQL_ROLLBACK_AND_CHAIN}, 1, &(tsp_Error){0});
        if (c->is_parked)
            memcpy(c->state, state, sizeof state);
        else
            pipeline_close(c);
    }
    return ok;
}

bool connection_run(Connection *c, Step *steps, size_t count, tsp_Error *error) {
    if (!c->is_pooled)
        return pipeline_run(c, steps, count, error);
    Step *pooled = calloc((count + 2) * MOST_POOLED_STEPS, sizeof *pooled);
    const bool ok =
        pooled ? run_behind_pooler(c, steps, count, pooled, error) : error_memory(error);
    if (!pooled)
        pipeline_close(c);
    free(pooled);
    RUN_CHECK(connection_check(c));
    return ok;
}

bool connection_has_aborted(const Connection *c) {
    return c->state[0] && PQtransactionStatus(c->conn) == PQTRANS_INERROR;
}

Statement connection_ending(const Connection *c) {
    return c->conn && !c->is_parked && PQtransactionStatus(c->conn) != PQTRANS_IDLE ? SQL_ROLLBACK
                                                                                    : SQL_NOTHING;
}

void connection_end(Connection *c) {
    Step step = {.statement = connection_ending(c)};
    if (step.statement != SQL_NOTHING && !connection_run(c, &step, 1, &(tsp_Error){0}))
        pipeline_close(c);
}

/* If the pooler has renamed our statements this fails, and we hang up inside the transaction. */
static void leave_pool(Connection *c) {
    Step steps[STATEMENTS];
    size_t count = 0;
    for (Statement statement = 0; statement < STATEMENTS; statement++)
        if (c->is_prepared[statement])
            steps[count++] = (Step){SQL_DEALLOCATE, 0, {NUMBER(statement)}, .rows = 0};
    steps[count++] = (Step){.statement = SQL_LEAVE};
    pipeline_run(c, steps, count, &(tsp_Error){0});
}

/* The locks are released here, since the server would do so only some time after we hang up. */
void connection_close(Connection *c) {
    connection_end(c);
    if (pipeline_run(c, &(Step){.statement = SQL_RELEASE_ALL}, 1, &(tsp_Error){0}) && c->is_pooled)
        leave_pool(c);
    pipeline_close(c);
}

/* A session that is ours alone keeps its settings. Keepalives free what a dead machine holds. The
 * others keep the planner on the index, however small the table was when it planned; a server may
 * lack any of those. */
static bool configure(Connection *c, tsp_Error *error) {
    char text[NUMBER_TEXT_BYTES];
    Step steps[] = {
        {.statement = SQL_ROLLBACK},
        {SQL_SET, 2, {TEXT("synchronous_commit"), TEXT("off")}, .rows = 0},
        {SQL_SET, 2, {TEXT("lock_timeout"), lock_wait_of(c, text)}, .rows = 0},
        {SQL_SET, 2, {TEXT("default_transaction_isolation"), TEXT("read committed")}, .rows = 0},
        {SQL_SET, 2, {TEXT("tcp_keepalives_idle"), TEXT("30")}, .rows = 0},
        {SQL_SET, 2, {TEXT("tcp_keepalives_interval"), TEXT("5")}, .rows = 0},
        {SQL_SET, 2, {TEXT("enable_seqscan"), TEXT("off")}, .rows = 0},
        {SQL_SET, 2, {TEXT("enable_bitmapscan"), TEXT("off")}, .rows = 0},
        {SQL_SET, 2, {TEXT("jit"), TEXT("off")}, .rows = 0},
        {SQL_SET, 2, {TEXT("plan_cache_mode"), TEXT("force_generic_plan")}, .rows = 0}};
    if (c->address->sync)
        steps[1] = (Step){.statement = SQL_REQUIRE_SYNC};
    if (pipeline_run(c, steps, COUNT_OF(steps), error))
        return true;
    for (size_t i = 0; c->conn && i < COUNT_OF(steps); i++)
        pipeline_run(c, &steps[i], 1, error);
    return c->conn != NULL;
}

/* A pooler greets each client with a made-up number for its server process. One that pools by the
 * statement hangs up here, at the first open transaction. */
static bool greet(Connection *c, tsp_Error *error) {
    Step steps[] = {{.statement = SQL_BEGIN_WRITING}, {.statement = SQL_SERVER_PROCESS}};
    if (!pipeline_run(c, steps, COUNT_OF(steps), error))
        return strstr(error->message, "statement pooling") &&
               error_set(error, tsp_Failure_UNSUPPORTED,
                         "statement pooling cannot work, as it allows no transactions; set the "
                         "pooler's pool_mode to session or transaction");
    c->is_pooled = steps[1].greatest != (uint64_t)PQbackendPID(c->conn);
    return c->is_pooled ? connection_run(c, &(Step){.statement = SQL_ROLLBACK}, 1, error)
                        : configure(c, error);
}

bool connection_open(Connection *c, bool *is_new, tsp_Error *error) {
    /* An idle server says nothing but goodbye. */
    if (c->conn && poll(&(struct pollfd){PQsocket(c->conn), POLLIN, 0}, 1, 0) != 0)
        for (int i = 0; c->conn && i < 2; i++)
            if (!PQconsumeInput(c->conn))
                pipeline_close(c);
    *is_new = !c->conn;
    if (c->conn || (pipeline_open(c, error) && greet(c, error)))
        return true;
    pipeline_close(c);
    return false;
}
