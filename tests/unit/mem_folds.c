/* The memory backend's folds, which come in steps, and its readers beside them. */
#include "support/random.h"
#include "tests/testing.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#define DRAFT "store.tsp-draft"

/* Several steps' worth of data. Some parts are large enough to have keys of their own. */
enum { PARTS = 200, MOST_PART_BYTES = 90000, MOST_COMMITS = 2000 };

static struct {
    tsp_Word size;
    tsp_Byte fill;
} parts[PARTS];
static uint64_t seed = 1;

static void put_part(tsp_Store s, tsp_Word i) {
    parts[i].size = 1 + random_below(&seed, MOST_PART_BYTES);
    parts[i].fill = (tsp_Byte)random_next(&seed);
    const tsp_OID old = tsp_getWord(s, tsp_getRoot(s), i),
                  part = tsp_newByteArrayInit(s, tsp_Format_BYTE, parts[i].size, parts[i].fill);
    if (old)
        tsp_moveBytes(s, parts[i].size, part, 0, tsp_resize(s, old, parts[i].size), 0);
    else
        tsp_setWord(s, tsp_getRoot(s), i, part);
}

static void commit_change(tsp_Store s) {
    put_part(s, random_below(&seed, PARTS));
    put_part(s, random_below(&seed, PARTS));
    assert_true(tsp_prepareAndCommit(s));
}

static void check_parts(tsp_Store s) {
    for (tsp_Word i = 0; i < PARTS; i++) {
        const tsp_OID part = tsp_getWord(s, tsp_getRoot(s), i);
        assert_int_equal(tsp_nSlots(s, part), parts[i].size);
        assert_int_equal(tsp_getByte(s, part, parts[i].size - 1), parts[i].fill);
    }
    assert_int_equal(tsp_check(s, NULL), 0);
}

static void check_file(const char *uri) {
    tsp_Store s = testing_open(uri);
    check_parts(s);
    tsp_closeStore(s);
}

static tsp_Store start_fold(void) {
    tsp_Store s = testing_create("mem:store?sync=off");
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, PARTS));
    for (tsp_Word i = 0; i < PARTS; i++)
        put_part(s, i);
    for (int commits = 0; !testing_exists(DRAFT); commits++) {
        assert_true(commits < MOST_COMMITS);
        commit_change(s);
    }
    return s;
}

static void a_fold_takes_several_commits_and_has_them_all(void **state) {
    tsp_Store s = start_fold(), reader = testing_open("store?mode=ro");
    const uint64_t size = testing_size("store");
    struct stat status;
    int commits = 0;
    (void)state;
    assert_int_equal(chmod("store", 0640), 0);
    for (; testing_exists(DRAFT); commits++) {
        check_file("store?mode=ro");
        commit_change(s);
    }
    assert_in_range(commits, 2, 8);
    assert_true(testing_size("store") < size * 2 / 3);
    assert_true(stat("store", &status) == 0 && (status.st_mode & 0777) == 0640);
    check_file("store?mode=ro");
    commit_change(s);
    assert_true(tsp_waitForCommit(reader, 0));
    tsp_rollback(reader);
    assert_false(tsp_waitForCommit(reader, 0));
    check_parts(reader);
    tsp_closeStore(reader);
    tsp_closeStore(s);
}

static void closing_or_compacting_ends_a_fold(void **state) {
    (void)state;
    for (int compacts = 0; compacts < 2; compacts++) {
        tsp_Store s = start_fold();
        const uint64_t size = testing_size("store");
        commit_change(s);
        assert_true(!compacts || tsp_compact(s));
        tsp_closeStore(s);
        assert_true(!testing_exists(DRAFT) && testing_size("store") < size * 2 / 3);
        check_file("store");
        assert_true(tsp_deleteStore("store", NULL));
    }
}

static void a_name_that_is_added_during_a_fold_stops_it(void **state) {
    tsp_Store s = start_fold();
    (void)state;
    testing_count_warnings(s);
    assert_int_equal(link("store", "other"), 0);
    while (testing_exists(DRAFT))
        commit_change(s);
    assert_int_equal(testing_warnings("hard link"), 1);
    tsp_closeStore(s);
    check_file("other");
}

static void a_reader_does_not_take_another_store_for_a_fold(void **state) {
    tsp_Store s = testing_create("mem:store"), other = testing_create("mem:other");
    (void)state;
    for (tsp_Value i = 1; i < 4; i++) {
        tsp_setRoot(other, TSP_IMMEDIATE(i));
        assert_true(tsp_prepareAndCommit(other));
    }
    tsp_closeStore(other);
    tsp_closeStore(s);
    s = testing_open("store?mode=ro");
    assert_int_equal(rename("other", "store"), 0);
    tsp_rollback(s);
    assert_int_equal(tsp_getRoot(s), tsp_NIL);
    assert_false(tsp_waitForCommit(s, 0));
    tsp_closeStore(s);
}

/* The lock is the one that a writer has until its frame is synced. */
static void a_reader_stops_before_a_frame_that_is_not_durable(void **state) {
    tsp_Store s = testing_create("mem:store?sync=off"), reader = testing_open("store?mode=ro");
    struct flock frame = {.l_type = F_WRLCK,
                          .l_start = (off_t)((UINT64_C(1) << 48) + testing_size("store") / 512),
                          .l_len = 1};
    const int fd = open("store", O_RDWR | O_CLOEXEC);
    (void)state;
    assert_int_equal(fcntl(fd, F_OFD_SETLK, &frame), 0);
    tsp_setRoot(s, TSP_IMMEDIATE(1));
    assert_true(tsp_prepareAndCommit(s));
    assert_false(tsp_waitForCommit(reader, 0));
    tsp_rollback(reader);
    assert_int_equal(tsp_getRoot(reader), tsp_NIL);
    close(fd);
    assert_true(tsp_waitForCommit(reader, 0));
    tsp_rollback(reader);
    assert_int_equal(tsp_getRoot(reader), TSP_IMMEDIATE(1));
    tsp_closeStore(reader);
    tsp_closeStore(s);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_fold_takes_several_commits_and_has_them_all),
        SCRATCH_TEST(closing_or_compacting_ends_a_fold),
        SCRATCH_TEST(a_name_that_is_added_during_a_fold_stops_it),
        SCRATCH_TEST(a_reader_does_not_take_another_store_for_a_fold),
        SCRATCH_TEST(a_reader_stops_before_a_frame_that_is_not_durable)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
