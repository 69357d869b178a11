/* What only SQL can show of waiting, following and discarding: notifications, round trips and lost
 * news. The argument is the server's URI. */
#include "tests/paged_testing.h"
#include "tests/postgres_testing.h"

#include <libpq-fe.h>
#include <signal.h>
#include <unistd.h>

enum { SLICE_MS = 1000, SHORT_MS = 200, MANY_WORDS = 100000, TEXT_BYTES = 1024 };

#define BELL_TEST(test) cmocka_unit_test_setup_teardown(test, begin_listening, end_listening)

static PGconn *eavesdropper;
static char channel[32];
static void (*deed)(void);

static void run(const char *command) {
    char sql[TEXT_BYTES];
    snprintf(sql, sizeof sql, "%s %s", command, channel);
    PQclear(PQexec(eavesdropper, sql));
    assert_string_equal(PQerrorMessage(eavesdropper), "");
}

static int begin_listening(void **state) {
    const int failed = paged_enter(state);
    snprintf(channel, sizeof channel, "tsp_%lld",
             (long long)postgres_ask("SELECT id FROM tsp_stores"));
    run("LISTEN");
    return failed;
}

/* A session's own notification comes after all earlier ones. */
static unsigned count_rings(void) {
    unsigned rings = 0;
    run("NOTIFY");
    for (PGnotify *notice; (notice = PQnotifies(eavesdropper)); PQfreemem(notice))
        rings += notice->be_pid != PQbackendPID(eavesdropper);
    return rings;
}

static int end_listening(void **state) {
    postgres_watch(NULL);
    count_rings();
    run("UNLISTEN");
    return paged_leave(state);
}

static bool has_log(void) {
    return postgres_ask("SELECT count(*) FROM tsp_logs") > 0;
}

static int64_t count_waiters(void) {
    return postgres_ask("SELECT count(*) FROM pg_locks"
                        " WHERE locktype = 'advisory' AND classid::int8 >= 2147483648");
}

static void act_on_a_waiter(unsigned trip) {
    void (*const pending)(void) = deed;
    (void)trip;
    if (pending && count_waiters() > 0) {
        deed = NULL;
        pending();
    }
}

/* Does the deed, if any, as the waiter is about to sleep. */
static bool wait_through(Probe *probe, tsp_Word timeout_ms, void (*what)(void)) {
    deed = what;
    postgres_watch(act_on_a_waiter);
    const bool is_newer = probe_wait(probe, timeout_ms);
    assert_null(deed);
    return is_newer;
}

static void commit_little(void) {
    writer_set(0, tsp_getWord(writer, cells[0], 0) + 2);
}

static void commit_much(void) {
    writer_set(1, tsp_newArray(writer, tsp_Format_WORD, MANY_WORDS));
}

static void ring_in_vain(void) {
    run("NOTIFY");
}

static void a_commit_rings_only_while_somebody_waits(void **state) {
    Probe *probe = probe_open("&mode=ro");
    (void)state;
    for (int i = 0; i < 2; i++) {
        void (*const commit)(void) = i == 0 ? commit_little : commit_much;
        commit();
        assert_int_equal(count_rings(), 0);
        probe_refresh(probe);
        assert_true(wait_through(probe, SLICE_MS, commit));
        assert_int_equal(count_rings(), 1);
        assert_int_equal(count_waiters(), 0);
    }
}

/* With a log it looks at once, after the first pause, and at the end; and listens and stops. */
static void a_waiter_asks_seldom_and_again_when_it_is_told(void **state) {
    Probe *probe = probe_open("&mode=ro");
    (void)state;
    probe->backend->rest(probe->state);
    assert_false(wait_through(probe, SHORT_MS, NULL));
    assert_in_range(postgres_watch(NULL), 1, has_log() ? 5 : 12);
    assert_false(wait_through(probe, 2 * SHORT_MS, ring_in_vain));
    assert_in_range(postgres_watch(NULL), 5, has_log() ? 5 : 9);
}

/* Such a commit may have looked for waiters just before there was one. */
static void a_waiter_goes_on_asking_while_a_commit_is_under_way(void **state) {
    Probe *probe = probe_open("&mode=ro");
    (void)state;
    postgres_ask("SELECT pg_advisory_lock_shared(id - 1) FROM tsp_stores");
    assert_false(wait_through(probe, 2 * SHORT_MS, NULL));
    postgres_ask("SELECT pg_advisory_unlock_all()");
    assert_true(postgres_watch(NULL) > 5);
}

static void a_waiter_that_loses_its_connection_connects_again(void **state) {
    Probe *probe = probe_open("&mode=ro");
    (void)state;
    assert_false(wait_through(probe, SHORT_MS, postgres_cut));
    assert_true(wait_through(probe, SLICE_MS, commit_little));
    assert_int_equal(probe_read(probe, cells[0]), tsp_NIL);
}

static void die(void) {
    raise(SIGKILL);
}

static void die_waiting(void) {
    Probe *probe = probe_open("&mode=ro");
    wait_through(probe, SLICE_MS, die);
}

static void a_dead_waiter_is_not_rung_for(void **state) {
    (void)state;
    testing_die_after(die_waiting);
    for (int i = 0; i < 10000 && count_waiters() > 0; i++)
        usleep(1000);
    commit_little();
    assert_int_equal(count_rings(), 0);
}

static void a_reader_that_rests_holds_nothing(void **state) {
    Probe *probe = probe_open("&mode=ro");
    (void)state;
    tsp_closeStore(writer);
    writer = NULL;
    if (has_log())
        usleep(SLICE_MS * 1000); /* so that the read takes a lease */
    probe_read(probe, cells[0]);
    static const char held[] = "SELECT (SELECT count(*) FROM tsp_leases) + count(*)"
                               " FROM pg_stat_activity WHERE state = 'idle in transaction'";
    assert_int_equal(postgres_ask(held), 1);
    probe->backend->rest(probe->state);
    assert_int_equal(postgres_ask(held), 0);
}

static void lost_news_is_never_taken_for_no_news(void **state) {
    const tsp_OID garbage = tsp_newArray(writer, tsp_Format_TAGGED, 1);
    tsp_Position since;
    tsp_Bool is_foreign;
    (void)state;
    writer_set(0, garbage);
    writer_set(0, tsp_NIL);
    Probe *reader = probe_open("&mode=ro");
    assert_succeeds(reader->backend->tell(reader->state, &since, &failure));
    Probe *collector = probe_open("");
    writer_set(0, garbage);
    postgres_ask("DELETE FROM tsp_values WHERE key BETWEEN 1 AND 65536");
    commit_much();
    postgres_ask("DELETE FROM tsp_entries WHERE sequence < (SELECT max(sequence) FROM tsp_folds)");

    assert_succeeds(collector->backend->discard(collector->state, &garbage, 1, &failure));
    probe_refresh(collector);
    assert_true(collector->has_forgotten_all && probe_has(collector, garbage));
    reader = probe_open("&mode=ro");
    assert_succeeds(
        reader->backend->recall(reader->state, &since, &reader->view, &is_foreign, &failure));
    assert_true(reader->has_forgotten_all && !is_foreign);
}

static void a_discard_does_not_wait_for_a_large_commit(void **state) {
    const tsp_OID garbage = tsp_newArray(writer, tsp_Format_TAGGED, 1);
    (void)state;
    writer_set(0, garbage);
    writer_set(0, tsp_NIL);
    Probe *probe = probe_open("&timeout=1000");
    postgres_ask("BEGIN; SELECT 1 FROM tsp_values WHERE key = 0 FOR UPDATE");
    const bool is_done = probe->backend->discard(probe->state, &garbage, 1, &failure);
    postgres_ask("ROLLBACK");
    assert_succeeds(is_done);
    probe_refresh(probe);
    assert_true(probe->forgotten.count == 1 && probe_has(probe, garbage));
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {
        BELL_TEST(a_commit_rings_only_while_somebody_waits),
        BELL_TEST(a_waiter_asks_seldom_and_again_when_it_is_told),
        BELL_TEST(a_waiter_goes_on_asking_while_a_commit_is_under_way),
        BELL_TEST(a_waiter_that_loses_its_connection_connects_again),
        BELL_TEST(a_dead_waiter_is_not_rung_for),
        PAGED_TEST(a_reader_that_rests_holds_nothing),
        PAGED_TEST(lost_news_is_never_taken_for_no_news)};
    const struct CMUnitTest with_log[] = {PAGED_TEST(a_discard_does_not_wait_for_a_large_commit)};
    char uri[TEXT_BYTES];
    if (argc != 2)
        return 2;
    eavesdropper = PQconnectdb(argv[1]);
    paged_server = argv[1];
    int failures = postgres_run(argv[1], with_log, COUNT_OF(with_log));
    paged_server = uri;
    for (int layout = 2; layout >= 1; layout--) {
        snprintf(uri, sizeof uri, "%s&layout=%d", argv[1], layout);
        failures += postgres_run(argv[1], tests, COUNT_OF(tests));
    }
    PQfinish(eavesdropper);
    return failures;
}
