/* Commits that others see before their sync. The server's syncs come here. */
#include "tests/bags_testing.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <unistd.h>

#define STORE "bags:."

enum { BAG = 1, LONGEST_WAIT_MS = 20000, RETRIES_TO_THE_LOCK = 4, HEAD_START_MS = 50 };

static atomic_bool holds_syncs, has_held_one;

int fdatasync(int fildes) {
    for (int waited = 0; holds_syncs && waited < LONGEST_WAIT_MS; waited++) {
        has_held_one = true;
        usleep(1000);
    }
    return (int)syscall(SYS_fdatasync, fildes);
}

static void *put_an_item(void *bags) {
    return put_text(bags, BAG, bags == b, "seen") == 0 ? bags : NULL;
}

static bool shows_under_a_lock(tsp_Bags reader, tsp_ItemNo item) {
    assert_int_equal(tsp_beginBags(reader), 0);
    const bool is_there = tsp_retrieveItem(reader, BAG, item, NULL, 0) >= 0;
    assert_int_equal(tsp_abortBags(reader), 0);
    return is_there;
}

/* The second commit comes during the first's sync. The copy is what a kill would leave. */
static void what_a_reader_has_seen_outlives_the_server(void **state) {
    pthread_t threads[2];
    tsp_Error error;
    (void)state;
    assert_true(tsp_createBag(a, 0) == BAG && stop_server());
    start_server();
    tsp_Bags reader = connect_here(0);
    holds_syncs = true;
    for (int i = 0; i < 2; i++) {
        assert_int_equal(pthread_create(&threads[i], NULL, put_an_item, i == 0 ? a : b), 0);
        for (int waited = 0; !has_held_one || !shows_under_a_lock(reader, i); waited++)
            assert_true(usleep(1000) == 0 && waited < LONGEST_WAIT_MS);
    }
    shell("mkdir copy && cp -a one two redo.* server.cfg server.state copy");
    holds_syncs = false;
    for (int i = 0; i < 2; i++) {
        void *result;
        assert_true(pthread_join(threads[i], &result) == 0 && result);
    }
    Server *restarted = server_start(&(ServerOptions){"copy", .is_quiet = true}, &error);
    assert_true(restarted && tsp_closeConnection(reader) == 0 &&
                tsp_openConnection(reader, "copy", 0) == 0);
    assert_holds(reader, BAG, 1, "seen");
    tsp_freeBags(reader);
    assert_true(server_stop(restarted));
}

static void *commit_store(void *store) {
    return tsp_prepareAndCommit(store) ? store : NULL;
}

static void *release_syncs_soon(void *unused) {
    usleep(HEAD_START_MS * 1000);
    holds_syncs = false;
    return unused;
}

static void retry(tsp_Store s) {
    tsp_fail(s, tsp_Failure_CONFLICT, "as if it had conflicted");
    assert_true(tsp_retry(s));
}

/* Its program may tell the world that the work was already done. */
static void a_retry_that_changes_nothing_waits_until_what_it_saw_is_durable(void **state) {
    pthread_t committer, releaser;
    void *result = NULL;
    (void)state;
    tsp_Store writer = tsp_createStore(STORE, tsp_NIL, NULL);
    assert_true(tsp_prepareAndCommit(writer));
    tsp_Store reader = testing_open(STORE);
    tsp_setFailureHandler(reader, NULL);
    for (int i = 1; i < RETRIES_TO_THE_LOCK; i++)
        retry(reader);
    tsp_setRoot(writer, tsp_valueToImmediate(writer, 1));
    holds_syncs = true;
    assert_int_equal(pthread_create(&committer, NULL, commit_store, writer), 0);
    for (int waited = 0; tsp_getRoot(reader) == tsp_NIL; waited++) {
        assert_true(usleep(1000) == 0 && waited < LONGEST_WAIT_MS);
        retry(reader);
    }
    assert_int_equal(pthread_create(&releaser, NULL, release_syncs_soon, NULL), 0);
    const bool has_waited = tsp_prepareAndCommit(reader) && !holds_syncs;
    assert_true(pthread_join(releaser, NULL) == 0 && pthread_join(committer, &result) == 0);
    tsp_closeStore(reader);
    tsp_closeStore(writer);
    assert_true(result && has_waited);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SERVED_TEST(what_a_reader_has_seen_outlives_the_server),
        SERVED_TEST(a_retry_that_changes_nothing_waits_until_what_it_saw_is_durable)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
