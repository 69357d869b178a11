/* What is particular to the LMDB, SQLite and memory backends. */
#include "support/bytes.h"
#include "support/checksum.h"
#include "tests/testing.h"

#include <fcntl.h>
#include <lmdb.h>
#include <sqlite3.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static void commit_bytes(tsp_Store s, tsp_Word size, tsp_Byte fill) {
    tsp_setRoot(s, tsp_newByteArrayInit(s, tsp_Format_BYTE, size, fill));
    assert_true(tsp_prepareAndCommit(s));
}

static void check_bytes(const char *uri, tsp_Word size, tsp_Byte fill) {
    tsp_Store s = testing_open(uri);
    assert_int_equal(tsp_getByte(s, tsp_getRoot(s), size - 1), fill);
    assert_int_equal(tsp_check(s, NULL), 0);
    tsp_closeStore(s);
}

static void the_lmdb_map_grows_by_itself(void **state) {
    tsp_Store s = testing_create("lmdb:store?map=1M");
    (void)state;
    commit_bytes(s, 20 << 20, 1);
    tsp_closeStore(s);
    check_bytes("lmdb:store?map=1M", 20 << 20, 1);
}

static void grow_lmdb_store(void) {
    commit_bytes(testing_open("lmdb:store?map=1M"), 20 << 20, 2);
}

static void an_lmdb_reader_follows_a_map_that_another_process_grew(void **state) {
    (void)state;
    tsp_closeStore(testing_create("lmdb:store?map=1M"));
    tsp_Store reader = testing_open("lmdb:store?map=1M&mode=ro");
    testing_die_after(grow_lmdb_store);
    assert_int_equal(tsp_getRoot(reader), tsp_NIL);
    tsp_rollback(reader);
    assert_int_equal(tsp_getByte(reader, tsp_getRoot(reader), (20 << 20) - 1), 2);
    tsp_closeStore(reader);
}

static void the_lmdb_map_grows_beside_a_reader_in_the_same_process(void **state) {
    tsp_Store s = testing_create("lmdb:store?map=1M");
    (void)state;
    commit_bytes(s, 10, 2);
    tsp_Store reader = testing_open("lmdb:store?mode=ro&cache=0");
    commit_bytes(s, 9 << 20, 3);
    assert_int_equal(tsp_getByte(reader, tsp_getRoot(reader), 9), 2);
    tsp_closeStore(reader);
    tsp_closeStore(s);
}

static MDB_txn *begin_raw(const char *path, MDB_dbi *dbi) {
    MDB_env *env;
    MDB_txn *txn;
    assert_int_equal(mdb_env_create(&env) || mdb_env_set_mapsize(env, 64 << 20) ||
                         mdb_env_open(env, path, MDB_NOSUBDIR, 0666),
                     0);
    assert_int_equal(mdb_txn_begin(env, NULL, 0, &txn) || mdb_dbi_open(txn, NULL, 0, dbi), 0);
    return txn;
}

/* Returns the size that the file would have if all its pages were written. */
static uint64_t commit_raw(MDB_txn *txn) {
    MDB_env *env = mdb_txn_env(txn);
    MDB_envinfo info;
    MDB_stat status;
    assert_int_equal(mdb_txn_commit(txn) | mdb_env_info(env, &info) | mdb_env_stat(env, &status),
                     0);
    mdb_env_close(env);
    return (info.me_last_pgno + 1) * status.ms_psize;
}

static void a_short_lmdb_file_opens_only_if_the_missing_pages_are_free(void **state) {
    static char filler[400000], name[] = "~~~~~~~~";
    tsp_Store s = testing_create("lmdb:store");
    MDB_val key = {8, name}, value = {sizeof filler, filler};
    MDB_dbi dbi = 0;
    (void)state;
    for (tsp_Byte i = 0; i < 9; i++)
        commit_bytes(s, 100, i);
    tsp_closeStore(s);
    MDB_txn *txn = begin_raw("store", &dbi);
    assert_int_equal(mdb_put(txn, dbi, &key, &value, 0) || mdb_del(txn, dbi, &key, NULL), 0);
    assert_true(commit_raw(txn) > testing_size("store"));
    check_bytes("lmdb:store", 100, 8);
    assert_int_equal(truncate("store", 3 * 4096), 0);
    testing_open_fails("lmdb:store", tsp_Failure_CORRUPT, "cut short");
}

static void run_sql(const char *path, const char *sql) {
    sqlite3 *db;
    assert_int_equal(sqlite3_open(path, &db), SQLITE_OK);
    assert_int_equal(sqlite3_exec(db, sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(db);
}

static void other_programs_databases_are_left_alone(void **state) {
    static char word[] = "precious";
    static const char *const uris[] = {"lmdb:theirs.lmdb", "sqlite:theirs.sqlite", "theirs.lmdb",
                                       "theirs.sqlite"};
    MDB_dbi dbi = 0;
    tsp_Error error;
    (void)state;
    MDB_txn *txn = begin_raw("theirs.lmdb", &dbi);
    assert_int_equal(mdb_put(txn, dbi, &(MDB_val){8, word}, &(MDB_val){8, word}, 0), 0);
    commit_raw(txn);
    run_sql("theirs.sqlite", "CREATE TABLE pack(key, value)");
    for (size_t i = 0; i < COUNT_OF(uris); i++) {
        Buffer before = testing_read(strstr(uris[i], "theirs"));
        testing_open_fails(uris[i], tsp_Failure_CORRUPT, "not a");
        assert_false(tsp_deleteStore(uris[i], &error));
        assert_null(tsp_draftStore(uris[i], tsp_TRUE, &error));
        Buffer after = testing_read(strstr(uris[i], "theirs"));
        assert_true(before.count == after.count &&
                    memcmp(before.items, after.items, after.count) == 0);
        array_free(&before);
        array_free(&after);
    }
    testing_write("new-lock", word, 8);
    assert_null(tsp_createStore("lmdb:new", tsp_NIL, &error));
    assert_int_equal(error.code, tsp_Failure_EXISTS);
    tsp_closeStore(testing_create("sqlite:ours"));
    tsp_closeStore(testing_create("mem:ours-journal"));
    testing_open_fails("ours?mode=ro", tsp_Failure_CORRUPT, "ours-journal");
    assert_false(tsp_deleteStore("ours", &error));
    tsp_closeStore(testing_open("ours-journal"));
}

static bool others_see_sqlite_lock(void) {
    struct flock range = {.l_type = F_WRLCK, .l_start = 1 << 30, .l_len = 512};
    int status;
    const pid_t child = fork();
    if (child == 0)
        _exit(fcntl(open("store", O_RDWR), F_GETLK, &range) == 0 && range.l_type != F_UNLCK);
    return waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 1;
}

static void probing_a_live_sqlite_store_keeps_its_locks(void **state) {
    tsp_Store s = testing_create("sqlite:store");
    (void)state;
    commit_bytes(s, 10, 1);
    assert_true(others_see_sqlite_lock());
    tsp_closeStore(testing_open("store?mode=ro"));
    testing_open_fails("lmdb:store", tsp_Failure_CORRUPT, "sqlite:");
    testing_open_fails("store", tsp_Failure_LOCKED, "locked");
    assert_int_equal(close(open("store", O_RDONLY)), 0);
    assert_true(others_see_sqlite_lock());
    tsp_closeStore(s);
    assert_false(others_see_sqlite_lock());
}

static void fill_sqlite_log(void) {
    commit_bytes(testing_create("sqlite:store"), 50000, 1);
}

static void an_old_sqlite_log_never_meets_a_new_store(void **state) {
    (void)state;
    testing_die_after(fill_sqlite_log);
    assert_true(testing_size("store-wal") > 50000 && unlink("store") == 0);
    tsp_closeStore(testing_create("sqlite:store"));
    tsp_Store s = testing_open("store");
    assert_int_equal(tsp_getRoot(s), tsp_NIL);
    tsp_closeStore(s);
}

static void a_newer_format_is_refused_as_such(void **state) {
    uint8_t head[24] = "........TSP-PACK\x02";
    char sql[128] = "UPDATE pack SET value = x'";
    (void)state;
    tsp_closeStore(testing_create("sqlite:packed"));
    bytes_put64(head, checksum_of(head + 8, 16, 0));
    for (size_t i = 0; i < sizeof head; i++)
        sprintf(sql + strlen(sql), "%02x%s", head[i], i + 1 < sizeof head ? "" : "' WHERE key = 0");
    run_sql("packed", sql);
    testing_open_fails("packed", tsp_Failure_UNSUPPORTED, "version 2");

    uint8_t header[40] = "TSPIMAGE\x02";
    bytes_put64(header + 32, checksum_of(header, 32, 0));
    testing_write("image", header, sizeof header);
    testing_open_fails("image", tsp_Failure_UNSUPPORTED, "version 2");
}

static void the_redo_log_is_folded_in_as_it_grows(void **state) {
    struct stat status;
    tsp_Store s = testing_create("mem:store?sync=off");
    (void)state;
    assert_int_equal(chmod("store", 0600), 0);
    commit_bytes(s, 3000, 0);
    for (int i = 1; i <= 2000; i++) {
        tsp_setByte(s, tsp_getRoot(s), 2999, (tsp_Byte)i);
        assert_true(tsp_prepareAndCommit(s));
        assert_in_range(testing_size("store"), 3000, 1100000);
    }
    testing_open_fails("store", tsp_Failure_LOCKED, "locked");
    tsp_closeStore(s);
    check_bytes("store", 3000, (tsp_Byte)2000);
    assert_true(stat("store", &status) == 0 && (status.st_mode & 0777) == 0600);
    assert_int_equal(truncate("store", status.st_size - 1024), 0);
    testing_open_fails("store", tsp_Failure_CORRUPT, "cut short");
}

static void a_log_that_cannot_be_folded_is_reported_and_then_refused(void **state) {
    tsp_Store s = testing_create("mem:store?sync=off");
    (void)state;
    commit_bytes(s, 60000, 0);
    assert_int_equal(link("store", "other"), 0);
    testing_count_warnings(s);
    tsp_setFailureHandler(s, NULL);
    do
        tsp_setByte(s, tsp_getRoot(s), 0, 1);
    while (tsp_prepareAndCommit(s) && testing_size("store") < 17 << 20);
    assert_int_equal(tsp_lastCause(s), tsp_Failure_UNSUPPORTED);
    assert_contains(tsp_lastError(s)->message, "hard link");
    assert_in_range(testing_warnings("cannot be folded"), 3, 5); /* at each doubling */
    tsp_rollback(s);
    assert_int_equal(unlink("other"), 0);
    commit_bytes(s, 10, 2);
    assert_in_range(testing_size("store"), 0, 200000);
    tsp_closeStore(s);
}

enum { LARGE = 3 * 65472 };

static void change_large_object(const char *uri, tsp_Word size, tsp_Byte fill) {
    tsp_Store s = testing_open(uri);
    tsp_setByte(s, tsp_resize(s, tsp_getRoot(s), size), size - 1, fill);
    assert_true(tsp_prepareAndCommit(s));
    assert_int_equal(tsp_check(s, NULL), 0);
    tsp_closeStore(s);
}

static tsp_Word problems_in(const char *uri) {
    tsp_Store s = testing_open(uri);
    const tsp_Word problems = tsp_check(s, NULL);
    tsp_closeStore(s);
    return problems;
}

static void a_large_object_with_a_part_of_another_commit_is_damaged(void **state) {
    static const tsp_Word sizes[] = {LARGE + 70000, LARGE - 70000, 10, LARGE};
    tsp_Store s = testing_create("sqlite:store");
    tsp_Error error;
    (void)state;
    commit_bytes(s, LARGE, 1);
    tsp_closeStore(s);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        change_large_object("store", sizes[i], 2);
    assert_true(tsp_compactStore("store", &error));
    run_sql("store", "CREATE TABLE old AS SELECT * FROM pack WHERE key >= 1 << 62");
    change_large_object("store", LARGE, 3);
    run_sql("store", "REPLACE INTO pack SELECT * FROM old");
    assert_int_equal(problems_in("store"), 1);
    assert_false(tsp_compactStore("store", &error));
    assert_contains(error.message, "not all from the same commit");
}

/* As when release 1.0.0 has written last. */
static void a_note_from_an_earlier_commit_is_ignored(void **state) {
    tsp_Store s = testing_create("sqlite:store");
    (void)state;
    commit_bytes(s, LARGE, 1);
    tsp_closeStore(s);
    run_sql("store", "CREATE TABLE old AS SELECT * FROM pack WHERE key < 0");
    change_large_object("store", LARGE, 2);
    run_sql("store", "REPLACE INTO pack SELECT * FROM old");
    change_large_object("store", LARGE, 3);
    assert_int_equal(problems_in("store"), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_log_that_cannot_be_folded_is_reported_and_then_refused),
        SCRATCH_TEST(a_large_object_with_a_part_of_another_commit_is_damaged),
        SCRATCH_TEST(a_note_from_an_earlier_commit_is_ignored),
        SCRATCH_TEST(the_lmdb_map_grows_by_itself),
        SCRATCH_TEST(an_lmdb_reader_follows_a_map_that_another_process_grew),
        SCRATCH_TEST(the_lmdb_map_grows_beside_a_reader_in_the_same_process),
        SCRATCH_TEST(a_short_lmdb_file_opens_only_if_the_missing_pages_are_free),
        SCRATCH_TEST(other_programs_databases_are_left_alone),
        SCRATCH_TEST(probing_a_live_sqlite_store_keeps_its_locks),
        SCRATCH_TEST(an_old_sqlite_log_never_meets_a_new_store),
        SCRATCH_TEST(a_newer_format_is_refused_as_such),
        SCRATCH_TEST(the_redo_log_is_folded_in_as_it_grows)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
