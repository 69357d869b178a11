/* A CPOMS whose files lose their names, gain others, or are written over, while it is open. */
#include "tests/cpoms_testing.h"

#include <fcntl.h>

#define DATA "s/DATA00000"
#define INDX "s/INDX00000"

static void delete_folder(void) {
    remove_folder("s");
}

static void swap_folder(void) {
    assert_int_equal(rename("s", "moved") | rename("backup", "s"), 0);
}

static void move_backup_s_files_in(void) {
    assert_int_equal(rename("backup/DATA00000", DATA) | rename("backup/INDX00000", INDX), 0);
}

static void copy_backup_over(void) {
    for_each_file("backup", "s", copy_file);
}

static void delete_index(void) {
    assert_int_equal(unlink(INDX), 0);
}

static void delete_linkfile(void) {
    assert_int_equal(unlink("s/LINKFILE"), 0);
}

static const struct {
    void (*harm)(void);
    const char *cause;
    int version; /* that "s" holds afterwards, or 0 if it is no store */
} harms[] = {{delete_folder, "directory has been deleted, moved or replaced", 0},
             {swap_folder, "directory has been deleted, moved or replaced", 1},
             {move_backup_s_files_in, "DATA00000 has been deleted, moved or replaced", 1},
             {copy_backup_over, "DATA00000 has been changed by another program", 1},
             {delete_index, "INDX00000 has been deleted, moved or replaced", 0},
             {delete_linkfile, "LINKFILE has been deleted, moved or replaced", 2}};

/* A clock that ticks coarsely could give two quick writes the same time. */
static void wait_for_the_file_system_s_clock(void) {
    struct stat data, now;
    do {
        testing_write("tick", "x", 1);
        assert_int_equal(stat(DATA, &data) | stat("tick", &now), 0);
    } while (memcmp(&data.st_mtim, &now.st_mtim, sizeof now.st_mtim) == 0);
}

static tsp_Store store_with_backup(tsp_Word rows) {
    tsp_Store s = store_with_table(rows, 1);
    copy_folder("s", "backup");
    commit_version(s, 2);
    return s;
}

enum { BEFORE_PREPARE, BEFORE_COMMIT, BEFORE_GC, MOMENTS };

static void writes_are_refused_and_name_the_cause(void **state) {
    (void)state;
    for (size_t i = 0; i < COUNT_OF(harms) * MOMENTS; i++) {
        const size_t moment = i % MOMENTS, kind = i / MOMENTS;
        tsp_Store s = store_with_backup(3);
        tsp_setFailureHandler(s, NULL);
        table_write(s, tsp_getRoot(s), 3);
        assert_true(moment != BEFORE_COMMIT || tsp_prepareCommit(s));
        wait_for_the_file_system_s_clock();
        harms[kind].harm();
        if (moment == BEFORE_GC)
            tsp_gc(s);
        else
            assert_false(moment == BEFORE_COMMIT ? tsp_commit(s) : tsp_prepareCommit(s));
        assert_non_null(tsp_lastError(s));
        assert_contains(tsp_lastError(s)->message, harms[kind].cause);
        tsp_closeStore(s);
        if (harms[kind].version)
            assert_int_equal(version_of("cpoms:s"), harms[kind].version);
        if (testing_exists("moved"))
            assert_int_equal(version_of("cpoms:moved"), 2);
        rmdir("s");
        for (const char *const *name = (const char *[]){"s", "moved", NULL}; *name; name++)
            if (testing_exists(*name))
                remove_folder(*name);
    }
}

static void a_commit_needs_its_entry_in_the_directory(void **state) {
    static const char *const names[] = {"s/DIRIN", "s/TSPINFO"};
    (void)state;
    for (size_t i = 0; i < 2 * COUNT_OF(names); i++) {
        const char *name = names[i / 2];
        tsp_Store s = store_with_backup(3);
        tsp_setFailureHandler(s, NULL);
        table_write(s, tsp_getRoot(s), 3);
        copy_file(name, "saved");
        assert_int_equal(i % 2 ? truncate(name, 0) : unlink(name), 0);
        assert_false(tsp_prepareAndCommit(s));
        assert_contains(tsp_lastError(s)->message, name + strlen("s/"));
        copy_file("saved", name);
        tsp_rollback(s);
        assert_int_equal(table_version(s, tsp_getRoot(s)), 2);
        commit_version(s, 4);
        tsp_closeStore(s);
        assert_int_equal(version_of("cpoms:s"), 4);
        remove_folder("s");
    }
}

/* The backup has no files of this database, so those stay as they were. */
static void a_backup_from_before_a_database_takes_none_of_its_commits(void **state) {
    (void)state;
    tsp_closeStore(store_with_backup(3));
    tsp_Store s = testing_create("cpoms:s?db=later");
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_WORD, 1));
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(testing_create("cpoms:s?db=neighbour")); /* which changes the directory too */
    tsp_setWord(s, tsp_getRoot(s), 0, 1);
    assert_true(tsp_prepareAndCommit(s));
    copy_backup_over();
    tsp_setWord(s, tsp_getRoot(s), 0, 2);
    assert_refused(s, COMMIT, "DIRIN no longer lists", tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 1);
}

static bool is_restored;

static tsp_Bool restore_while_sweeping(tsp_Store s, const char *task, tsp_Word done) {
    (void)s, (void)task, (void)done;
    if (!is_restored && testing_exists("s/NEWDATA00000")) {
        move_backup_s_files_in();
        is_restored = true;
    }
    return tsp_TRUE;
}

static void a_collection_does_not_replace_a_backup_that_came_meanwhile(void **state) {
    (void)state;
    tsp_Store s = store_with_backup(20000);
    tsp_setProgressHandler(s, restore_while_sweeping);
    assert_refused(s, IO, "DATA00000 has been deleted", tsp_gc(s));
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 1);
}

static void a_commit_continues_the_commit_that_was_read(void **state) {
    struct stat before;
    (void)state;
    tsp_Store s = store_with_backup(3);
    table_write(s, tsp_getRoot(s), 3);
    assert_int_equal(stat(DATA, &before), 0);
    copy_file("backup/DATA00000", DATA);
    assert_int_equal(
        utimensat(AT_FDCWD, DATA, (struct timespec[]){before.st_atim, before.st_mtim}, 0), 0);
    assert_refused(s, IO, "changed by another program", tsp_prepareCommit(s));
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 1);
}

static void a_rollback_without_its_before_look_says_so(void **state) {
    (void)state;
    tsp_Store s = store_with_backup(3);
    table_write(s, tsp_getRoot(s), 3);
    assert_true(tsp_prepareCommit(s) && unlink("s/BFRE00000") == 0);
    tsp_setFailureHandler(s, NULL);
    tsp_rollback(s);
    assert_non_null(tsp_lastError(s));
    assert_contains(tsp_lastError(s)->message, "BFRE00000 has been deleted");
    tsp_closeStore(s);
}

static void a_reader_sees_one_commit_or_an_error(void **state) {
    (void)state;
    for (size_t i = 0; i < COUNT_OF(harms); i++) {
        tsp_closeStore(store_with_backup(3000));
        tsp_Store s = testing_open("cpoms:s?mode=ro&cache=64K");
        tsp_setFailureHandler(s, NULL);
        assert_int_equal(tsp_getWord(s, tsp_getWord(s, tsp_getRoot(s), 0), 0), 2);
        wait_for_the_file_system_s_clock();
        harms[i].harm();
        assert_int_equal(table_version(s, tsp_getRoot(s)),
                         harms[i].harm == copy_backup_over ? UNREADABLE : 2);
        tsp_closeStore(s);
        if (testing_exists("s"))
            remove_folder("s");
    }
}

static void a_file_that_is_opened_again_must_be_the_same(void **state) {
    char name[16];
    (void)state;
    tsp_closeStore(store_with_backup(3000));
    tsp_Store s = testing_open("cpoms:s?sync=off&cache=64K");
    for (int i = 0; i < 40; i++) { /* more than have their files open at once */
        snprintf(name, sizeof name, "d%d", i);
        tsp_createDatabase(s, name, NULL);
    }
    move_backup_s_files_in();
    assert_refused(s, IO, "DATA00000 has been deleted", table_version(s, tsp_getRoot(s)));
    tsp_closeStore(s);
}

static void a_lost_linkfile_lets_nobody_in_beside_its_holder(void **state) {
    static const char *const uris[] = {"cpoms:s", "cpoms:s?mode=ro"};
    (void)state;
    tsp_closeStore(store_with_backup(3));
    for (int i = 0; i < 8; i++) {
        tsp_Store holder = testing_open(uris[i % 2]);
        delete_linkfile();
        if (i / 4)
            testing_write("s/LINKFILE", "", 0);
        testing_open_fails(uris[i / 2 % 2], tsp_Failure_LOCKED, "LINKFILE");
        tsp_closeStore(holder);
        assert_int_equal(version_of(uris[i / 2 % 2]), 2);
    }
}

static int child_s_end[2];

static void open_and_leave_a_child(void) {
    char byte;
    int started[2];
    testing_open("cpoms:s");
    assert_int_equal(pipe(started), 0);
    if (fork() == 0)
        _exit(close(child_s_end[1]) || write(started[1], "", 1) != 1 ||
              read(child_s_end[0], &byte, 1) != 0);
    assert_int_equal(read(started[0], &byte, 1), 1);
}

static void a_dead_process_s_child_holds_nothing(void **state) {
    (void)state;
    tsp_closeStore(store_with_backup(3));
    assert_int_equal(pipe(child_s_end), 0);
    testing_die_after(open_and_leave_a_child);
    delete_linkfile();
    assert_int_equal(version_of("cpoms:s"), 2);
    assert_int_equal(close(child_s_end[0]) | close(child_s_end[1]), 0);
}

static void a_hard_linked_copy_is_not_written_through(void **state) {
    (void)state;
    tsp_Store s = store_with_backup(3);
    for_each_file("s", "linked", link);
    testing_open_fails("cpoms:linked?mode=ro", tsp_Failure_LOCKED, "locked");
    table_write(s, tsp_getRoot(s), 3);
    assert_refused(s, IO, "DATA00000 has another hard link", tsp_prepareCommit(s));
    tsp_gc(s);
    assert_true(tsp_prepareAndCommit(s));
    assert_int_equal(link(DATA, "s/BEFDATA00000"), 0); /* as a collection may leave it */
    commit_version(s, 4);
    tsp_closeStore(s);
    assert_true(version_of("cpoms:s") == 4 && version_of("cpoms:linked") == 2);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(writes_are_refused_and_name_the_cause),
        SCRATCH_TEST(a_commit_needs_its_entry_in_the_directory),
        SCRATCH_TEST(a_backup_from_before_a_database_takes_none_of_its_commits),
        SCRATCH_TEST(a_collection_does_not_replace_a_backup_that_came_meanwhile),
        SCRATCH_TEST(a_commit_continues_the_commit_that_was_read),
        SCRATCH_TEST(a_rollback_without_its_before_look_says_so),
        SCRATCH_TEST(a_reader_sees_one_commit_or_an_error),
        SCRATCH_TEST(a_file_that_is_opened_again_must_be_the_same),
        SCRATCH_TEST(a_lost_linkfile_lets_nobody_in_beside_its_holder),
        SCRATCH_TEST(a_dead_process_s_child_holds_nothing),
        SCRATCH_TEST(a_hard_linked_copy_is_not_written_through)};
    if (testing_exists("/dev/shm")) /* creating and collecting sync */
        setenv("TMPDIR", "/dev/shm", 0);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
