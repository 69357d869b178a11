/* The LMDB and SQLite backends beside programs that use those libraries in the ordinary way, as
 * release 1.0.0 does; and SQLite's log when it is parted from its file. */
#include "tests/testing.h"

#include <endian.h>
#include <lmdb.h>
#include <pthread.h>
#include <sqlite3.h>
#include <unistd.h>

enum { SLOTS = 450, COMMITS = 12, AT_STAMP = 60, STAMP_STARTING = 1 << 29 };

static void commit_value(tsp_Store s, tsp_Word value) {
    if (tsp_getRoot(s) == tsp_NIL)
        tsp_setRoot(s, tsp_newArray(s, tsp_Format_WORD, SLOTS));
    tsp_setWord(s, tsp_getRoot(s), 0, value);
    assert_true(tsp_prepareAndCommit(s));
}

static void create_with(const char *uri, tsp_Word value) {
    tsp_Store s = testing_create(uri);
    commit_value(s, value);
    tsp_closeStore(s);
}

static tsp_Word value_in(const char *uri) {
    tsp_Store s = testing_open(uri);
    const tsp_Word value = tsp_getWord(s, tsp_getRoot(s), 0);
    tsp_closeStore(s);
    return value;
}

static MDB_env *open_raw(void) {
    MDB_env *env;
    assert_int_equal(mdb_env_create(&env) || mdb_env_set_mapsize(env, 64 << 20) ||
                         mdb_env_open(env, "store", MDB_NOSUBDIR | MDB_NOSYNC, 0666),
                     0);
    return env;
}

static MDB_val get_raw(MDB_txn *txn, uint8_t number) {
    uint8_t key[8] = {[7] = number};
    MDB_dbi dbi;
    MDB_val value = {0};
    assert_int_equal(
        mdb_dbi_open(txn, NULL, 0, &dbi) || mdb_get(txn, dbi, &(MDB_val){8, key}, &value), 0);
    return value;
}

/* Fills the value with `fill`. */
static void put_raw(MDB_env *env, uint8_t number, size_t size, int fill) {
    uint8_t key[8] = {[7] = number};
    MDB_txn *txn;
    MDB_dbi dbi;
    MDB_val value = {size, NULL};
    assert_int_equal(mdb_txn_begin(env, NULL, 0, &txn) || mdb_dbi_open(txn, NULL, 0, &dbi) ||
                         mdb_put(txn, dbi, &(MDB_val){8, key}, &value, MDB_RESERVE),
                     0);
    if (value.mv_data)
        memset(value.mv_data, fill, size);
    assert_int_equal(mdb_txn_commit(txn), 0);
}

static void write_many_commits(void) {
    tsp_Store s = testing_open("lmdb:store?sync=off");
    for (tsp_Word value = 2; value <= COMMITS; value++)
        commit_value(s, value);
}

static void an_ordinary_lmdb_reader_keeps_its_snapshot_and_then_sees_the_newest(void **state) {
    MDB_txn *txn;
    Buffer before = {0};
    (void)state;
    create_with("lmdb:store", 1);
    MDB_env *env = open_raw();
    assert_int_equal(mdb_txn_begin(env, NULL, MDB_RDONLY, &txn), 0);
    const MDB_val record = get_raw(txn, 1);
    const size_t first = mdb_txn_id(txn);
    assert_true(buffer_append(&before, record.mv_data, record.mv_size));
    testing_die_after(write_many_commits);
    assert_memory_equal(get_raw(txn, 1).mv_data, before.items, before.count);
    mdb_txn_reset(txn);
    assert_int_equal(mdb_txn_renew(txn), 0);
    assert_int_equal(mdb_txn_id(txn), first + COMMITS - 1);
    mdb_txn_abort(txn);
    mdb_env_close(env);
    array_free(&before);
}

static void scribble_many_commits(void) {
    MDB_env *env = open_raw();
    int dead;
    assert_int_equal(mdb_reader_check(env, &dead), 0);
    for (int i = 0; i < COMMITS; i++)
        put_raw(env, 1, SLOTS * sizeof(tsp_Word), i);
}

static void a_reader_keeps_its_snapshot_beside_an_ordinary_lmdb_writer(void **state) {
    (void)state;
    create_with("lmdb:store", 1);
    assert_int_equal(unlink("store-lock"), 0);
    tsp_Store reader = testing_open("lmdb:store?mode=ro&cache=0");
    testing_die_after(scribble_many_commits);
    assert_int_equal(tsp_check(reader, NULL), 0);
    tsp_closeStore(reader);
}

static void hold_ordinary_snapshot(void) {
    MDB_txn *txn;
    assert_int_equal(mdb_txn_begin(open_raw(), NULL, MDB_RDONLY, &txn), 0);
}

static void a_dead_ordinary_lmdb_reader_pins_no_space(void **state) {
    tsp_Store s = testing_create("lmdb:store?sync=off");
    (void)state;
    testing_die_after(hold_ordinary_snapshot);
    for (tsp_Word value = 0; value < 200; value++)
        commit_value(s, value);
    assert_in_range(testing_size("store"), 0, 20 * 4096);
    tsp_closeStore(s);
}

static void change_lmdb_head(void) {
    put_raw(open_raw(), 0, 64, 7);
}

static void run_sql(const char *sql) {
    sqlite3 *db;
    assert_int_equal(sqlite3_open("store", &db), SQLITE_OK);
    assert_int_equal(sqlite3_exec(db, sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(db);
}

static void change_sqlite_head(void) {
    run_sql("UPDATE pack SET value = zeroblob(64) WHERE key = 0");
}

static void a_commit_is_refused_if_something_else_has_written(void **state) {
    tsp_Error error;
    (void)state;
    for (int is_sqlite = 0; is_sqlite < 2; is_sqlite++) {
        tsp_Store s = testing_create(is_sqlite ? "sqlite:store" : "lmdb:store");
        commit_value(s, 1);
        testing_die_after(is_sqlite ? change_sqlite_head : change_lmdb_head);
        tsp_setFailureHandler(s, NULL);
        tsp_setWord(s, tsp_getRoot(s), 0, 2);
        assert_false(tsp_prepareAndCommit(s));
        assert_int_equal(tsp_lastError(s)->code, tsp_Failure_COMMIT);
        assert_contains(tsp_lastError(s)->message, "no longer at the commit");
        tsp_closeStore(s);
        assert_true(tsp_deleteStore("store", &error) ||
                    unlink("store") + unlink("store-lock") == 0);
    }
}

static void checkpoint_and_check(void) {
    run_sql("PRAGMA wal_checkpoint; PRAGMA integrity_check");
}

static void ordinary_sqlite_connections_share_the_log(void **state) {
    tsp_Store s = testing_create("sqlite:store");
    (void)state;
    commit_value(s, 1);
    tsp_Store reader = testing_open("store?mode=ro&cache=0");
    for (tsp_Word value = 2; value < 5; value++) {
        commit_value(s, value);
        testing_die_after(checkpoint_and_check);
    }
    assert_int_equal(tsp_getWord(reader, tsp_getRoot(reader), 0), 1);
    tsp_closeStore(s);
    tsp_closeStore(reader);
    run_sql("PRAGMA integrity_check"); /* the last to close, which removes the log */
    assert_false(testing_exists("store-wal"));
    assert_int_equal(value_in("store"), 4);
}

static void a_file_that_has_left_wal_mode_is_read_and_taken_back(void **state) {
    (void)state;
    create_with("sqlite:store", 1);
    run_sql("PRAGMA journal_mode = DELETE");
    assert_int_equal(value_in("store?mode=ro"), 1);
    tsp_Store s = testing_open("store");
    commit_value(s, 2);
    assert_true(testing_size("store-wal") > 0);
    tsp_closeStore(s);
    assert_int_equal(value_in("store"), 2);
    assert_false(testing_exists("store-wal") || testing_exists("store-shm") ||
                 testing_exists("store-journal"));
}

static void commit_two(void) {
    commit_value(testing_open("store"), 2);
}

static void a_file_without_its_log_is_refused_until_that_is_back(void **state) {
    (void)state;
    create_with("sqlite:store", 1);
    testing_die_after(commit_two);
    assert_int_equal(rename("store", "moved"), 0);
    testing_open_fails("moved", tsp_Failure_CORRUPT, "put it back as");
    assert_false(testing_exists("moved-wal"));
    assert_int_equal(value_in("moved?mode=salvage"), 1);
    assert_int_equal(rename("store-wal", "moved-wal"), 0);
    assert_int_equal(value_in("moved"), 2);
}

static void a_restored_file_is_refused_until_the_old_log_is_gone(void **state) {
    (void)state;
    create_with("sqlite:store", 1);
    Buffer backup = testing_read("store");
    testing_die_after(commit_two);
    testing_write("store", backup.items, backup.count);
    testing_open_fails("store", tsp_Failure_CORRUPT, "move that log away");
    testing_open_fails("store?mode=ro", tsp_Failure_CORRUPT, "move that log away");
    assert_int_equal(unlink("store-wal"), 0);
    assert_int_equal(value_in("store"), 1);
    array_free(&backup);
}

static void commit_in_a_log_of_its_own(const char *uri, tsp_Word value) {
    tsp_Store s = testing_open(uri);
    commit_value(s, value);
    tsp_closeStore(s);
}

static void copy_file(const char *from, const char *to) {
    Buffer bytes = testing_read(from);
    testing_write(to, bytes.items, bytes.count);
    array_free(&bytes);
}

static uint32_t stamp_of(const char *path) {
    return be32toh(htole32(testing_word(path, AT_STAMP / 4)));
}

/* Two stamps may be the same by chance, so there are two tries. */
static void a_log_is_refused_by_a_copy_that_has_gone_its_own_way(void **state) {
    (void)state;
    create_with("sqlite:store", 1);
    commit_in_a_log_of_its_own("store", 1);
    copy_file("store", "first");
    copy_file("store", "second");
    commit_in_a_log_of_its_own("first", 3);
    commit_in_a_log_of_its_own("second", 3);
    testing_die_after(commit_two);
    const bool is_same = stamp_of("first") == stamp_of("store") % STAMP_STARTING;
    assert_int_equal(rename(is_same ? "second" : "first", "store"), 0);
    testing_open_fails("store", tsp_Failure_CORRUPT, "move that log away");
    assert_int_equal(unlink("store-wal"), 0);
    assert_int_equal(value_in("store"), 3);
}

/* As a writer leaves the file if it is killed before it can mark the log as begun. */
static void an_announced_stamp_is_kept_by_the_next_writer(void **state) {
    (void)state;
    create_with("sqlite:store", 1);
    testing_die_after(commit_two);
    const uint32_t count = stamp_of("store") % STAMP_STARTING;
    testing_patch("store", AT_STAMP, &(uint32_t){htobe32(count | STAMP_STARTING)}, 4);
    commit_in_a_log_of_its_own("store", 3);
    assert_int_equal(stamp_of("store"), count);
    assert_int_equal(value_in("store"), 3);
}

static void the_last_reader_saves_the_log_of_a_file_that_has_moved(void **state) {
    (void)state;
    create_with("sqlite:store", 1);
    tsp_Store reader = testing_open("store?mode=ro"), s = testing_open("store");
    commit_value(s, 2);
    tsp_closeStore(s);
    assert_int_equal(rename("store", "moved"), 0);
    tsp_closeStore(reader);
    assert_int_equal(value_in("moved"), 2);
}

static void *close_soon(void *s) {
    usleep(50000);
    tsp_closeStore(s);
    return NULL;
}

static void the_timeout_covers_a_lock_file_or_log_that_another_file_is_using(void **state) {
    pthread_t closer;
    (void)state;
    for (int is_sqlite = 0; is_sqlite < 2; is_sqlite++) {
        create_with(is_sqlite ? "sqlite:store" : "lmdb:store", 1);
        create_with(is_sqlite ? "sqlite:other" : "lmdb:other", 2);
        tsp_Store reader = testing_open("store?mode=ro");
        assert_int_equal(rename("other", "store"), 0);
        testing_open_fails("store", tsp_Failure_LOCKED, "that this one replaced");
        assert_int_equal(pthread_create(&closer, NULL, close_soon, reader), 0);
        assert_int_equal(value_in("store?timeout=60000"), 2);
        assert_int_equal(pthread_join(closer, NULL), 0);
        assert_true(tsp_deleteStore("store", NULL));
    }
}

static void an_idle_reader_is_reported_at_each_doubling(void **state) {
    static const char *const uris[] = {"lmdb:a?sync=off", "sqlite:b?sync=off"};
    (void)state;
    for (size_t i = 0; i < COUNT_OF(uris); i++) {
        tsp_Store s = testing_create(uris[i]);
        testing_count_warnings(s);
        tsp_setRoot(s, tsp_newByteArray(s, tsp_Format_BYTE, 1 << 20));
        tsp_Store reader = testing_open(i ? "b?mode=ro" : "a?mode=ro");
        for (int round = 0; round < 90; round++) {
            memset(tsp_openReadWriteLock(s, tsp_getRoot(s)), round, 1 << 20);
            tsp_close(s, tsp_getRoot(s));
            assert_true(tsp_prepareAndCommit(s));
        }
        assert_int_equal(testing_warnings("it should roll back or close"), 2);
        tsp_closeStore(reader);
        tsp_closeStore(s);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(an_ordinary_lmdb_reader_keeps_its_snapshot_and_then_sees_the_newest),
        SCRATCH_TEST(a_reader_keeps_its_snapshot_beside_an_ordinary_lmdb_writer),
        SCRATCH_TEST(a_dead_ordinary_lmdb_reader_pins_no_space),
        SCRATCH_TEST(a_commit_is_refused_if_something_else_has_written),
        SCRATCH_TEST(ordinary_sqlite_connections_share_the_log),
        SCRATCH_TEST(a_file_that_has_left_wal_mode_is_read_and_taken_back),
        SCRATCH_TEST(a_file_without_its_log_is_refused_until_that_is_back),
        SCRATCH_TEST(a_restored_file_is_refused_until_the_old_log_is_gone),
        SCRATCH_TEST(a_log_is_refused_by_a_copy_that_has_gone_its_own_way),
        SCRATCH_TEST(an_announced_stamp_is_kept_by_the_next_writer),
        SCRATCH_TEST(the_last_reader_saves_the_log_of_a_file_that_has_moved),
        SCRATCH_TEST(the_timeout_covers_a_lock_file_or_log_that_another_file_is_using),
        SCRATCH_TEST(an_idle_reader_is_reported_at_each_doubling)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
