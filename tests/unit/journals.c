/* The packed store's journal: what readers and followers learn from it, and how they do without. */
#include "support/text.h"
#include "tests/testing.h"

#include <sqlite3.h>
#include <tsp/follow.h>

enum { CELLS = 4000 };

static const char *const schemes[] = {"lmdb", "sqlite", "mem"};

static struct { unsigned objects, everything; } told;

static void note_stale(tsp_Store s, tsp_OID oid) {
    (void)s;
    ++*(oid == tsp_NIL ? &told.everything : &told.objects);
}

static tsp_Store create(const char *scheme, tsp_Word fill) {
    char *uri = text_format("%s:store?sync=off", scheme);
    tsp_deleteStore("store", &(tsp_Error){0});
    tsp_Store s = testing_create(uri);
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, CELLS));
    for (tsp_Word i = 0; i < CELLS; i++)
        tsp_setWord(s, tsp_getRoot(s), i, tsp_newArrayInit(s, tsp_Format_WORD, 1, fill));
    assert_true(tsp_prepareAndCommit(s));
    free(uri);
    return s;
}

static tsp_Word value_at(tsp_Store s, tsp_Word index) {
    return tsp_getWord(s, tsp_getWord(s, tsp_getRoot(s), index), 0);
}

/* Every second cell from the first, so that each is a run of its own. */
static void change(tsp_Store s, tsp_Word count, tsp_Word value) {
    for (tsp_Word i = 0; i < count; i++)
        tsp_setWord(s, tsp_getWord(s, tsp_getRoot(s), 2 * i), 0, value);
    assert_true(tsp_prepareAndCommit(s));
}

static tsp_Store open_reader(void) {
    tsp_Store reader = testing_open("store?mode=ro");
    value_at(reader, 0);
    tsp_setStaleHandler(reader, note_stale);
    return reader;
}

static void check_rollback(tsp_Store reader, unsigned objects, unsigned everything,
                           tsp_Word value) {
    told.objects = told.everything = 0;
    tsp_rollback(reader);
    assert_int_equal(told.objects, objects);
    assert_int_equal(told.everything, everything);
    assert_int_equal(value_at(reader, 0), value);
}

static void a_reader_is_told_exactly_until_it_falls_too_far_behind(void **state) {
    (void)state;
    for (size_t i = 0; i < COUNT_OF(schemes); i++) {
        tsp_Store s = create(schemes[i], 0), reader = open_reader();
        for (tsp_Word count = 1; count <= CELLS / 2; count += 1 + count / 4) {
            change(s, count, count);
            change(s, 1, count + 1);
            check_rollback(reader, (unsigned)count + 1, 0, count + 1);
        }
        check_rollback(reader, 0, 0, value_at(s, 0));
        for (tsp_Word value = 0; value <= 40; value++)
            change(s, CELLS / 2, value);
        check_rollback(reader, 0, 1, 40);
        change(s, 3, 41);
        check_rollback(reader, 3, 0, 41);
        tsp_closeStore(reader);
        tsp_closeStore(s);
    }
}

static int run_sql(const char *sql) {
    sqlite3 *db;
    sqlite3_stmt *statement;
    assert_int_equal(sqlite3_open("store", &db), SQLITE_OK);
    assert_int_equal(sqlite3_prepare_v2(db, sql, -1, &statement, NULL), SQLITE_OK);
    const int code = sqlite3_step(statement), result = sqlite3_column_int(statement, 0);
    assert_true(code == SQLITE_ROW || code == SQLITE_DONE);
    sqlite3_finalize(statement);
    sqlite3_close(db);
    return result;
}

static void the_journal_stays_small(void **state) {
    tsp_Store s = create("sqlite", 0);
    (void)state;
    for (tsp_Word value = 0; value < 100; value++)
        change(s, CELLS / 2, value);
    tsp_closeStore(s);
    assert_in_range(run_sql("SELECT count(*) FROM pack WHERE key >= 127 << 56"), 250, 300);
}

static void write_and_close(tsp_Word count, tsp_Word value) {
    tsp_Store s = testing_open("store?sync=off");
    change(s, count, value);
    tsp_closeStore(s);
}

/* Release 1.0.0 leaves the note as it finds it. */
static void write_as_an_old_release(tsp_Word value) {
    run_sql("CREATE TABLE kept AS SELECT * FROM pack WHERE key = -1");
    write_and_close(1, value);
    run_sql("DELETE FROM pack WHERE key = -1");
    run_sql("INSERT INTO pack SELECT * FROM kept");
    run_sql("DROP TABLE kept");
}

/* Gives the number of objects that it had to compare, or -1 if it refused. */
static int follow(void) {
    tsp_Error error;
    tsp_Follower f = tsp_newFollower("store", "mem:replica?sync=off", tsp_FALSE, NULL);
    const bool has_followed = tsp_catchUp(f, &error);
    const int compared = (int)tsp_followerStatistic(f, tsp_Following_COMPARED_OBJECTS);
    tsp_closeFollower(f);
    if (!has_followed)
        assert_contains(error.message, "has been replaced");
    return has_followed ? compared : -1;
}

static void check_replica(tsp_Word value) {
    tsp_Store s = testing_open("replica?mode=ro");
    assert_int_equal(value_at(s, 0), value);
    tsp_closeStore(s);
}

static void a_write_of_an_old_release_is_never_missed(void **state) {
    (void)state;
    tsp_closeStore(create("sqlite", 0));
    assert_int_equal(follow(), 0);
    write_as_an_old_release(1);
    assert_int_equal(follow(), CELLS + 1);
    check_replica(1);
    write_and_close(2, 2);
    assert_int_equal(follow(), 2);
    write_and_close(2, 3);
    write_as_an_old_release(4);
    tsp_Store s = testing_open("store?sync=off");
    tsp_setWord(s, tsp_getWord(s, tsp_getRoot(s), 1), 0, 5);
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    assert_int_equal(follow(), CELLS + 1);
    check_replica(4);
}

static void a_lost_or_damaged_segment_only_costs_time(void **state) {
    static const char *const harms[] = {
        "DELETE FROM pack WHERE key = (SELECT max(key) FROM pack)",
        "UPDATE pack SET value = zeroblob(520) WHERE key = (SELECT max(key) FROM pack)"};
    (void)state;
    tsp_closeStore(create("sqlite", 0));
    follow();
    for (tsp_Word i = 0; i < COUNT_OF(harms); i++) {
        write_and_close(CELLS / 2, i + 1);
        run_sql(harms[i]);
        assert_int_equal(follow(), CELLS + 1);
        check_replica(i + 1);
    }
}

static void a_source_that_is_put_back_to_a_backup_is_refused(void **state) {
    (void)state;
    for (size_t i = 0; i < COUNT_OF(schemes); i++) {
        tsp_deleteStore("replica", &(tsp_Error){0});
        tsp_closeStore(create(schemes[i], 0));
        Buffer backup = testing_read("store");
        write_and_close(1, 1);
        assert_int_equal(follow(), 0);
        testing_write("store", backup.items, backup.count);
        for (tsp_Word value = 2; value < 5; value++) {
            assert_int_equal(follow(), -1);
            write_and_close(1, value);
        }
        for (tsp_Word stride = 1; stride < 9; stride++) { /* so that entries start elsewhere */
            testing_write("store", backup.items, backup.count);
            for (tsp_Word value = 2; value < 4; value++) {
                write_and_close(stride * 3, value);
                assert_int_equal(follow(), -1);
            }
        }
        check_replica(1);
        array_free(&backup);
    }
}

static void remove_note(void) {
    run_sql("DELETE FROM pack WHERE key = -1 OR key >= 127 << 56");
}

static void a_source_with_no_note_is_known_by_its_file_or_its_contents(void **state) {
    (void)state;
    tsp_closeStore(create("sqlite", 0));
    remove_note();
    follow();
    write_and_close(1, 1);
    assert_true(tsp_compactStore("store", NULL));
    remove_note();
    assert_int_equal(follow(), CELLS + 1);
    tsp_closeStore(create("sqlite", 7));
    for (tsp_Word value = 2; value < 9; value++)
        write_and_close(1, value);
    remove_note();
    assert_int_equal(follow(), -1);
    check_replica(1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_reader_is_told_exactly_until_it_falls_too_far_behind),
        SCRATCH_TEST(the_journal_stays_small),
        SCRATCH_TEST(a_write_of_an_old_release_is_never_missed),
        SCRATCH_TEST(a_lost_or_damaged_segment_only_costs_time),
        SCRATCH_TEST(a_source_that_is_put_back_to_a_backup_is_refused),
        SCRATCH_TEST(a_source_with_no_note_is_known_by_its_file_or_its_contents)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
