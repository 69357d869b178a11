/* Commits that others see before their sync. The server's syncs come here. */
#include "tests/bags_testing.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { BAG = 1, LONGEST_WAIT_MS = 20000 };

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

int main(void) {
    const struct CMUnitTest tests[] = {SERVED_TEST(what_a_reader_has_seen_outlives_the_server)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
