/* The connection stays in pipeline mode and never blocks: it reads while it writes, so neither side
 * can stall the other. Anything unexpected closes it, which the server takes as a rollback. */
#include "backends/postgres/connection.h"

#include <endian.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>

enum { USUAL_SILENCE_MS = 60000, SHORTEST_SILENCE_MS = 1000 };

static uint64_t longest_silence(const Connection *c) {
    const uint64_t timeout = c->address->timeoutMs;
    return timeout ? max64(timeout, SHORTEST_SILENCE_MS) : USUAL_SILENCE_MS;
}

void connection_close(Connection *c) {
    PQfinish(c->conn);
    c->conn = NULL;
    memset(c->is_prepared, 0, sizeof c->is_prepared);
}

static bool lose(Connection *c, tsp_Error *error) {
    dial_explain(c->conn, "the connection was lost", error);
    connection_close(c);
    return false;
}

static void name_statement(Statement statement, char name[16]) {
    snprintf(name, 16, "tsp%d", (int)statement);
}

static bool send_step(Connection *c, const Step *step) {
    static const int binary[MOST_PARAMETERS] = {1, 1, 1, 1};
    const char *values[MOST_PARAMETERS];
    int sizes[MOST_PARAMETERS];
    uint64_t numbers[MOST_PARAMETERS];
    char name[16];
    name_statement(step->statement, name);
    for (int i = 0; i < step->count; i++) {
        const Parameter *parameter = &step->parameters[i];
        numbers[i] = htobe64(parameter->number);
        values[i] = parameter->data ? parameter->data : (const void *)&numbers[i];
        sizes[i] = (int)(parameter->data ? parameter->size : sizeof *numbers);
    }
    return (!step->prepares ||
            PQsendPrepare(c->conn, name, statement_texts[step->statement], 0, NULL)) &&
           PQsendQueryPrepared(c->conn, name, step->count, values, sizes, binary, 1);
}

static bool await_result(Connection *c, PGresult **result, tsp_Error *error) {
    while (PQisBusy(c->conn)) {
        const int unsent = PQflush(c->conn);
        if (unsent >= 0 && !PQisBusy(c->conn))
            break;
        if (strstr(PQerrorMessage(c->conn), "out of memory")) /* libpq would stay busy for ever */
            return lose(c, error);
        if (unsent >= 0 &&
            !dial_wait(c->conn, unsent ? POLLIN | POLLOUT : POLLIN, longest_silence(c))) {
            connection_close(c);
            return error_set(error, tsp_Failure_IO, "the server has not answered in %" PRIu64 " ms",
                             longest_silence(c));
        }
        if (unsent < 0 || !PQconsumeInput(c->conn))
            return lose(c, error);
    }
    *result = PQgetResult(c->conn);
    return true;
}

static tsp_Failure code_of(const char *state) {
    static const struct {
        const char *prefix;
        tsp_Failure code;
    } codes[] = {{"42P01", tsp_Failure_NOT_FOUND},   {"42501", tsp_Failure_DENIED},
                 {"3F000", tsp_Failure_DENIED},      {"25006", tsp_Failure_READ_ONLY},
                 {"53100", tsp_Failure_STORE_FULL},  {"55P03", tsp_Failure_LOCKED},
                 {"23505", tsp_Failure_EXISTS},      {"22", tsp_Failure_ERROR},
                 {"XX001", tsp_Failure_CORRUPT},     {"XX002", tsp_Failure_CORRUPT},
                 {"42883", tsp_Failure_UNSUPPORTED}, {"0A000", tsp_Failure_UNSUPPORTED}};
    for (size_t i = 0; i < COUNT_OF(codes); i++)
        if (strncmp(state, codes[i].prefix, strlen(codes[i].prefix)) == 0)
            return codes[i].code;
    return tsp_Failure_IO;
}

static uint64_t get_number(const PGresult *result, int row) {
    uint64_t number = 0;
    if (PQgetlength(result, row, 0) == sizeof number)
        memcpy(&number, PQgetvalue(result, row, 0), sizeof number);
    return be64toh(number);
}

static bool take_rows(Step *step, const PGresult *result, tsp_Error *error) {
    step->rows = (size_t)PQntuples(result);
    for (int row = 0; row < PQntuples(result); row++) {
        step->greatest = max64(step->greatest, get_number(result, row));
        if (step->taker && !step->taker->take(step->taker,
                                              &(Item){get_number(result, row),
                                                      (const uint8_t *)PQgetvalue(result, row, 1),
                                                      (size_t)PQgetlength(result, row, 1)},
                                              error))
            return false;
    }
    return true;
}

typedef enum { SUCCEEDED, FAILED, BROKE } Answer;

/* Reads one command's result, and the NULL after it. Without a step it only passes over them. */
static Answer read_answer(Connection *c, Step *step, tsp_Error *error) {
    PGresult *result, *end = NULL;
    tsp_Error ignored;
    if (!await_result(c, &result, error))
        return BROKE;
    const ExecStatusType status = PQresultStatus(result);
    const char *state = PQresultErrorField(result, PG_DIAG_SQLSTATE);
    Answer answer = FAILED;
    if (status == PGRES_COMMAND_OK || status == PGRES_TUPLES_OK) {
        answer = step && take_rows(step, result, error) ? SUCCEEDED : FAILED;
    } else if (status == PGRES_FATAL_ERROR && state) {
        const char *message = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
        snprintf(c->state, sizeof c->state, "%s", state);
        error_set(step ? error : &ignored, code_of(state), "the server says: %s",
                  message ? message : state);
    } else if (status != PGRES_PIPELINE_ABORTED) {
        answer = BROKE;
    }
    PQclear(result);
    if (answer != BROKE && !await_result(c, &end, error))
        return BROKE;
    PQclear(end);
    if (answer != BROKE && !end)
        return answer;
    lose(c, error);
    return BROKE;
}

static bool read_sync(Connection *c, tsp_Error *error) {
    PGresult *result;
    if (!await_result(c, &result, error))
        return false;
    const bool is_sync = PQresultStatus(result) == PGRES_PIPELINE_SYNC;
    PQclear(result);
    return is_sync || lose(c, error);
}

/* Steps with takers come last, since the server runs on even if the taker fails. */
bool connection_run(Connection *c, Step *steps, size_t count, tsp_Error *error) {
    bool is_sent[STATEMENTS] = {false}, ok = true;
    c->state[0] = '\0';
    c->failed_step = 0;
    if (!c->conn)
        return error_set(error, tsp_Failure_IO, "the connection was lost");
    for (size_t i = 0; i < count; i++) {
        const Statement statement = steps[i].statement;
        steps[i].prepares = !c->is_prepared[statement] && !is_sent[statement];
        is_sent[statement] = true;
        if (statement != SQL_NOTHING && !send_step(c, &steps[i]))
            return lose(c, error);
    }
    if (!PQpipelineSync(c->conn))
        return lose(c, error);
    for (size_t i = 0; i < count; i++) {
        const bool is_real = steps[i].statement != SQL_NOTHING;
        for (int commands = is_real + (is_real && steps[i].prepares); commands > 0; commands--) {
            const Answer answer = read_answer(c, ok ? &steps[i] : NULL, error);
            if (answer == BROKE)
                return false;
            ok = answer == SUCCEEDED;
            c->is_prepared[steps[i].statement] |= ok;
        }
        c->failed_step += ok;
    }
    return read_sync(c, error) && ok;
}

Statement connection_ending(const Connection *c) {
    return c->conn && PQtransactionStatus(c->conn) != PQTRANS_IDLE ? SQL_ROLLBACK : SQL_NOTHING;
}

void connection_end(Connection *c) {
    Step step = {.statement = connection_ending(c)};
    if (step.statement != SQL_NOTHING && !connection_run(c, &step, 1, &(tsp_Error){0}))
        connection_close(c);
}

static void ignore_notice(void *context, const char *message) {
    (void)context, (void)message;
}

/* A lock gives up just before the client would. Keepalives free what a dead machine holds. The
 * others keep the planner on the index, however small the table was when it planned; a server may
 * lack any of those. */
static bool configure(Connection *c, tsp_Error *error) {
    char wait[24];
    snprintf(wait, sizeof wait, "%" PRIu64, min64(longest_silence(c) / 5 * 4, INT32_MAX));
    Step steps[] = {{SQL_SET, 2, {TEXT("synchronous_commit"), TEXT("off")}, .rows = 0},
                    {SQL_SET, 2, {TEXT("lock_timeout"), TEXT(wait)}, .rows = 0},
                    {SQL_SET, 2, {TEXT("tcp_keepalives_idle"), TEXT("30")}, .rows = 0},
                    {SQL_SET, 2, {TEXT("tcp_keepalives_interval"), TEXT("5")}, .rows = 0},
                    {SQL_SET, 2, {TEXT("enable_seqscan"), TEXT("off")}, .rows = 0},
                    {SQL_SET, 2, {TEXT("enable_bitmapscan"), TEXT("off")}, .rows = 0},
                    {SQL_SET, 2, {TEXT("jit"), TEXT("off")}, .rows = 0},
                    {SQL_SET, 2, {TEXT("plan_cache_mode"), TEXT("force_generic_plan")}, .rows = 0}};
    if (c->address->sync)
        steps[0] = (Step){.statement = SQL_REQUIRE_SYNC};
    if (connection_run(c, steps, COUNT_OF(steps), error))
        return true;
    for (size_t i = 0; c->conn && i < COUNT_OF(steps); i++)
        connection_run(c, &steps[i], 1, error);
    return c->conn != NULL;
}

bool connection_open(Connection *c, bool *is_new, tsp_Error *error) {
    /* An idle server says nothing but goodbye. */
    if (c->conn && poll(&(struct pollfd){PQsocket(c->conn), POLLIN, 0}, 1, 0) != 0)
        for (int i = 0; c->conn && i < 2; i++)
            if (!PQconsumeInput(c->conn))
                connection_close(c);
    *is_new = !c->conn;
    if (c->conn)
        return true;
    c->conn = dial(c->address, error);
    if (!c->conn)
        return false;
    PQsetNoticeProcessor(c->conn, ignore_notice, NULL);
    if (PQsetnonblocking(c->conn, true) != 0 || !PQenterPipelineMode(c->conn))
        return lose(c, error);
    return configure(c, error);
}
