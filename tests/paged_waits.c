/* `wait`, on the server whose URI is the argument. */
#include "tests/paged_testing.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

enum { SLICE_MS = 1000, SHORT_MS = 20, MOST_SLICES = 30 };

static void *commit_soon(void *unused) {
    usleep(SHORT_MS * 1000);
    writer_set(0, 2);
    return unused;
}

static void await_a_commit(Probe *probe) {
    pthread_t thread;
    int slices = 0;
    assert_int_equal(pthread_create(&thread, NULL, commit_soon, NULL), 0);
    while (slices < MOST_SLICES && !probe_wait(probe, SLICE_MS))
        slices++;
    pthread_join(thread, NULL);
    assert_true(slices < MOST_SLICES);
}

static void a_reader_keeps_its_snapshot_while_it_waits(void **state) {
    Probe *probe = probe_open("&mode=ro");
    (void)state;
    assert_false(probe_wait(probe, 0) || probe_wait(probe, SHORT_MS));
    await_a_commit(probe);
    assert_int_equal(probe_read(probe, cells[0]), tsp_NIL);
    assert_true(probe_wait(probe, 0));
    probe_refresh(probe);
    assert_int_equal(probe_read(probe, cells[0]), 2);
    assert_false(probe_wait(probe, 0));
}

static void a_reader_can_wait_while_it_rests(void **state) {
    Probe *probe = probe_open("&mode=ro");
    (void)state;
    probe->backend->rest(probe->state);
    assert_false(probe_wait(probe, SHORT_MS));
    await_a_commit(probe);
    probe_refresh(probe);
    assert_int_equal(probe_read(probe, cells[0]), 2);
}

static void a_handles_own_commits_do_not_count(void **state) {
    const tsp_OID garbage = tsp_newArray(writer, tsp_Format_TAGGED, 1);
    (void)state;
    writer_set(0, garbage);
    writer_set(0, tsp_NIL);
    Probe *probe = probe_open("");
    assert_succeeds(probe->backend->discard(probe->state, &garbage, 1, &failure));
    assert_false(probe_wait(probe, 0));
    probe_set(probe, 1, 2);
    assert_false(probe_wait(probe, SHORT_MS));
    writer_set(0, 2);
    assert_true(probe_wait(probe, 0));
}

static void a_commit_that_came_before_the_handles_own_counts(void **state) {
    Probe *probe = probe_open("");
    (void)state;
    writer_set(0, 2);
    probe_set(probe, 1, 2);
    assert_true(probe_wait(probe, 0));
    probe_refresh(probe);
    assert_false(probe_wait(probe, 0));
}

static void a_handle_gives_up_the_lock_in_order_to_wait(void **state) {
    Probe *probe = probe_open("");
    (void)state;
    assert_succeeds(probe->backend->refreshExclusively(probe->state, &probe->view, &failure));
    assert_false(probe_wait(probe, 0) || probe_wait(probe, 1));
    await_a_commit(probe);
    assert_int_equal(probe_read(probe, cells[0]), tsp_NIL);
    probe_set(probe, 1, 2);
}

static atomic_int signals;
static atomic_bool has_returned;

static void count_signal(int number) {
    (void)number;
    signals++;
}

static void *pester(void *thread) {
    while (!has_returned) {
        usleep(SHORT_MS * 1000);
        pthread_kill(*(pthread_t *)thread, SIGUSR1);
    }
    return NULL;
}

static void a_signal_ends_a_wait(void **state) {
    Probe *probe = probe_open("&mode=ro");
    pthread_t self = pthread_self(), thread;
    (void)state;
    assert_false(probe_wait(probe, 0));
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count_signal}, NULL);
    assert_int_equal(pthread_create(&thread, NULL, pester, &self), 0);
    const bool is_newer = probe_wait(probe, SLICE_MS);
    has_returned = true;
    pthread_join(thread, NULL);
    assert_false(is_newer);
    assert_in_range(signals, 1, SLICE_MS / SHORT_MS / 2);
    assert_int_equal(probe_read(probe, cells[0]), tsp_NIL);
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {PAGED_TEST(a_reader_keeps_its_snapshot_while_it_waits),
                                       PAGED_TEST(a_reader_can_wait_while_it_rests),
                                       PAGED_TEST(a_handles_own_commits_do_not_count),
                                       PAGED_TEST(a_commit_that_came_before_the_handles_own_counts),
                                       PAGED_TEST(a_handle_gives_up_the_lock_in_order_to_wait),
                                       PAGED_TEST(a_signal_ends_a_wait)};
    paged_server = argv[1];
    return argc != 2 || cmocka_run_group_tests(tests, NULL, NULL);
}
