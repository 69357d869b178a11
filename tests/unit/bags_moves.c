/* Moves that fail at their last step, when the new header is already written. */
#include "tests/bags_testing.h"

#include <errno.h>
#include <stdatomic.h>
#include <unistd.h>

#define NEW_HEADER "two/000001.hdr"

static atomic_int syncs_to_pass, syncs_to_fail;

/* Syncs are counted once the header has been seen. A second name keeps it, as a power cut may. */
static int pretend_to_sync(void) {
    const bool is_counted =
        syncs_to_fail > 0 && (link(NEW_HEADER, "kept") == 0 || access("kept", F_OK) == 0);
    if (!is_counted || syncs_to_pass-- > 0)
        return 0;
    syncs_to_fail--;
    errno = EIO;
    return -1;
}

int fsync(int fd) {
    (void)fd;
    return pretend_to_sync();
}

int fdatasync(int fildes) {
    (void)fildes;
    return pretend_to_sync();
}

static void fail_to_move(int passing, int failing) {
    assert_true(tsp_createBag(a, 0) == 1 && tsp_moveBag(a, 1, 0) == 0);
    assert_true(put_text(a, 1, 1, "old") == 0 && stop_server()); /* the log forgets these */
    start_server();
    assert_int_equal(put_text(a, 1, 0, "precious"), 0);
    syncs_to_pass = passing;
    syncs_to_fail = failing;
    assert_fails(tsp_moveBag(a, 1, 1), IO);
    syncs_to_fail = 0;
}

static void cut_power_after_failing(int passing, int failing) {
    fail_to_move(passing, failing);
    assert_false(stop_server());
    assert_int_equal(link("kept", NEW_HEADER), 0);
    start_server();
    assert_holds(a, 1, 0, "precious");
    assert_holds(a, 1, 1, "old");
}

static void a_header_that_could_not_be_synced_may_come_back(void **state) {
    (void)state;
    cut_power_after_failing(0, 1000);
}

static void a_header_whose_name_could_not_be_synced_may_come_back(void **state) {
    (void)state;
    cut_power_after_failing(1, 1000);
}

static void a_sync_that_succeeds_after_a_failed_one_is_not_trusted(void **state) {
    (void)state;
    cut_power_after_failing(0, 2);
}

static void a_move_that_can_be_undone_leaves_nothing(void **state) {
    (void)state;
    fail_to_move(0, 1);
    assert_true(access(NEW_HEADER, F_OK) != 0 && access("two/000001.dat", F_OK) != 0);
    assert_int_equal(tsp_locateBag(a, 1), 0);
    assert_holds(a, 1, 0, "precious");
    assert_int_equal(tsp_moveBag(a, 1, 1), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SERVED_TEST(a_header_that_could_not_be_synced_may_come_back),
        SERVED_TEST(a_header_whose_name_could_not_be_synced_may_come_back),
        SERVED_TEST(a_sync_that_succeeds_after_a_failed_one_is_not_trusted),
        SERVED_TEST(a_move_that_can_be_undone_leaves_nothing)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
