/* The bag server's request `watch`, and a store's waits with and without it. */
#include "backends/bags/link.h"
#include "backends/paged/paged.h"
#include "tests/bags_plain.h"
#include "tests/bags_testing.h"
#include "tests/paged_testing.h"

#include <unistd.h>

enum { FOR_EVER_MS = 1000000, SHORT_MS = 200 };

#define STORE_TEST(test) cmocka_unit_test_setup_teardown(test, begin_store, end_store)

static tsp_BagNo new_bag(void) {
    const tsp_BagNo bag = tsp_createBag(a, 0);
    assert_int_equal(put_text(a, bag, 0, "old"), 0);
    return bag;
}

static Request watch_of(tsp_BagNo bag, int64_t timeout_ms) {
    return (Request){OP_WATCH, 0, bag, 0, timeout_ms, (const uint8_t *)"old", 3};
}

static bool has_answered(tsp_Bags bags) {
    assert_true(client_await(bags, 0));
    return wire_await(bags->socket, 20);
}

static void start_watching(tsp_Bags bags, tsp_BagNo bag) {
    client_queue(bags, (Request[]){watch_of(bag, FOR_EVER_MS)});
    assert_false(has_answered(bags));
}

static void a_watch_ends_when_its_item_is_committed_anew(void **state) {
    const tsp_BagNo bag = new_bag();
    tsp_Bags c = connect_here(0);
    (void)state;
    assert_int_equal(tsp_snapshotBags(b, &bag, 1), 0);
    start_watching(b, bag);
    start_watching(c, bag);
    assert_true(put_text(a, bag, 1, "other") == 0 && tsp_beginBags(a) == 0 &&
                put_text(a, bag, 0, "new") == 0);
    assert_false(has_answered(b));
    assert_int_equal(tsp_commitBags(a), 0);
    assert_true(client_reply(b).status == 1 && client_reply(c).status == 1);
    assert_holds(c, bag, 0, "new");
    assert_holds(b, bag, 0, "old");
    assert_int_equal(client_call(b, (Request[]){watch_of(bag, FOR_EVER_MS)}).status, 1);
    tsp_freeBags(c);
}

static void a_watch_ends_at_its_timeout_or_the_next_request(void **state) {
    const tsp_BagNo bag = new_bag();
    (void)state;
    for (int64_t timeout_ms = -1; timeout_ms <= 1; timeout_ms++)
        assert_int_equal(client_call(b, (Request[]){watch_of(bag, timeout_ms)}).status, 0);
    for (int is_asleep = 0; is_asleep < 2; is_asleep++) {
        client_queue(b, (Request[]){watch_of(bag, INT64_MAX)});
        assert_false(is_asleep && has_answered(b));
        assert_int_equal(client_call(b, &(Request){OP_SIZE, .bag = bag}).status, 0);
        assert_true(client_reply(b).status > 0);
    }
}

static void a_watch_fails_without_its_bag(void **state) {
    const tsp_BagNo bag = new_bag();
    (void)state;
    start_watching(b, bag);
    assert_int_equal(tsp_deleteBag(a, bag), 0);
    assert_fails(client_reply(b).status, BAG_DNE);
    assert_fails(client_call(b, (Request[]){watch_of(-5, 1)}).status, BAG_NUMBER);
}

static void note_clients(void *count, const tsp_BagField *fields, int size) {
    (void)fields, (void)size;
    ++*(int *)count;
}

static void a_watcher_that_hangs_up_is_gone(void **state) {
    int clients = 2;
    (void)state;
    start_watching(b, new_bag());
    tsp_closeConnection(b);
    for (int i = 0; i < 10000 && clients > 1; i++) {
        usleep(1000);
        clients = 0;
        assert_int_equal(tsp_reportBags(a, tsp_BagReport_CLIENTS, note_clients, &clients), 0);
    }
    assert_int_equal(clients, 1);
}

static int begin_store(void **state) {
    return begin_serving(state) || paged_enter(state);
}

static int end_store(void **state) {
    paged_close_all();
    return end_serving(state);
}

static void restart(void) {
    assert_true(stop_server());
    start_server();
}

/* In the server's own record of requests, which a restart completes. */
static size_t count_requests(const char *name) {
    size_t count = 0;
    restart();
    Buffer log = testing_read("server.log");
    assert_true(array_push(&log, 0));
    for (const char *at = (const char *)log.items; (at = strstr(at, name)); at++)
        count++;
    array_free(&log);
    return count;
}

static void a_wait_is_one_watch(void **state) {
    (void)state;
    assert_false(probe_wait(probe_open("&mode=ro"), SHORT_MS));
    assert_in_range(count_requests(": watch "), 1, 2);
}

static void an_older_server_is_asked_at_growing_intervals(void **state) {
    const size_t before = count_requests(": retrieve ");
    Probe *probe = probe_open("&mode=ro");
    (void)state;
    ((Link *)paged_link(probe->state))->b->level = LEVEL_WATCHES - 1;
    assert_false(probe_wait(probe, SHORT_MS));
    assert_in_range(count_requests(": retrieve ") - before, 3, 14);
    assert_int_equal(count_requests(": watch "), 0);
}

static void a_wait_connects_again_but_never_changes_the_snapshot(void **state) {
    Probe *kept = probe_open("&mode=ro"), *lost = probe_open("&mode=ro");
    tsp_Bool is_newer;
    (void)state;
    assert_true(stop_server());
    assert_false(kept->backend->wait(kept->state, SHORT_MS, &is_newer, &failure));
    assert_int_equal(failure.code, tsp_Failure_IO);
    start_server();
    assert_false(probe_wait(kept, 1));
    assert_int_equal(probe_read(kept, cells[0]), tsp_NIL);
    writer_set(0, 2);
    assert_true(probe_wait(lost, SHORT_MS));
    assert_false(lost->backend->load(lost->state, cells[0], &(tsp_Loader){0}, &failure));
    assert_int_equal(failure.code, tsp_Failure_IO);
}

static tsp_Word identity(void) {
    Probe *probe = probe_open("&mode=ro");
    tsp_Position position;
    assert_succeeds(probe->backend->tell(probe->state, &position, &failure));
    paged_close_all();
    return position.store;
}

static void a_store_of_three_bags_is_watched_and_keeps_its_identity_in_an_upgrade(void **state) {
    (void)state;
    tsp_closeStore(testing_create(paged_uri("")));
    assert_true(make_plain(a));
    Probe *probe = probe_open("&mode=ro");
    assert_false(probe_wait(probe, 1));
    writer = testing_open(paged_uri(""));
    tsp_setRoot(writer, 2);
    assert_true(tsp_prepareAndCommit(writer) && probe_wait(probe, 0));
    const tsp_Word before = identity();
    assert_succeeds(tsp_upgradeStore(paged_uri("&timeout=10000"), &failure));
    assert_int_equal(identity(), before);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SERVED_TEST(a_watch_ends_when_its_item_is_committed_anew),
        SERVED_TEST(a_watch_ends_at_its_timeout_or_the_next_request),
        SERVED_TEST(a_watch_fails_without_its_bag),
        SERVED_TEST(a_watcher_that_hangs_up_is_gone),
        STORE_TEST(a_wait_is_one_watch),
        STORE_TEST(an_older_server_is_asked_at_growing_intervals),
        STORE_TEST(a_wait_connects_again_but_never_changes_the_snapshot),
        SERVED_TEST(a_store_of_three_bags_is_watched_and_keeps_its_identity_in_an_upgrade)};
    paged_server = "bags:.?store=s";
    return cmocka_run_group_tests(tests, NULL, NULL);
}
