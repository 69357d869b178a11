/* One PostgreSQL row for each part, on the server that is being measured: prepared statements in
 * binary, COPY to add parts, one SELECT for each visit, and a plain UPDATE. */
#include "backends/postgres/dial.h"
#include "bench/parts.h"
#include "support/text.h"

#include <endian.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

enum { MOST_OPTIONS = 64 };

typedef struct {
    PGconn *conn;
    char *table; /* named by the process, which is one run */
} Store;

static PGresult *check(const Store *self, PGresult *result) {
    if (PQresultStatus(result) == PGRES_FATAL_ERROR)
        _exit(cli_fail("plain PostgreSQL: %s", PQerrorMessage(self->conn)));
    return result;
}

static PGresult *ask(const Store *self, const char *before, const char *after) {
    char *text = text_format("%s %s %s", before, self->table, after);
    work_need(text, "allocate memory");
    PGresult *result = check(self, PQexec(self->conn, text));
    free(text);
    return result;
}

static PGconn *connect_as(const char *uri) {
    static const char own[] = "&mode&cache&young&timeout&sync&layers&";
    const char *options[2 * MOST_OPTIONS + 1] = {NULL};
    char *text = strdup(strchr(uri, ':') + 1), *query = text ? strrchr(text, '?') : NULL;
    tsp_Error error;
    size_t count = 0;
    work_need(query, "allocate memory");
    *query++ = '\0';
    for (char *value, key[32]; count < 2 * MOST_OPTIONS && (value = strsep(&query, "&"));) {
        const char *name = strsep(&value, "=");
        snprintf(key, sizeof key, "&%s&", name);
        if (value && !strstr(own, key)) {
            options[count++] = name;
            options[count++] = value;
        }
    }
    PGconn *conn = dial(&(tsp_Address){.place = text, .options = options}, &error);
    if (!conn)
        _exit(cli_fail("plain PostgreSQL: %s", error.message));
    free(text);
    return conn;
}

static Store *attach(const Job *job) {
    Store *self = work_allocate(1, sizeof *self);
    self->conn = connect_as(job->uri);
    self->table = text_format("tsp_scratch_%d", (int)getpid());
    work_need(self->table, "allocate memory");
    return self;
}

static void *open_store(const Job *job, bool creating) {
    Store *self = attach(job);
    if (creating)
        PQclear(ask(self, "CREATE TABLE",
                    "(id int8 PRIMARY KEY, x int8, y int8, built int8, "
                    "type int8, a int8, b int8, c int8)"));
    PQclear(ask(self, "PREPARE get (int8) AS SELECT x, y, type, a, b, c FROM", "WHERE id = $1"));
    PQclear(ask(self, "PREPARE put (int8, int8) AS UPDATE", "SET y = $2 WHERE id = $1"));
    return self;
}

static void close_store(void *store) {
    Store *self = store;
    PQfinish(self->conn);
    free(self->table);
    free(self);
}

static void destroy(const Job *job) {
    Store *self = attach(job);
    PQclear(ask(self, "DROP TABLE", ""));
    close_store(self);
}

static uint64_t disk_bytes(void *store) {
    PGresult *result = ask(store, "SELECT pg_total_relation_size(tableoid) FROM", "LIMIT 1");
    const uint64_t bytes = strtoull(PQgetvalue(result, 0, 0), NULL, 10);
    PQclear(result);
    return bytes;
}

static void add(void *store, const Part *parts, size_t count) {
    const Store *self = store;
    char line[8 * 21];
    PQclear(ask(self, "COPY", "FROM STDIN"));
    for (const Part *p = parts; p < parts + count; p++)
        PQputCopyData(self->conn, line,
                      snprintf(line, sizeof line,
                               "%" PRIu64 "\t%" PRIu64 "\t%" PRIu64 "\t%" PRIu64 "\t%" PRIu64
                               "\t%" PRIu64 "\t%" PRIu64 "\t%" PRIu64 "\n",
                               p->id, p->x, p->y, p->built, p->type, p->to[0], p->to[1], p->to[2]));
    PQputCopyEnd(self->conn, NULL);
    for (PGresult *result; (result = PQgetResult(self->conn));)
        PQclear(check(self, result));
}

/* With one value it reads a row into `columns`, and with two it updates. */
static void run(const Store *self, const uint64_t *values, int count, uint64_t columns[6]) {
    const uint64_t bytes[] = {htobe64(values[0]), htobe64(values[count - 1])};
    const char *const parameters[] = {(const char *)&bytes[0], (const char *)&bytes[1]};
    PGresult *result = check(self, PQexecPrepared(self->conn, count == 1 ? "get" : "put", count,
                                                  parameters, (int[]){8, 8}, (int[]){1, 1}, 1));
    for (int i = 0; i < PQnfields(result) && PQntuples(result) > 0; i++) {
        memcpy(&columns[i], PQgetvalue(result, 0, i), sizeof *columns);
        columns[i] = be64toh(columns[i]);
    }
    PQclear(result);
}

static uint64_t look_up(void *store, const uint64_t *ids, size_t count) {
    uint64_t sum = 0, row[6] = {0};
    for (size_t i = 0; i < count; i++) {
        run(store, &ids[i], 1, row);
        sum += row[0] + row[1] + row[2];
    }
    return sum;
}

static uint64_t visit(const Store *self, uint64_t id, int hops) {
    uint64_t row[6] = {0};
    run(self, &id, 1, row);
    uint64_t sum = row[0];
    for (int i = 0; hops > 0 && i < CONNECTIONS; i++)
        sum += visit(self, row[3 + i], hops - 1);
    return sum;
}

static uint64_t traverse(void *store, uint64_t id) {
    return visit(store, id, HOPS);
}

static void set_y(void *store, uint64_t id, uint64_t y) {
    uint64_t none[6];
    run(store, (uint64_t[]){id, y}, 2, none);
}

const PartStore postgres_parts = {
    "plain PostgreSQL", false, open_store, close_store, destroy, disk_bytes, add, look_up,
    traverse,           set_y, true};
