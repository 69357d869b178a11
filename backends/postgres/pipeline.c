/* The connection stays in pipeline mode and never blocks: it reads while it writes, so neither side
 * can stall the other. Anything unexpected closes it, which the server takes as a rollback. */
#include "backends/postgres/pipeline.h"

#include "support/file.h"

#include <endian.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>

enum { USUAL_SILENCE_MS = 60000, SHORTEST_SILENCE_MS = 1000, NAME_BYTES = 32 };

uint64_t pipeline_longest_silence(const Connection *c) {
    const uint64_t timeout = c->address->timeoutMs;
    return timeout ? max64(timeout, SHORTEST_SILENCE_MS) : USUAL_SILENCE_MS;
}

void pipeline_close(Connection *c) {
    PQfinish(c->conn);
    sockets_remove(&c->socket);
    *c = (Connection){.address = c->address};
}

static bool lose(Connection *c, tsp_Error *error) {
    dial_explain(c->conn, "the connection was lost", error);
    pipeline_close(c);
    return false;
}

/* The number that a pooler makes up for us keeps our names apart from any that others have left. */
static void name_statement(const Connection *c, Statement statement, char name[NAME_BYTES]) {
    snprintf(name, NAME_BYTES, "tsp%x_%d", (unsigned)PQbackendPID(c->conn), (int)statement);
}

/* The first two come last, and must leave no prepared statement themselves. */
static bool is_unprepared(Statement statement) {
    return statement == SQL_DEALLOCATE || statement == SQL_LEAVE || statement == SQL_LISTEN;
}

static bool send_unprepared(Connection *c, const Step *step) {
    char name[NAME_BYTES] = "", text[2 * NAME_BYTES];
    if (step->statement == SQL_DEALLOCATE)
        name_statement(c, (Statement)step->parameters[0].number, name);
    if (step->statement == SQL_LISTEN)
        snprintf(name, sizeof name, CHANNEL_PREFIX "%" PRIu64, step->parameters[0].number);
    snprintf(text, sizeof text, "%s %s", statement_texts[step->statement], name);
    return PQsendQueryParams(c->conn, text, 0, NULL, NULL, NULL, NULL, 1);
}

static bool send_step(Connection *c, const Step *step) {
    static const int binary[MOST_PARAMETERS] = {1, 1, 1, 1, 1, 1};
    const char *values[MOST_PARAMETERS];
    int sizes[MOST_PARAMETERS];
    uint64_t numbers[MOST_PARAMETERS];
    char name[NAME_BYTES];
    if (is_unprepared(step->statement))
        return send_unprepared(c, step);
    name_statement(c, step->statement, name);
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

/* Such an error may be a pooler's own, or have overtaken results that the server was holding back.
 * So its place says nothing of what was carried out. */
static bool is_farewell(const PGresult *result) {
    const char *state = PQresultErrorField(result, PG_DIAG_SQLSTATE),
               *severity = PQresultErrorField(result, PG_DIAG_SEVERITY_NONLOCALIZED);
    return state && (!severity || strcmp(severity, "ERROR") != 0 || strncmp(state, "08", 2) == 0);
}

static bool take_farewell(Connection *c, PGresult *result, tsp_Error *error) {
    const char *message = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    error_set(error, tsp_Failure_IO, "the connection was lost: %s", message ? message : "");
    PQclear(result);
    pipeline_close(c);
    return false;
}

/* The server times each wait apart: for a turn at the store's row, for the row's holder, and in an
 * append for the log's table. To hang up meanwhile would leave in doubt a commit that is about to
 * fail cleanly. */
static uint64_t patience(const Connection *c) {
    return c->waits * min64(pipeline_longest_silence(c), UINT64_MAX / c->waits);
}

static bool await_result(Connection *c, PGresult **result, tsp_Error *error) {
    while (PQisBusy(c->conn)) {
        const int unsent = PQflush(c->conn);
        if (unsent >= 0 && !PQisBusy(c->conn))
            break;
        if (strstr(PQerrorMessage(c->conn), "out of memory")) /* libpq would stay busy for ever */
            return lose(c, error);
        if (unsent >= 0 && !dial_wait(c->conn, unsent ? POLLIN | POLLOUT : POLLIN, patience(c))) {
            error_set(error, tsp_Failure_IO, "the server has not answered in %" PRIu64 " ms",
                      patience(c));
            pipeline_close(c);
            return false;
        }
        if (unsent < 0 || !PQconsumeInput(c->conn))
            return lose(c, error);
    }
    *result = PQgetResult(c->conn);
    return !is_farewell(*result) || take_farewell(c, *result, error);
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
        step->has_head |= get_number(result, row) == KEY_OF_HEAD;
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
        answer = !step || take_rows(step, result, error) ? SUCCEEDED : FAILED;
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
bool pipeline_run(Connection *c, Step *steps, size_t count, tsp_Error *error) {
    bool is_sent[STATEMENTS] = {false}, ok = true;
    c->state[0] = '\0';
    if (!c->conn)
        return error_set(error, tsp_Failure_IO, "the connection was lost");
    for (size_t i = 0; i < count; i++) {
        const Statement statement = steps[i].statement;
        steps[i].prepares =
            !c->is_prepared[statement] && !is_sent[statement] && !is_unprepared(statement);
        is_sent[statement] = true;
        if (statement != SQL_NOTHING && !send_step(c, &steps[i]))
            return lose(c, error);
    }
    c->waits = is_sent[SQL_BRING_AND_LOCK] ? 3 : is_sent[SQL_SWAP_HEAD] ? 2 : 1;
    if (!PQpipelineSync(c->conn))
        return lose(c, error);
    for (size_t i = 0; i < count; i++) {
        const bool is_real = steps[i].statement != SQL_NOTHING;
        for (int commands = is_real + (is_real && steps[i].prepares); commands > 0; commands--) {
            const Answer answer = read_answer(c, ok ? &steps[i] : NULL, error);
            if (answer == BROKE)
                return false;
            ok = ok && answer == SUCCEEDED;
            steps[i].has_run = answer == SUCCEEDED && commands == 1;
            c->is_prepared[steps[i].statement] |= answer == SUCCEEDED;
        }
    }
    if (!read_sync(c, error))
        return false;
    if (!c->is_unreplicated)
        return ok;
    pipeline_close(c); /* so the outcome is in doubt, and is settled as after any lost connection */
    return error_set(error, tsp_Failure_IO, "the wait for a synchronous standby was cancelled");
}

/* A commit whose wait for a standby is cancelled succeeds, with only a warning. That has no code of
 * its own, and its text may be translated. */
static void take_notice(void *context, const PGresult *notice) {
    const char *source = PQresultErrorField(notice, PG_DIAG_SOURCE_FUNCTION),
               *severity = PQresultErrorField(notice, PG_DIAG_SEVERITY_NONLOCALIZED);
    ((Connection *)context)->is_unreplicated |= source && severity &&
                                                strcmp(source, "SyncRepWaitForLSN") == 0 &&
                                                strcmp(severity, "WARNING") == 0;
}

/* libpq shows its socket only once it has connected. If a child may have inherited it by then, we
 * connect again, and keep forks waiting for that long. */
static bool dial_unshared(Connection *c, tsp_Error *error) {
    const unsigned forks = sockets_lock();
    sockets_unlock();
    c->conn = dial(c->address, error);
    if (sockets_lock() != forks && c->conn) {
        PQfinish(c->conn);
        c->conn = dial(c->address, error);
    }
    if (c->conn)
        sockets_add(&c->socket, PQsocket(c->conn));
    sockets_unlock();
    return c->conn != NULL;
}

bool pipeline_open(Connection *c, tsp_Error *error) {
    file_guard_standard_descriptors();
    if (!dial_unshared(c, error))
        return false;
    PQsetNoticeReceiver(c->conn, take_notice, c);
    return (PQsetnonblocking(c->conn, true) == 0 && PQenterPipelineMode(c->conn)) || lose(c, error);
}
