/* How stores are spread over the directories, and how their space is given back. */
#include "tests/bags_plain.h"
#include "tests/bags_testing.h"

#include <glob.h>

#define STORE "bags:.?store=s"

enum { CELLS = 3000, LARGE = 17000 };

static uint64_t bytes_in(const char *pattern) {
    glob_t found;
    struct stat status;
    uint64_t bytes = 0;
    assert_int_equal(glob(pattern, 0, NULL, &found), 0);
    for (size_t i = 0; i < found.gl_pathc; i++)
        bytes += stat(found.gl_pathv[i], &status) == 0 ? (uint64_t)status.st_size : 0;
    globfree(&found);
    return bytes;
}

static void restart(void) {
    assert_true(stop_server());
    start_server();
}

/* A large cell takes three chunks of the four that it has numbers for. */
static tsp_Word slots_of(tsp_Word cell) {
    return cell % 100 == 0 ? LARGE : 1 + cell % 90;
}

static void put_cells(tsp_Store s, tsp_Word step, tsp_Word mark) {
    for (tsp_Word i = 0; i < CELLS; i += step) {
        const tsp_OID cell = tsp_newArray(s, tsp_Format_WORD, slots_of(i));
        tsp_setWord(s, cell, slots_of(i) - 1, mark + i);
        tsp_setWord(s, tsp_getRoot(s), i, cell);
    }
    assert_true(tsp_prepareAndCommit(s));
}

static void assert_cells(tsp_Store s, tsp_Word step, tsp_Word mark) {
    for (tsp_Word i = 0; i < CELLS; i += step)
        assert_int_equal(tsp_getWord(s, tsp_getWord(s, tsp_getRoot(s), i), slots_of(i) - 1),
                         mark + i);
}

static void fill(tsp_Store s) {
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, CELLS));
    put_cells(s, 1, 0);
    tsp_closeStore(s);
}

static void keep_every(tsp_Word step) {
    tsp_Store s = testing_open(STORE);
    for (tsp_Word i = 0; i < CELLS; i++)
        if (i % step != 0)
            tsp_setWord(s, tsp_getRoot(s), i, tsp_NIL);
    assert_true(tsp_prepareAndCommit(s) && tsp_compact(s));
    tsp_closeStore(s);
}

static void assert_stored(tsp_Word step, tsp_Word mark) {
    tsp_Store s = testing_open(STORE);
    assert_cells(s, step, mark);
    tsp_closeStore(s);
}

static void assert_spread(void) {
    restart();
    const uint64_t one = bytes_in("one/*.dat"), two = bytes_in("two/*.dat");
    assert_true(one > 1 << 20 && 2 * one < 3 * two && 2 * two < 3 * one);
}

static void a_new_store_is_spread_evenly(void **state) {
    (void)state;
    fill(testing_create(STORE));
    assert_spread();
    assert_stored(1, 0);
}

static void fill_a_plain_store(void) {
    tsp_closeStore(testing_create(STORE));
    assert_true(make_plain(a));
    fill(testing_open(STORE));
}

static void an_upgrade_spreads_a_closed_store_and_keeps_its_numbers(void **state) {
    tsp_Error error;
    (void)state;
    fill_a_plain_store();
    tsp_Store s = testing_open(STORE);
    assert_false(tsp_upgradeStore(STORE, &error));
    assert_int_equal(error.code, tsp_Failure_LOCKED);
    tsp_closeStore(s);
    assert_true(tsp_upgradeStore(STORE, NULL));
    assert_spread();
    s = testing_open(STORE);
    put_cells(s, 1000, 0);
    tsp_closeStore(s);
    assert_stored(1, 0);
}

static void a_damaged_store_is_not_upgraded(void **state) {
    tsp_Error error;
    (void)state;
    fill_a_plain_store();
    assert_true(stop_server());
    shell("printf damage | dd of=$(ls -S */*.dat | head -1) bs=1 seek=99 conv=notrunc status=none");
    start_server();
    const uint64_t before = bytes_in("*/*.dat");
    assert_false(tsp_upgradeStore(STORE, &error));
    assert_int_equal(error.code, tsp_Failure_CORRUPT);
    restart();
    assert_in_range(bytes_in("*/*.dat"), before, before + 64);
}

static void shrink_and_compare(void) {
    restart();
    const uint64_t before = bytes_in("*/*.dat");
    keep_every(7);
    assert_true(bytes_in("*/*.dat") < before / 4);
    assert_stored(7, 0);
    restart();
    assert_stored(7, 0);
}

static void a_collection_shrinks_the_files_while_the_server_runs(void **state) {
    (void)state;
    fill(testing_create(STORE));
    shrink_and_compare();
}

static void a_plain_store_shrinks_too(void **state) {
    (void)state;
    fill_a_plain_store();
    shrink_and_compare();
}

/* The newer snapshot is of the short files, which then grow over what only the older one has. */
static void snapshots_outlast_shrinking_and_growth(void **state) {
    (void)state;
    fill(testing_create(STORE));
    tsp_Store older = testing_open(STORE);
    keep_every(7);
    tsp_Store newer = testing_open(STORE), writer = testing_open(STORE);
    put_cells(writer, 1, 5);
    tsp_closeStore(writer);
    keep_every(CELLS);
    assert_cells(newer, 7, 0);
    tsp_closeStore(newer);
    assert_cells(older, 1, 0);
    tsp_closeStore(older);
    restart();
    assert_true(bytes_in("*/*.dat") < 400 << 10);
    assert_stored(CELLS, 5);
}

/* The copy is what a kill would leave while a snapshot keeps the files long. */
static void a_boot_finishes_a_shrinking(void **state) {
    (void)state;
    fill(testing_create(STORE));
    tsp_Store reader = testing_open(STORE);
    keep_every(CELLS);
    assert_true(bytes_in("*/*.dat") > 4 << 20);
    shell("mkdir copy && cp -r redo.* server.state one two copy");
    tsp_closeStore(reader);
    assert_true(stop_server());
    shell("rm -r redo.* one two && mv copy/* .");
    start_server();
    restart();
    assert_true(bytes_in("*/*.dat") < 400 << 10);
    assert_stored(CELLS, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SERVED_TEST(a_new_store_is_spread_evenly),
        SERVED_TEST(an_upgrade_spreads_a_closed_store_and_keeps_its_numbers),
        SERVED_TEST(a_damaged_store_is_not_upgraded),
        SERVED_TEST(a_collection_shrinks_the_files_while_the_server_runs),
        SERVED_TEST(a_plain_store_shrinks_too),
        SERVED_TEST(snapshots_outlast_shrinking_and_growth),
        SERVED_TEST(a_boot_finishes_a_shrinking)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
