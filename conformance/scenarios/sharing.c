/* Processes and threads on one store. */
#include "conformance/environment/folder.h"

#include <pthread.h>
#include <signal.h>
#include <unistd.h>

enum { CHILD_SECONDS = 120, WORKERS = 4, INCREMENTS = 10 };

static const char *writer_uri, *reader_uri;
static int signal_pipe[2];

static void name_uris(Trial *t, const char *writer_options, const char *reader_options) {
    writer_uri = trial_uri(t, "store", writer_options);
    reader_uri = trial_uri(t, "store", reader_options);
}

static void commit_version(tsp_Store s, unsigned version) {
    CHECK(ledger_write(s, version) && tsp_prepareAndCommit(s));
}

static void in_child(Trial *t, void (*body)(Trial *)) {
    trial_join(trial_spawn(t, body, CHILD_SECONDS));
}

static void expect_no_writer(Trial *t) {
    tsp_Error error;
    (void)t;
    CHECK_ERROR(error, LOCKED, tsp_openStore(writer_uri, &error));
}

static void expect_no_reader(Trial *t) {
    tsp_Error error;
    (void)t;
    CHECK_ERROR(error, LOCKED, tsp_openStore(reader_uri, &error));
}

static void read_version_1(Trial *t) {
    tsp_Store s = trial_open(t, reader_uri);
    CHECK_EQUAL(ledger_read(s), 1);
    tsp_closeStore(s);
}

static void there_is_one_writer_at_a_time(Trial *t) {
    name_uris(t, "", "mode=ro");
    for (int round = 0; round < 2; round++) { /* a refused handle must not release the lock */
        expect_no_writer(t);
        in_child(t, expect_no_writer);
        commit_version(t->s, 1);
        CHECK(tsp_compact(t->s));
    }
}

static void readers_share_and_keep_a_writer_out(Trial *t) {
    name_uris(t, "", "mode=ro");
    commit_version(t->s, 1);
    expect_no_reader(t);
    in_child(t, expect_no_reader);
    CHECK(!tsp_isReadOnly(trial_reopen(t, "")) && tsp_isReadOnly(trial_reopen(t, "mode=ro")));
    read_version_1(t);
    in_child(t, read_version_1);
    expect_no_writer(t);
    in_child(t, expect_no_writer);
}

static void hold_until_killed(Trial *t) {
    tsp_Store s = trial_open(t, t->data ? reader_uri : writer_uri);
    CHECK(ledger_read(s) >= 0 && (t->data || (ledger_write(s, 2) && tsp_prepareCommit(s))));
    CHECK(write(signal_pipe[1], "", 1) == 1);
    pause();
}

static pid_t start_holder(Trial *t, bool is_reader) {
    char byte;
    t->data = is_reader ? t : NULL;
    CHECK(pipe(signal_pipe) == 0);
    const pid_t holder = trial_spawn(t, hold_until_killed, CHILD_SECONDS);
    close(signal_pipe[1]);
    CHECK(read(signal_pipe[0], &byte, 1) == 1);
    close(signal_pipe[0]);
    return holder;
}

static void kill_holder(pid_t holder) {
    CHECK(kill(holder, SIGKILL) == 0 && trial_wait(holder).signal == SIGKILL);
}

static void a_killed_holder_leaves_no_lock(Trial *t) {
    name_uris(t, "", "mode=ro");
    commit_version(t->s, 1);
    for (int is_reader = 0; is_reader < 2; is_reader++) {
        trial_close(t);
        kill_holder(start_holder(t, is_reader));
        CHECK_EQUAL(ledger_read(trial_reopen(t, "")), 1);
        CHECK(tsp_compact(t->s));
    }
}

static void *close_soon(void *s) {
    usleep(50000);
    tsp_closeStore(s);
    return NULL;
}

static void a_timeout_waits_for_the_lock(Trial *t) {
    pthread_t thread;
    name_uris(t, "timeout=30", "");
    expect_no_writer(t);
    CHECK(pthread_create(&thread, NULL, close_soon, t->s) == 0);
    t->s = trial_open(t, trial_uri(t, "store", "timeout=60000"));
    CHECK(pthread_join(thread, NULL) == 0);
}

static void *increment(void *trial) {
    for (int done = 0; done < INCREMENTS;) {
        tsp_Store s = trial_open(trial, writer_uri);
        tsp_setFailureHandler(s, NULL);
        tsp_setRoot(s, cell_new(s, cell_number(s, tsp_getRoot(s)) + 1, tsp_NIL));
        done += tsp_prepareAndCommit(s);
        const tsp_Error *error = tsp_lastError(s);
        if (error && error->code != tsp_Failure_CONFLICT && error->code != tsp_Failure_DEADLOCK)
            FAIL("%s", error->message);
        tsp_closeStore(s);
    }
    return NULL;
}

static void increment_in_threads(Trial *t) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, increment, t) == 0);
    increment(t);
    CHECK(pthread_join(thread, NULL) == 0);
}

static void no_update_is_lost_among_processes_and_threads(Trial *t) {
    pid_t workers[WORKERS];
    name_uris(t, "timeout=100000&sync=off", "");
    commit_root(t->s, cell_new(t->s, 0, tsp_NIL));
    trial_close(t);
    for (int i = 0; i < WORKERS; i++)
        workers[i] = trial_spawn(t, increment_in_threads, CHILD_SECONDS);
    for (int i = 0; i < WORKERS; i++)
        trial_join(workers[i]);
    trial_reopen(t, "");
    CHECK_EQUAL(cell_number(t->s, tsp_getRoot(t->s)), 2 * WORKERS * INCREMENTS);
}

static void *take_a_step(void *trial) {
    static unsigned step;
    Trial *t = trial;
    if (step % 2 == 0)
        CHECK(ledger_read(t->s) == (int)step / 2 && ledger_write(t->s, step / 2 + 1) &&
              tsp_prepareCommit(t->s));
    else
        CHECK(tsp_commit(t->s));
    step++;
    return NULL;
}

static void a_handle_may_move_between_threads(Trial *t) {
    trial_recreate(t, "cache=0");
    for (int i = 0; i < 6; i++) {
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, take_a_step, t) == 0 &&
              pthread_join(thread, NULL) == 0);
    }
    CHECK_EQUAL(ledger_read(t->s), 3);
}

static void use_inherited_handle(Trial *t) {
    CHECK_FAILS_SAYING(t->s, ERROR, "fork", tsp_prepareAndCommit(t->s));
    CHECK_FAILS(t->s, ERROR, tsp_gc(t->s));
    trial_close(t);
}

static void a_forked_child_can_only_close_the_handle(Trial *t) {
    CHECK(ledger_write(t->s, 1));
    in_child(t, use_inherited_handle);
    CHECK(tsp_prepareAndCommit(t->s));
    CHECK_EQUAL(ledger_read(trial_reopen(t, "")), 1);
}

static void churn(Trial *t) {
    tsp_Store s = trial_open(t, writer_uri);
    for (unsigned version = 2; version <= 30; version++) {
        commit_version(s, version);
        tsp_gc(s);
    }
    tsp_closeStore(s);
}

static void a_reader_keeps_its_snapshot_until_it_rolls_back(Trial *t) {
    name_uris(t, "sync=off", "mode=ro&cache=0");
    for (int in_process = 0; in_process < 2; in_process++) {
        commit_version(trial_reopen(t, ""), 1);
        trial_close(t);
        tsp_Store cold = trial_open(t, reader_uri),
                  warm = trial_open(t, trial_uri(t, "store", "mode=ro"));
        CHECK_EQUAL(ledger_read(warm), 1);
        read_version_1(t); /* closing this one must not disturb the others */
        if (in_process)
            churn(t);
        else
            in_child(t, churn);
        CHECK(ledger_read(cold) == 1 && ledger_read(warm) == 1 && stored_objects(cold) > 0);
        tsp_rollback(cold);
        tsp_rollback(warm);
        CHECK(ledger_read(cold) == 30 && ledger_read(warm) == 30);
        tsp_closeStore(cold);
        tsp_closeStore(warm);
    }
}

static void a_reader_beside_a_busy_writer_sees_whole_commits(Trial *t) {
    name_uris(t, "", "");
    commit_version(t->s, 1);
    trial_close(t);
    const pid_t writer = trial_spawn(t, churn, CHILD_SECONDS);
    for (int seen = 1, round = 0; seen < 30 && t->verdict->outcome != FAILED; round++) {
        if (round % 8 == 0)
            trial_reopen(t, "mode=ro&cache=1K");
        tsp_rollback(t->s);
        const int version = ledger_read(t->s);
        CHECK(version >= seen);
        seen = version;
    }
    trial_join(writer);
}

static void a_reader_keeps_its_store_from_being_deleted(Trial *t) {
    tsp_Error error;
    name_uris(t, "", "mode=ro");
    commit_version(t->s, 1);
    tsp_Store reader = trial_reopen(t, "mode=ro&cache=0");
    CHECK_ERROR(error, LOCKED, tsp_deleteStore(writer_uri, &error));
    CHECK(tsp_compactStore(writer_uri, &error) || error.code == tsp_Failure_LOCKED);
    CHECK_EQUAL(ledger_read(reader), 1);
}

static void a_dead_reader_pins_no_space(Trial *t) {
    name_uris(t, "", "mode=ro");
    commit_version(trial_recreate(t, "sync=off"), 1);
    kill_holder(start_holder(t, true));
    for (unsigned i = 0; i < 100; i++) { /* 30 MB in all */
        commit_version(t->s, FIRST_BULKY_VERSION + i % 2);
        tsp_gc(t->s);
    }
    CHECK(tsp_statistic(t->s, tsp_Statistic_DISK_BYTES) < 12 << 20);
}

static void read_as_ordinary_user(Trial *t) {
    tsp_Error error;
    folder_drop_capabilities();
    read_version_1(t);
    CHECK_ERROR(error, DENIED, tsp_openStore(writer_uri, &error));
    CHECK_ERROR(error, DENIED, tsp_createStore(trial_uri(t, "other", ""), tsp_NIL, &error));
    CHECK(!tsp_deleteStore(writer_uri, &error));
}

static void read_only_files_can_be_read(Trial *t) {
    name_uris(t, "", "mode=ro");
    commit_version(t->s, 1);
    trial_close(t);
    folder_in_read_only_child(t, "", read_as_ordinary_user);
    read_version_1(t);
}

const Scenario sharing_scenarios[] = {
    SCENARIO_UNLESS(there_is_one_writer_at_a_time, DURABLE, MANY_WRITERS),
    SCENARIO_UNLESS(a_timeout_waits_for_the_lock, DURABLE, MANY_WRITERS),
    SCENARIO_UNLESS(readers_share_and_keep_a_writer_out, DURABLE, SNAPSHOTS),
    SCENARIO(a_killed_holder_leaves_no_lock, DURABLE),
    SCENARIO(no_update_is_lost_among_processes_and_threads, DURABLE),
    SCENARIO(a_handle_may_move_between_threads, ANY),
    SCENARIO(a_forked_child_can_only_close_the_handle, ANY),
    SCENARIO(a_reader_keeps_its_snapshot_until_it_rolls_back, SNAPSHOTS),
    SCENARIO(a_reader_beside_a_busy_writer_sees_whole_commits, SNAPSHOTS),
    SCENARIO(a_reader_keeps_its_store_from_being_deleted, DURABLE),
    SCENARIO(a_dead_reader_pins_no_space, SNAPSHOTS | FILES),
    SCENARIO(read_only_files_can_be_read, FILES),
    END_OF_SCENARIOS};
