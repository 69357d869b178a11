/* Bags, items and their files. */
#include "support/random.h"
#include "tests/bags_testing.h"

#include <glob.h>
#include <unistd.h>

static void the_six_calls_and_their_errors(void **state) {
    char buffer[4] = "....";
    (void)state;
    const tsp_BagNo bag = tsp_createBag(a, 0), fixed = tsp_createBag(a, 3);
    assert_true(bag == 1 && fixed == 2 && tsp_locateBag(a, bag) != tsp_locateBag(a, fixed));
    for (int i = 0; i < 4; i++)
        assert_int_equal(tsp_insertItem(a, bag, "hello", i + 2), i);
    assert_int_equal(tsp_retrieveItem(b, bag, 3, buffer, 2), 5);
    assert_memory_equal(buffer, "he..", 4);
    assert_true(tsp_modifyItem(a, bag, 0, NULL, 0) == 0 && tsp_deleteItem(a, bag, 2) == 0 &&
                tsp_deleteItem(a, bag, 1) == 0);
    assert_holds(b, bag, 0, "");
    assert_int_equal(tsp_nextItem(b, bag, 1), 3);
    assert_fails(tsp_modifyItem(a, bag, 2, "x", 1), ITEM_UNDEF);
    assert_fails(tsp_deleteItem(a, bag, 4), ITEM_DNE);
    assert_fails(tsp_deleteItem(a, bag, -1), BAD_SLOT);
    assert_fails(tsp_insertItem(a, 9, "x", 1), BAG_DNE);
    assert_fails(tsp_insertItem(a, -1, "x", 1), BAG_NUMBER);
    assert_fails(tsp_insertItem(a, bag, "x", tsp_MAX_ITEM_BYTES + 1), BAD_LENGTH);
    assert_fails(tsp_insertItem(a, fixed, "four", 4), FIXED_LENGTH);
    assert_contains(tsp_bagMessage(a), "have 3 bytes");
    assert_fails(tsp_deleteBag(a, 0), NOT_SUPERUSER);
    assert_fails(tsp_bagNoop(a, 2), NO_SUCH_CHILD);
    assert_true(tsp_bagNoop(a, -1) == 0 && tsp_bagNoop(a, 1) == 0);
    assert_int_equal(tsp_insertItem(a, bag, "x", 1), 1);
    assert_int_equal(tsp_insertItem(a, bag, "x", 1), 2);
    assert_int_equal(tsp_deleteBag(a, bag), 0);
    assert_fails(tsp_nextItem(b, bag, 0), BAG_DNE);
    assert_true(stop_server());
    start_server();
    assert_fails(tsp_insertItem(a, fixed, "four", 4), FIXED_LENGTH);
    assert_true(tsp_createBag(a, 0) == bag && tsp_nextItem(a, bag, 0) == tsp_BagError_ITEM_DNE);
    assert_fails(tsp_openConnection(a, ".", 0), CONNECTED);
    assert_true(tsp_connected(a) && tsp_closeConnection(a) == 0 && !tsp_connected(a));
    assert_fails(tsp_closeConnection(a), NOT_CONNECTED);
    assert_fails(tsp_createBag(a, 0), NOT_CONNECTED);
}

enum { ITEMS = 150, LONGEST = 700, SNAPSHOTS = 3 };

/* An item is its length, or -1, and one byte repeated. */
typedef struct {
    int lengths[ITEMS];
    uint8_t fills[ITEMS];
} Model;

static void compare(tsp_Bags bags, tsp_BagNo bag, const Model *model) {
    uint8_t actual[LONGEST], expected[LONGEST];
    for (int i = 0; i < ITEMS; i++) {
        const int64_t length = tsp_retrieveItem(bags, bag, i, actual, sizeof actual);
        assert_int_equal(
            length == tsp_BagError_ITEM_DNE || length == tsp_BagError_ITEM_UNDEF ? -1 : length,
            model->lengths[i]);
        if (length > 0)
            assert_memory_equal(actual, memset(expected, model->fills[i], LONGEST), (size_t)length);
    }
}

/* By item, an insert may pass over a number that the transaction has itself freed. */
static void change(tsp_BagNo bag, bool is_by_item, Model *model, uint64_t *random) {
    uint8_t bytes[LONGEST];
    int item = (int)random_below(random, ITEMS), length = (int)random_below(random, LONGEST);
    memset(bytes, (int)random_below(random, 256), sizeof bytes);
    if (model->lengths[item] >= 0 && length % 3 == 0) {
        assert_int_equal(tsp_deleteItem(a, bag, item), 0);
        length = -1;
    } else if (model->lengths[item] >= 0 || length % 5 == 0) {
        assert_int_equal(tsp_putItem(a, bag, item, bytes, length), 0);
    } else {
        for (item = 0; model->lengths[item] >= 0;)
            item++;
        const tsp_ItemNo given = tsp_insertItem(a, bag, bytes, length);
        assert_true(given == item || (is_by_item && given > item));
        if (given >= ITEMS) {
            assert_int_equal(tsp_deleteItem(a, bag, given), 0);
            return;
        }
        assert_int_equal(model->lengths[item = (int)given], -1);
    }
    model->lengths[item] = length;
    model->fills[item] = bytes[0];
}

static size_t count_files(const char *pattern) {
    glob_t found;
    const size_t count = glob(pattern, 0, NULL, &found) == 0 ? found.gl_pathc : 0;
    globfree(&found);
    return count;
}

static void random_work_agrees_with_a_model_in_every_view(void **state) {
    Model model, before, seen[SNAPSHOTS];
    tsp_Bags readers[SNAPSHOTS] = {NULL};
    uint64_t random = 1;
    (void)state;
    const tsp_BagNo bag = tsp_createBag(a, 0);
    memset(&model, -1, sizeof model);
    for (int round = 0; round < 600; round++) {
        const size_t reader = random_below(&random, 12 * SNAPSHOTS);
        before = model;
        assert_int_equal(tsp_beginBags(a), 0);
        const bool is_by_item = random_below(&random, 2);
        const tsp_BagNo way = is_by_item ? tsp_openBag(a, bag, tsp_TRUE, tsp_BagLock_ITEMS) : bag;
        for (uint64_t i = random_below(&random, 20); i > 0; i--)
            change(random_below(&random, 40) ? way : bag, is_by_item, &model, &random);
        if (round % 60 == 0) {
            compare(a, way, &model);
            compare(b, bag, &before);
        }
        assert_int_equal((round % 7 ? tsp_commitBags : tsp_abortBags)(a), 0);
        model = round % 7 ? model : before;
        if (round % 150 == 149)
            assert_int_equal(tsp_moveBag(b, bag, !tsp_locateBag(b, bag)), 0);
        if (reader >= SNAPSHOTS)
            continue;
        if (readers[reader])
            compare(readers[reader], bag, &seen[reader]);
        tsp_freeBags(readers[reader]);
        readers[reader] = connect_here(0);
        seen[reader] = model;
        assert_int_equal(tsp_snapshotBags(readers[reader], &bag, 1), 0);
    }
    for (size_t i = 0; i < SNAPSHOTS; i++)
        tsp_freeBags(readers[i]);
    for (int waited = 0; count_files("redo.*") > 2; waited++) /* of about ten */
        assert_true(usleep(10000) == 0 && waited < 6000);
    const tsp_BagNo copy = tsp_copyBag(a, bag, 1);
    assert_true(stop_server());
    assert_int_equal(count_files("*/000001.*"), 4);
    assert_in_range(testing_size("two/000002.dat"), 1, ITEMS * LONGEST);
    start_server();
    compare(a, bag, &model);
    compare(a, copy, &model);
}

static void gaps_in_a_bag_cost_nothing(void **state) {
    const tsp_ItemNo middle = tsp_MAX_ITEMS / 2, last = tsp_MAX_ITEMS - 1;
    struct stat status;
    (void)state;
    const tsp_BagNo bag = tsp_createBag(a, 0);
    assert_true(put_text(a, bag, middle, "middle") == 0 && tsp_moveBag(a, bag, 0) == 0 &&
                put_text(a, bag, last, "last") == 0);
    const tsp_BagNo copy = tsp_copyBag(a, bag, 0);
    assert_int_equal(tsp_moveBag(a, copy, 1), 0);
    for (tsp_BagNo each = bag; each <= copy; each++) {
        assert_int_equal(tsp_nextItem(a, each, 0), middle);
        assert_int_equal(tsp_nextItem(a, each, middle + 1), last);
        assert_holds(a, each, last, "last");
    }
    assert_true(stat("two/000002.tbl", &status) == 0 && status.st_blocks < 4096);
}

static void an_aborted_transaction_gives_its_log_back(void **state) {
    static const char large[2 << 20];
    (void)state;
    const tsp_BagNo bag = tsp_createBag(a, 0);
    assert_true(tsp_beginBags(a) == 0 && tsp_insertItem(a, bag, large, sizeof large) == 0);
    usleep(50000); /* for the checkpoints that it has set off */
    assert_true(count_files("redo.*") > 2 && tsp_abortBags(a) == 0);
    for (int waited = 0; count_files("redo.*") > 1; waited++)
        assert_true(usleep(10000) == 0 && waited < 6000);
}

static void an_item_may_have_64_megabytes(void **state) {
    uint8_t *bytes = malloc(tsp_MAX_ITEM_BYTES), *again = malloc(tsp_MAX_ITEM_BYTES);
    (void)state;
    assert_true(stop_server());
    testing_write("server.cfg", "one\ntwo\n", 8);
    start_server();
    for (size_t i = 0; i < tsp_MAX_ITEM_BYTES; i++)
        bytes[i] = (uint8_t)(i ^ i >> 8 ^ i >> 17);
    const tsp_BagNo bag = tsp_createBag(a, 0);
    assert_int_equal(tsp_insertItem(a, bag, bytes, tsp_MAX_ITEM_BYTES), 0);
    assert_int_equal(tsp_retrieveItem(b, bag, 0, again, tsp_MAX_ITEM_BYTES), tsp_MAX_ITEM_BYTES);
    assert_int_equal(memcmp(bytes, again, tsp_MAX_ITEM_BYTES), 0);
    free(bytes);
    free(again);
}

static void damage_costs_only_what_it_touches(void **state) {
    (void)state;
    for (tsp_BagNo bag = 1; bag <= 3; bag++)
        assert_true(tsp_createBag(a, 0) == bag && tsp_moveBag(a, bag, 0) == 0 &&
                    put_text(a, bag, 0, "first") == 0 && put_text(a, bag, 1, "second") == 0);
    assert_true(stop_server());
    testing_patch("one/000001.dat", 1, "!", 1);
    testing_patch("one/000002.tbl", 0, "!", 1);
    testing_patch("one/000003.hdr", 9, "!", 1);
    start_server();
    for (tsp_BagNo bag = 1; bag <= 2; bag++) {
        assert_fails(tsp_retrieveItem(a, bag, 0, NULL, 0), DAMAGED);
        assert_int_equal(tsp_deleteItem(a, bag, 0), 0);
        assert_holds(a, bag, 1, "second");
    }
    assert_fails(tsp_nextItem(a, 3, 0), BAG_HEADER);
    assert_true(tsp_createBag(a, 0) == 4 && testing_exists("one/000003.dat"));
}

static void a_dead_worker_is_reported_and_loses_nothing(void **state) {
    static const char large[300000];
    tsp_Error error;
    (void)state;
    const tsp_BagNo doomed = tsp_createBag(a, 0), other = tsp_createBag(a, 0);
    assert_true(tsp_moveBag(a, doomed, 0) == 0 && tsp_moveBag(a, other, 1) == 0 && stop_server());
    start_server();
    assert_int_equal(put_text(a, doomed, 0, "safe"), 0); /* so small that it waits in the log */
    assert_int_equal(rename("one/000001.dat", "aside"), 0);
    assert_int_equal(tsp_putItem(a, other, 1, large, sizeof large), 0); /* sets off a checkpoint */
    while (tsp_bagNoop(a, 0) == 0)
        usleep(1000);
    assert_fails(put_text(a, doomed, 1, "refused"), BAD_IONODE);
    assert_int_equal(put_text(a, other, 0, "served"), 0);
    assert_false(stop_server());
    Buffer events = testing_read("server.log");
    assert_non_null(memmem(events.items, events.count, "has died", 8));
    assert_non_null(memmem(events.items, events.count, "log has grown", 13));
    array_free(&events);
    assert_null(server_start(&(ServerOptions){".", NULL, true, true}, &error));
    assert_contains(error.message, "the log has commits for bag 1");
    assert_int_equal(rename("aside", "one/000001.dat"), 0);
    start_server();
    assert_holds(a, doomed, 0, "safe");
    assert_holds(a, other, 0, "served");
}

int main(void) {
    const struct CMUnitTest tests[] = {SERVED_TEST(the_six_calls_and_their_errors),
                                       SERVED_TEST(random_work_agrees_with_a_model_in_every_view),
                                       SERVED_TEST(gaps_in_a_bag_cost_nothing),
                                       SERVED_TEST(an_aborted_transaction_gives_its_log_back),
                                       SERVED_TEST(an_item_may_have_64_megabytes),
                                       SERVED_TEST(damage_costs_only_what_it_touches),
                                       SERVED_TEST(a_dead_worker_is_reported_and_loses_nothing)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
