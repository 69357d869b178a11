/* What is particular to the LMDB, SQLite and memory backends. */
#include "support/bytes.h"
#include "support/checksum.h"
#include "tests/testing.h"

#include <errno.h>
#include <fcntl.h>
#include <lmdb.h>
#include <signal.h>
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

static void the_lmdb_map_is_not_moved_under_a_reader(void **state) {
    tsp_Store s = testing_create("lmdb:store?map=1M"), reader = testing_open("lmdb:store?mode=ro");
    (void)state;
    tsp_setFailureHandler(s, NULL);
    tsp_setRoot(s, tsp_newByteArray(s, tsp_Format_BYTE, 9 << 20));
    assert_false(tsp_prepareAndCommit(s));
    assert_contains(tsp_lastError(s)->message, "map=SIZE");
    tsp_closeStore(reader);
    tsp_clearError(s);
    commit_bytes(s, 9 << 20, 3);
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
    testing_open_fails("store?mode=ro", tsp_Failure_LOCKED, "locked");
    tsp_closeStore(s);
    check_bytes("store", 3000, (tsp_Byte)2000);
    assert_true(stat("store", &status) == 0 && (status.st_mode & 0777) == 0600);
    assert_int_equal(truncate("store", status.st_size - 1024), 0);
    testing_open_fails("store", tsp_Failure_CORRUPT, "cut short");
}

static void replace_call(const char *name, void (*function)(void)) {
    sqlite3_vfs *vfs = sqlite3_vfs_find(NULL);
    assert_int_equal(vfs->xSetSystemCall(vfs, name, function), SQLITE_OK);
}

static ssize_t write_once_and_die(int fd, const void *bytes, size_t size, off_t offset) {
    return pwrite(fd, bytes, size, offset) + raise(SIGKILL);
}

static int refuse_creation(const char *path, int flags, int mode) {
    errno = ENOSPC;
    return flags & O_CREAT ? -1 : open(path, flags, mode);
}

/* From here on the disk is full. */
static int refuse_truncation(int fd, off_t size) {
    (void)fd, (void)size;
    replace_call("open", (void (*)(void))refuse_creation);
    errno = ENOSPC;
    return -1;
}

static void die_in_a_checkpoint(void) {
    tsp_Store s = testing_create("sqlite:s");
    tsp_setRoot(s, tsp_newArrayInit(s, tsp_Format_WORD, 9000, 7));
    assert_true(tsp_prepareAndCommit(s));
    replace_call("pwrite64", (void (*)(void))write_once_and_die);
    tsp_closeStore(s);
}

static void a_failed_open_keeps_the_sqlite_log(void **state) {
    (void)state;
    testing_die_after(die_in_a_checkpoint);
    replace_call("ftruncate", (void (*)(void))refuse_truncation);
    testing_open_fails("sqlite:s", tsp_Failure_STORE_FULL, "open the file");
    replace_call(NULL, NULL);
    tsp_Store s = testing_open("sqlite:s");
    assert_int_equal(tsp_getWord(s, tsp_getRoot(s), 8999), 7);
    tsp_closeStore(s);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_failed_open_keeps_the_sqlite_log),
        SCRATCH_TEST(the_lmdb_map_grows_by_itself),
        SCRATCH_TEST(an_lmdb_reader_follows_a_map_that_another_process_grew),
        SCRATCH_TEST(the_lmdb_map_is_not_moved_under_a_reader),
        SCRATCH_TEST(a_short_lmdb_file_opens_only_if_the_missing_pages_are_free),
        SCRATCH_TEST(other_programs_databases_are_left_alone),
        SCRATCH_TEST(probing_a_live_sqlite_store_keeps_its_locks),
        SCRATCH_TEST(an_old_sqlite_log_never_meets_a_new_store),
        SCRATCH_TEST(a_newer_format_is_refused_as_such),
        SCRATCH_TEST(the_redo_log_is_folded_in_as_it_grows)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
