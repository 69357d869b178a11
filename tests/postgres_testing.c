#include "tests/postgres_testing.h"

#include "support/random.h"

#include <dlfcn.h>
#include <libpq-fe.h>
#include <sys/socket.h>
#include <unistd.h>

enum { MOST_HANDLES = 16, URI_BYTES = 1024 };

static const char *server_uri;
static PGconn *administrator, *last_used;
static tsp_Store handles[MOST_HANDLES];
static void (*trip_hook)(unsigned trip);
static unsigned trips;
static bool is_in_hook;

/* This takes the place of libpq's for the module, each of whose round trips ends with a Sync. */
TSP_API PGresult *PQgetResult(PGconn *conn) {
    static PGresult *(*real)(PGconn *);
    if (!real)
        *(void **)&real = dlsym(RTLD_NEXT, "PQgetResult");
    PGresult *result = real(conn);
    if (PQresultStatus(result) == PGRES_PIPELINE_SYNC && !is_in_hook) {
        is_in_hook = true;
        last_used = conn;
        trips++;
        if (trip_hook)
            trip_hook(trips);
        is_in_hook = false;
    }
    return result;
}

unsigned postgres_watch(void (*hook)(unsigned trip)) {
    const unsigned before = trips;
    trips = 0;
    trip_hook = hook;
    is_in_hook = false;
    return before;
}

void postgres_cut(void) {
    shutdown(PQsocket(last_used), SHUT_RDWR);
}

int postgres_run(const char *server, const struct CMUnitTest *tests, size_t count) {
    server_uri = server;
    administrator = PQconnectdb(server);
    const int failures = _cmocka_run_group_tests("tests", tests, count, NULL, NULL);
    PQfinish(administrator);
    return failures;
}

bool postgres_is_full(void) {
    return getenv("TSP_TEST_FULL") != NULL;
}

int64_t postgres_ask(const char *sql) {
    PGresult *result = PQexec(administrator, sql);
    assert_string_equal(PQerrorMessage(administrator), "");
    const int64_t number = PQntuples(result) > 0 ? strtoll(PQgetvalue(result, 0, 0), NULL, 10) : 0;
    PQclear(result);
    return number;
}

bool postgres_is_locked(void) {
    return !postgres_ask(postgres_ask("SELECT count(*) FROM tsp_logs")
                             ? "SELECT 1 FROM tsp_logs FOR UPDATE SKIP LOCKED"
                             : "SELECT 1 FROM tsp_values WHERE key = 0 FOR UPDATE SKIP LOCKED");
}

void postgres_await_the_dead(void) {
    int64_t open = 0;
    for (size_t i = 0; i < MOST_HANDLES; i++)
        open += handles[i] != NULL;
    while (postgres_ask("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'libtsp'") >
           open)
        usleep(1000);
}

const char *postgres_uri(const char *options) {
    static char uri[URI_BYTES];
    snprintf(uri, sizeof uri, "%s%s", server_uri, options);
    return uri;
}

static tsp_Store adopt(tsp_Store s) {
    size_t i = 0;
    while (handles[i])
        assert_true(++i < MOST_HANDLES);
    tsp_setFailureHandler(s, NULL);
    return handles[i] = s;
}

tsp_Store postgres_open(const char *options) {
    return adopt(testing_open(postgres_uri(options)));
}

void postgres_close(tsp_Store s) {
    for (size_t i = 0; i < MOST_HANDLES; i++)
        handles[i] = handles[i] == s ? NULL : handles[i];
    tsp_closeStore(s);
}

int postgres_leave(void **state) {
    tsp_Error error;
    (void)state;
    postgres_watch(NULL);
    for (size_t i = 0; i < MOST_HANDLES; i++)
        postgres_close(handles[i]);
    return !tsp_deleteStore(postgres_uri("&timeout=10000"), &error) &&
           error.code != tsp_Failure_NOT_FOUND;
}

tsp_Store postgres_create(const char *options) {
    assert_int_equal(postgres_leave(NULL), 0);
    tsp_Store s = adopt(testing_create(postgres_uri(options)));
    const tsp_OID root = tsp_newArray(s, tsp_Format_TAGGED, ROOT_SLOTS),
                  cells = tsp_newArray(s, tsp_Format_TAGGED, CELLS);
    for (tsp_Word i = 0; i < CELLS; i++)
        tsp_setWord(s, cells, i, tsp_newArray(s, tsp_Format_WORD, 1));
    tsp_setWord(s, root, ROOT_CELLS, cells);
    tsp_setWord(s, root, ROOT_LARGE, tsp_newArray(s, tsp_Format_WORD, LARGE_WORDS));
    tsp_setRoot(s, root);
    assert_commits(s);
    return s;
}

tsp_OID postgres_part(tsp_Store s, tsp_Word slot) {
    return tsp_getWord(s, tsp_getRoot(s), slot);
}

tsp_Word postgres_count(tsp_Store s, tsp_Word cell) {
    return tsp_getWord(s, tsp_getWord(s, postgres_part(s, ROOT_CELLS), cell), 0);
}

void postgres_add_one(tsp_Store s, tsp_Word cell) {
    tsp_setWord(s, tsp_getWord(s, postgres_part(s, ROOT_CELLS), cell), 0,
                postgres_count(s, cell) + 1);
}

/* The graph is a tree. */
uint64_t postgres_digest(tsp_Store s) {
    Words waiting = {0};
    uint64_t digest = 0;
    assert_true(array_push(&waiting, tsp_getRoot(s)));
    while (waiting.count > 0 && !tsp_lastError(s)) {
        const tsp_OID oid = waiting.items[--waiting.count];
        const bool is_tagged = tsp_getFormat(s, oid) == tsp_Format_TAGGED;
        const tsp_Word count = tsp_nSlots(s, oid), *words = tsp_openRead(s, oid);
        for (tsp_Word i = 0; words && i < count; i++) {
            const bool is_link = is_tagged && tsp_isOID(words[i]);
            assert_true(!is_link || array_push(&waiting, words[i]));
            digest = random_next(&(uint64_t){digest + count + (is_link ? 1 : words[i])});
        }
        if (words)
            tsp_close(s, oid);
    }
    array_free(&waiting);
    return digest;
}
