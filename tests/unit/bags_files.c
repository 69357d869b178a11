/* The bag server's files are removed, replaced, restored and copied while it runs. */
#include "tests/bags_testing.h"

#include <unistd.h>

#define STORE "bags:.?store=s"

/* Bag 1 is in the directory "one", and the log has forgotten its item 0. */
static void make_bag(void) {
    assert_true(tsp_createBag(a, 0) == 1 && tsp_moveBag(a, 1, 0) == 0);
    assert_true(put_text(a, 1, 0, "old") == 0 && stop_server());
    start_server();
}

static void restart(void) {
    assert_true(stop_server());
    start_server();
}

static void assert_refused(int64_t status, const char *cause) {
    assert_fails(status, IO);
    assert_contains(tsp_bagMessage(a), cause);
}

static void a_second_server_is_refused_even_without_the_lock_files(void **state) {
    (void)state;
    shell("for f in server.lock */directory.id; do cp $f new && mv new $f; done; rm _SOCKET_");
    assert_boot_fails(".", "another server is running");
    shell("mkdir other && cp server.state redo.* other && printf '../one\\n../two\\n' "
          ">other/server.cfg");
    assert_boot_fails("other", "another server is using it");
    assert_int_equal(tsp_createBag(a, 0), 1);
}

static void a_server_leaves_a_socket_that_is_no_longer_its_own(void **state) {
    (void)state;
    shell("mkdir other && rm _SOCKET_");
    Server *other =
        server_start(&(ServerOptions){"other", "../_SOCKET_", .is_quiet = true}, &(tsp_Error){0});
    assert_true(other && stop_server() && testing_exists("_SOCKET_") && server_stop(other));
    start_server();
}

static void lose_the_log(const char *command) {
    make_bag();
    assert_int_equal(put_text(a, 1, 1, "acknowledged"), 0);
    shell(command);
    assert_refused(put_text(a, 1, 2, "refused"), "removed, renamed or replaced");
    assert_false(stop_server());
    start_server();
    assert_holds(a, 1, 1, "acknowledged");
    assert_fails(tsp_retrieveItem(a, 1, 2, NULL, 0), ITEM_DNE);
}

static void a_removed_log_takes_no_commit_and_loses_none(void **state) {
    (void)state;
    lose_the_log("rm redo.*");
}

static void a_replaced_log_takes_no_commit_and_loses_none(void **state) {
    (void)state;
    lose_the_log("f=$(ls redo.*) && cp $f new && mv new $f");
}

static void a_log_that_is_overwritten_takes_no_commit(void **state) {
    (void)state;
    make_bag();
    assert_int_equal(put_text(a, 1, 1, "first"), 0);
    shell("mkdir saved && cp redo.* saved");
    assert_int_equal(put_text(a, 1, 2, "second"), 0);
    shell("cp saved/* .");
    assert_refused(put_text(a, 1, 3, "refused"), "removed, renamed or replaced");
    assert_false(stop_server());
    assert_boot_fails(".", "damaged");
    shell("rm -r redo.* server.state one/* two/*");
    start_server();
}

static void a_bag_that_lacks_a_file_takes_no_commit(void **state) {
    static const char *const names[] = {"one/000001.dat", "one/000001.tbl", "one/000001.hol",
                                        "one/000001.hdr"};
    (void)state;
    make_bag();
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        assert_int_equal(rename(names[i], "away"), 0);
        assert_refused(put_text(a, 1, 0, "refused"), names[i] + strlen("one/"));
        assert_int_equal(rename("away", names[i]), 0);
        assert_holds(a, 1, 0, "old");
    }
    assert_int_equal(put_text(a, 1, 0, "new"), 0);
}

static void a_bag_that_is_restored_is_neither_read_nor_written(void **state) {
    (void)state;
    make_bag();
    shell("cp -a one saved");
    assert_int_equal(put_text(a, 1, 0, "newer, and longer"), 0);
    restart();
    assert_holds(a, 1, 0, "newer, and longer");
    shell("cp -a one newest && cp saved/000001.* one");
    assert_refused(tsp_retrieveItem(a, 1, 0, NULL, 0), "changed");
    assert_refused(put_text(a, 1, 1, "refused"), "changed");
    assert_true(stop_server());
    assert_boot_fails(".", "do not match the log");
    shell("cp newest/000001.* one");
    start_server();
    assert_holds(a, 1, 0, "newer, and longer");
}

static void the_log_keeps_a_commit_whose_file_goes_afterwards(void **state) {
    (void)state;
    make_bag();
    assert_int_equal(put_text(a, 1, 0, "new"), 0);
    shell("cp one/000001.dat copy && mv copy one/000001.dat");
    assert_false(stop_server());
    start_server();
    assert_holds(a, 1, 0, "new");
}

static void a_renamed_directory_goes_on_and_is_missed_at_the_next_boot(void **state) {
    (void)state;
    make_bag();
    shell("mv one moved && cp -a moved one");
    assert_true(put_text(a, 1, 0, "new") == 0 && stop_server());
    assert_boot_fails(".", "do not match the log");
    shell("rm -r one && mv moved one");
    start_server();
    assert_holds(a, 1, 0, "new");
}

enum { MOMENTS = 3, PARTS = 4 };

/* Whether the copy shows damage, or has one moment's text in both bags. */
static bool is_sound_or_damaged(tsp_Bags bags) {
    char texts[2][64] = {""};
    for (int bag = 1; bag <= 2; bag++)
        if (tsp_retrieveItem(bags, bag, 0, texts[bag - 1], sizeof *texts) == tsp_BagError_DAMAGED)
            return true;
    return texts[0][0] && strcmp(texts[0], texts[1]) == 0;
}

/* Each part of the copy is taken at any of three moments, with a checkpoint between them. */
static void a_copy_boots_at_one_commit_or_is_reported(void **state) {
    static const char *const parts[PARTS] = {"redo.*", "one/*.tbl", "one/*.dat", "two/0*"};
    char command[512];
    int booted = 0, refused = 0;
    (void)state;
    for (int bag = 1; bag <= 2; bag++)
        assert_true(tsp_createBag(a, 0) == bag && tsp_moveBag(a, bag, bag - 1) == 0);
    for (int moment = 0; moment < MOMENTS; moment++) {
        const char text[] = {(char)('a' + moment), '\0'};
        assert_true(tsp_beginBags(a) == 0 && put_text(a, 1, 0, text) == 0 &&
                    put_text(a, 2, 0, text) == 0 && tsp_commitBags(a) == 0);
        restart();
        assert_int_equal(put_text(a, 1, 1, text), 0);
        snprintf(command, sizeof command, "mkdir %d && cp -r redo.* server.* one two %d", moment,
                 moment);
        shell(command);
    }
    for (int mix = 0; mix < MOMENTS * MOMENTS * MOMENTS * MOMENTS; mix += 2) {
        int length = snprintf(command, sizeof command, "rm -rf c; cp -r 0 c; rm c/redo.*; cd 0");
        for (int part = 0, rest = mix; part < PARTS; part++, rest /= MOMENTS)
            length += snprintf(command + length, sizeof command - (size_t)length,
                               "; cd ../%d; cp --parents %s ../c", rest % MOMENTS, parts[part]);
        shell(command);
        tsp_Error error;
        Server *copy = server_start(&(ServerOptions){"c", .is_quiet = true}, &error);
        tsp_Bags bags = tsp_newBags();
        assert_true(copy ? tsp_openConnection(bags, "c", 0) == 0 && is_sound_or_damaged(bags)
                         : error.code == tsp_Failure_CORRUPT);
        tsp_freeBags(bags);
        assert_true(!copy || server_stop(copy));
        *(copy ? &booted : &refused) += 1;
    }
    assert_true(booted >= MOMENTS && refused > 0);
}

static void back_up(void) {
    assert_true(stop_server());
    shell("mkdir backup && cp -r redo.* server.state one two backup");
    start_server();
}

static void restore(void) {
    assert_true(stop_server());
    shell("rm -r redo.* one two && cp -r backup/* .");
    start_server();
}

static tsp_Store open_quietly(void) {
    tsp_Store s = testing_open(STORE);
    tsp_setFailureHandler(s, NULL);
    return s;
}

static void link_new(tsp_Store s, tsp_Word slot, tsp_Word size) {
    tsp_setWord(s, tsp_getWord(s, tsp_getRoot(s), slot), 0, tsp_newArray(s, tsp_Format_WORD, size));
}

/* A store of two cells is backed up, and then a handle takes numbers for new objects. */
static tsp_Store take_numbers_after_a_backup(void) {
    tsp_Store s = testing_create(STORE);
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, 2));
    for (tsp_Word i = 0; i < 2; i++)
        tsp_setWord(s, tsp_getRoot(s), i, tsp_newArray(s, tsp_Format_TAGGED, 1));
    tsp_prepareAndCommit(s);
    tsp_closeStore(s);
    back_up();
    s = open_quietly();
    link_new(s, 0, 1);
    return s;
}

static void assert_commit_is_refused(tsp_Store s) {
    assert_false(tsp_prepareAndCommit(s));
    assert_contains(tsp_lastError(s)->message, "restore");
    tsp_closeStore(s);
}

static void a_handle_does_not_go_on_from_a_commit_that_a_restore_took(void **state) {
    (void)state;
    for (int others = 0; others < 3; others++) {
        tsp_Store s = take_numbers_after_a_backup();
        assert_true(tsp_prepareAndCommit(s));
        link_new(s, 0, 2);
        restore();
        tsp_Store other = testing_open(STORE);
        for (int i = 0; i < others; i++) {
            link_new(other, 1, 3);
            tsp_prepareAndCommit(other);
        }
        assert_commit_is_refused(s);
        tsp_closeStore(other);
        assert_true(tsp_deleteStore(STORE, NULL));
        shell("rm -r backup");
    }
}

static void a_handle_does_not_use_numbers_that_a_restore_took_back(void **state) {
    (void)state;
    tsp_Store s = take_numbers_after_a_backup();
    restore();
    assert_commit_is_refused(s);
}

static void a_handle_does_not_use_numbers_that_another_has_got_since(void **state) {
    (void)state;
    tsp_Store s = take_numbers_after_a_backup();
    restore();
    tsp_Store other = testing_open(STORE);
    link_new(other, 1, 7);
    tsp_prepareAndCommit(other);
    assert_commit_is_refused(s);
    tsp_rollback(other);
    const tsp_OID cell = tsp_getWord(other, tsp_getRoot(other), 1);
    assert_int_equal(tsp_nSlots(other, tsp_getWord(other, cell, 0)), 7);
    tsp_closeStore(other);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SERVED_TEST(a_second_server_is_refused_even_without_the_lock_files),
        SERVED_TEST(a_server_leaves_a_socket_that_is_no_longer_its_own),
        SERVED_TEST(a_removed_log_takes_no_commit_and_loses_none),
        SERVED_TEST(a_replaced_log_takes_no_commit_and_loses_none),
        SERVED_TEST(a_log_that_is_overwritten_takes_no_commit),
        SERVED_TEST(a_bag_that_lacks_a_file_takes_no_commit),
        SERVED_TEST(a_bag_that_is_restored_is_neither_read_nor_written),
        SERVED_TEST(the_log_keeps_a_commit_whose_file_goes_afterwards),
        SERVED_TEST(a_renamed_directory_goes_on_and_is_missed_at_the_next_boot),
        SERVED_TEST(a_copy_boots_at_one_commit_or_is_reported),
        SERVED_TEST(a_handle_does_not_go_on_from_a_commit_that_a_restore_took),
        SERVED_TEST(a_handle_does_not_use_numbers_that_a_restore_took_back),
        SERVED_TEST(a_handle_does_not_use_numbers_that_another_has_got_since)};
    if (access("/dev/shm", W_OK) == 0) /* it boots a hundred times */
        setenv("TMPDIR", "/dev/shm", 0);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
