/* What handles read from PostgreSQL, and what that costs others: postgres_snapshots URI. */
#include "support/random.h"
#include "tests/postgres_testing.h"

enum { READERS = 4, LIST_CELLS = 5000, MANY_WORDS = 150000 };

static void commit_many(tsp_Store s, int count) {
    for (int i = 0; i < count; i++) {
        postgres_add_one(s, (tsp_Word)i % 3 * 100);
        assert_commits(s);
    }
}

static void an_idle_handle_holds_nothing_on_the_server(void **state) {
    (void)state;
    tsp_Store s = postgres_create(""), reader = postgres_open("&mode=ro");
    postgres_add_one(s, 0);
    assert_int_equal(postgres_count(reader, 0), 0);
    assert_int_equal(postgres_ask("SELECT count(*) FROM pg_stat_activity"
                                  " WHERE application_name = 'libtsp' AND backend_xmin IS NULL"
                                  " AND backend_xid IS NULL"),
                     2);
    postgres_ask("SET lock_timeout = '20s'");
    postgres_ask("VACUUM FULL tsp_values, tsp_entries, tsp_logs");
    assert_commits(s);
    assert_int_equal(postgres_count(reader, CELLS - 1), 0);
    assert_ends(reader, tsp_Failure_NONE);
}

static void change_at_random(tsp_Store s, uint64_t *seed) {
    const tsp_OID large = postgres_part(s, ROOT_LARGE);
    const uint64_t kind = random_below(seed, 100), word = random_next(seed);
    postgres_add_one(s, random_below(seed, CELLS));
    if (kind < 10)
        tsp_setWord(s, large, random_below(seed, tsp_nSlots(s, large)), word);
    else if (kind < 14)
        tsp_resize(s, large, 1 + random_below(seed, kind == 10 ? 40 : 2 * LARGE_WORDS));
    else if (kind < 24)
        tsp_setWord(s, tsp_getRoot(s), ROOT_SPARE,
                    tsp_newArrayInit(s, tsp_Format_WORD, random_below(seed, 1000), word));
    else if (kind == 24 && word % 2)
        tsp_setWord(s, tsp_getRoot(s), ROOT_SPARE,
                    tsp_newArrayInit(s, tsp_Format_WORD, MANY_WORDS, word));
    for (tsp_Word cell = 0; kind == 25 && word % 4 == 0 && cell < CELLS; cell++)
        postgres_add_one(s, cell);
    assert_commits(s);
    if (kind == 26 && word % 4 == 0) {
        tsp_gc(s);
        assert_commits(s);
    }
}

/* Returns how many snapshots were refused. The readers' caches are too small to hold one. */
static unsigned read_old_snapshots(uint64_t seed, const char *setting) {
    tsp_Store writers[] = {postgres_create(""), postgres_open("")}, readers[READERS];
    uint64_t digests[READERS];
    unsigned refusals = 0;
    postgres_ask(setting);
    for (size_t i = 0; i < READERS; i++) {
        readers[i] = postgres_open(i % 2 ? "&cache=64K" : "&cache=64K&mode=ro");
        digests[i] = postgres_digest(writers[0]);
    }
    for (int round = 0; round < (postgres_is_full() ? 400 : 10); round++) {
        tsp_Store s = writers[round % 2];
        tsp_rollback(s);
        for (uint64_t i = 1 + random_below(&seed, 100); i > 0; i--)
            change_at_random(s, &seed);
        const size_t i = random_below(&seed, READERS);
        const uint64_t digest = postgres_digest(readers[i]);
        if (tsp_lastError(readers[i])) {
            assert_contains(tsp_lastError(readers[i])->message, "no longer keeps");
            assert_ends(readers[i], tsp_Failure_IO);
            refusals++;
        } else {
            assert_int_equal(digest, digests[i]);
            assert_true(tsp_check(readers[i], NULL) == 0 || tsp_lastError(readers[i]));
            refusals += tsp_lastError(readers[i]) != NULL;
            tsp_clearError(readers[i]);
        }
        tsp_rollback(readers[i]);
        digests[i] = postgres_digest(s);
        assert_int_equal(postgres_digest(readers[i]), digests[i]);
    }
    return refusals;
}

static void a_snapshot_is_served_whatever_is_committed_since(void **state) {
    (void)state;
    assert_int_equal(read_old_snapshots(1, "SELECT 1"), 0);
}

static void a_snapshot_that_is_forgotten_fails_until_a_rollback(void **state) {
    (void)state;
    assert_true(read_old_snapshots(2, "UPDATE tsp_logs SET keep = '0'") > 0);
}

static unsigned warnings;

static void count_warning(tsp_Store s, const tsp_Error *warning) {
    (void)s;
    assert_contains(warning->message, "the log keeps growing");
    warnings++;
}

/* A lock will pass, and a missing right may not. */
static void a_log_that_cannot_be_folded_is_reported_once(void **state) {
    (void)state;
    tsp_Store s = postgres_create("&timeout=1000");
    const int64_t folds = postgres_ask("SELECT count(*) FROM tsp_folds");
    tsp_setWarningHandler(s, count_warning);
    commit_many(s, 1);
    postgres_ask("BEGIN; LOCK tsp_folds IN SHARE MODE; SELECT 1");
    commit_many(s, COMMITS_PER_FOLD);
    postgres_ask("COMMIT; REVOKE INSERT ON tsp_folds FROM CURRENT_USER; SELECT 1");
    assert_int_equal(warnings, 0);
    commit_many(s, COMMITS_PER_FOLD + 32);
    postgres_ask("GRANT INSERT ON tsp_folds TO CURRENT_USER");
    assert_int_equal(warnings, 1);
    assert_int_equal(postgres_ask("SELECT count(*) FROM tsp_folds"), folds);
    commit_many(s, 16);
    assert_int_equal(postgres_ask("SELECT count(*) FROM tsp_folds"), folds + 1);
    assert_int_equal(postgres_digest(postgres_open("")), postgres_digest(s));
}

static void pretend_that_an_hour_has_passed(void) {
    postgres_ask("UPDATE tsp_folds SET made = made - interval '1 hour'");
}

static void a_lease_keeps_the_past_until_it_ends(void **state) {
    (void)state;
    tsp_Store s = postgres_create(""), reader = postgres_open("&mode=ro&cache=64K");
    const uint64_t digest = postgres_digest(s);
    while (postgres_ask("SELECT count(*) FROM tsp_leases") == 0) /* after a second of reading */
        assert_int_equal(tsp_check(reader, NULL), 0);
    tsp_rollback(s);
    commit_many(s, COMMITS_PER_FOLD);
    pretend_that_an_hour_has_passed();
    tsp_gc(s);
    assert_int_equal(postgres_digest(reader), digest);
    assert_true(postgres_ask("SELECT count(*) FROM tsp_history") > 0);
    postgres_ask("UPDATE tsp_leases SET renewed = renewed - interval '1 hour'");
    pretend_that_an_hour_has_passed(); /* since the collection's own fold */
    tsp_gc(s);
    assert_int_equal(postgres_ask("SELECT count(*) FROM tsp_history"), 0);
    assert_in_range(postgres_ask("SELECT count(*) FROM tsp_entries"), 1, 4);
    tsp_check(reader, NULL);
    assert_ends(reader, tsp_Failure_IO);
}

static void the_past_is_forgotten_as_fast_as_small_commits_make_it(void **state) {
    (void)state;
    enum { ARRAYS = 12, WORDS_BEYOND_A_PAGE = 520 };
    tsp_Store s = postgres_create("");
    const tsp_OID arrays = tsp_newArray(s, tsp_Format_TAGGED, ARRAYS);
    postgres_ask("UPDATE tsp_logs SET keep = '0'");
    tsp_setWord(s, tsp_getRoot(s), ROOT_SPARE, arrays);
    for (tsp_Word i = 0; i < ARRAYS; i++)
        tsp_setWord(s, arrays, i, tsp_newArray(s, tsp_Format_WORD, WORDS_BEYOND_A_PAGE));
    for (tsp_Word commit = 2; commit <= COMMITS_PER_FOLD; commit++) {
        for (tsp_Word i = 0; i < ARRAYS; i++)
            tsp_setWord(s, tsp_getWord(s, arrays, i), 0, commit);
        assert_commits(s);
    }
    assert_int_equal(postgres_ask("SELECT count(*) FROM tsp_history"), ARRAYS);
}

static void compacting_a_store_that_nobody_has_open_forgets_its_past(void **state) {
    (void)state;
    const char *const bytes = "SELECT (SELECT sum(length(data)) FROM tsp_values)"
                              " + (SELECT coalesce(sum(length(data)), 0) FROM tsp_history)";
    tsp_Store s = postgres_create(""), reader = postgres_open("&mode=ro");
    const uint64_t digest = postgres_digest(s);
    tsp_setRoot(s, tsp_NIL);
    assert_commits(s);
    postgres_close(s);
    assert_true(tsp_compactStore(postgres_uri(""), NULL));
    assert_int_equal(postgres_digest(reader), digest);
    postgres_close(reader);
    assert_true(tsp_compactStore(postgres_uri(""), NULL));
    assert_in_range(postgres_ask(bytes), 1, 100);
    assert_int_equal(postgres_ask("SELECT count(*) FROM tsp_values"), 1);
}

static void compacting_forgets_the_past_although_there_is_no_garbage(void **state) {
    (void)state;
    tsp_Store s = postgres_create("");
    tsp_resize(s, postgres_part(s, ROOT_LARGE), 1);
    assert_commits(s);
    const uint64_t digest = postgres_digest(s);
    postgres_close(s);
    assert_true(tsp_compactStore(postgres_uri(""), NULL));
    assert_int_equal(postgres_ask("SELECT count(*) FROM tsp_history"), 0);
    assert_in_range(postgres_ask("SELECT sum(length(data)) FROM tsp_values"), 1,
                    8 * LARGE_WORDS / 2);
    assert_int_equal(postgres_digest(postgres_open("")), digest);
}

static tsp_Store busy;
static tsp_OID moved;

/* It moves the only reference to an object, and then news of that is lost. */
static tsp_Bool lose_news(tsp_Store s, const char *task, tsp_Word done) {
    (void)task, (void)done;
    tsp_setProgressHandler(s, NULL);
    tsp_setWord(busy, tsp_getRoot(busy), ROOT_SPARE, moved);
    commit_many(busy, postgres_is_full() ? 66000 : 2 * COMMITS_PER_FOLD);
    if (!postgres_is_full())
        postgres_ask("UPDATE tsp_entries SET news = '' WHERE sequence = 4");
    return tsp_TRUE;
}

static void a_collection_ends_although_it_has_lost_the_news(void **state) {
    (void)state;
    busy = postgres_create("");
    moved = tsp_newArrayInit(busy, tsp_Format_TAGGED, 1, tsp_newArray(busy, tsp_Format_WORD, 1));
    for (int i = 0; i < 2; i++) {
        tsp_setWord(busy, tsp_getRoot(busy), ROOT_SPARE,
                    i == 0 ? tsp_newArrayInit(busy, tsp_Format_TAGGED, 1, moved) : tsp_NIL);
        assert_commits(busy);
    }
    tsp_Store s = postgres_open("");
    tsp_setProgressHandler(s, lose_news);
    tsp_gc(s);
    assert_ends(s, tsp_Failure_NONE);
    tsp_rollback(s);
    assert_int_equal(tsp_check(s, NULL), 0);
    assert_int_equal(postgres_part(s, ROOT_SPARE), moved);
    assert_int_equal(tsp_statistic(s, tsp_Statistic_STORED_OBJECTS), CELLS + 5);
}

/* As a server leaves it that crashes between a commit's two transactions. */
static void a_commit_is_not_read_before_it_is_safe(void **state) {
    (void)state;
    tsp_Store s = postgres_create("");
    commit_many(s, 1);
    postgres_ask("UPDATE tsp_entries SET is_safe = false WHERE sequence = 2");
    tsp_Store reader = postgres_open("&mode=ro");
    assert_int_equal(postgres_count(reader, 0), 0);
    assert_int_equal(postgres_count(postgres_open(""), 0), 1);
    tsp_rollback(reader);
    assert_int_equal(postgres_count(reader, 0), 1);
}

/* The handle meets it as a conflict. In the second round another commit takes its number. */
static void a_commit_that_a_crash_takes_back_leaves_no_trace(void **state) {
    (void)state;
    for (int later = 0; later < 2; later++) {
        tsp_Store s = postgres_create(""), doomed = postgres_open("");
        postgres_add_one(s, 0);
        commit_many(doomed, 1);
        postgres_ask("UPDATE tsp_entries SET is_safe = false WHERE sequence = 2");
        tsp_prepareAndCommit(s);
        assert_ends(s, tsp_Failure_CONFLICT);
        postgres_ask("DELETE FROM tsp_entries WHERE sequence = 2");
        tsp_Store other = postgres_open("");
        for (int i = 0; i < later; i++) {
            postgres_add_one(other, 1);
            assert_commits(other);
        }
        postgres_add_one(s, 0);
        assert_int_equal(postgres_count(s, 1), later);
        assert_commits(s);
        assert_int_equal(postgres_count(postgres_open(""), 0), 1);
        tsp_rollback(doomed);
        assert_ends(doomed, tsp_Failure_ERROR);
    }
}

static void damage_in_the_log_is_named(void **state) {
    (void)state;
    static const char *const kinds[] = {
        "UPDATE tsp_entries SET objects = overlay(objects PLACING 'x' FROM 27) WHERE sequence = 3",
        "UPDATE tsp_entries SET news = overlay(news PLACING 'x' FROM 10) WHERE sequence = 3",
        "UPDATE tsp_entries SET objects = '' WHERE sequence = 3",
        "DELETE FROM tsp_entries WHERE sequence = 3", "DELETE FROM tsp_entries"};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        commit_many(postgres_create(""), 3);
        postgres_ask(kinds[i]);
        testing_open_fails(postgres_uri(""), tsp_Failure_CORRUPT, "the log is damaged");
    }
}

static void add_one_and_commit(tsp_Store s) {
    tsp_rollback(s);
    if (tsp_lastError(s))
        return;
    postgres_add_one(s, 0);
    tsp_prepareAndCommit(s);
}

static void a_handle_outlasts_maintenance(void **state) {
    (void)state;
    static const struct {
        const char *options, *lock;
    } cases[] = {{"&timeout=1", "BEGIN; LOCK tsp_values"},
                 {"&options=-cstatement_timeout%3D500", "BEGIN; LOCK tsp_logs"},
                 {"&timeout=1&layout=1", "BEGIN; LOCK tsp_values"},
                 {"&timeout=1", "BEGIN; LOCK tsp_entries IN SHARE MODE"}};
    for (size_t i = 0; i < (postgres_is_full() ? COUNT_OF(cases) : 2); i++) {
        postgres_create(strstr(cases[i].options, "layout") ? "&layout=1" : "");
        tsp_Store s = postgres_open(cases[i].options);
        add_one_and_commit(s);
        postgres_ask(cases[i].lock);
        add_one_and_commit(s);
        postgres_ask("COMMIT");
        assert_non_null(tsp_lastError(s));
        assert_contains(tsp_lastError(s)->message, "timeout");
        tsp_clearError(s);
        add_one_and_commit(s);
        assert_int_equal(postgres_count(s, 0), 2);
        assert_ends(s, tsp_Failure_NONE);
    }
}

/* The trigger stands for a lock on the table that is granted between a commit's transactions. */
static void a_commit_that_is_in_the_log_outwaits_maintenance(void **state) {
    (void)state;
    postgres_create("");
    tsp_Store s = postgres_open("&timeout=1");
    postgres_ask("CREATE SEQUENCE marks; CREATE FUNCTION hold_up() RETURNS trigger LANGUAGE plpgsql"
                 " AS 'BEGIN IF nextval(''marks'') < 50 THEN RAISE lock_not_available; END IF;"
                 " RETURN NULL; END';"
                 " CREATE TRIGGER hold_up BEFORE UPDATE ON tsp_entries EXECUTE FUNCTION hold_up()");
    add_one_and_commit(s);
    const int64_t marks = postgres_ask("SELECT last_value FROM marks");
    postgres_ask("DROP TRIGGER hold_up ON tsp_entries; DROP FUNCTION hold_up; DROP SEQUENCE marks");
    assert_ends(s, tsp_Failure_NONE);
    assert_int_equal(marks, 50);
    assert_int_equal(postgres_count(postgres_open("&mode=ro"), 0), 1);
}

static void enumerate_nothing(tsp_Store s, tsp_VisitFunction visit) {
    (void)s, (void)visit;
}

static unsigned trips_to_walk_list(int temporaries, bool is_backwards) {
    assert_int_equal(postgres_leave(NULL), 0);
    tsp_Store s = testing_create(postgres_uri(""));
    tsp_OID last = tsp_NIL;
    tsp_setEnumerator(s, enumerate_nothing);
    for (int i = 0; i < LIST_CELLS; i++) {
        const tsp_OID cell = tsp_newArrayInit(s, tsp_Format_TAGGED, 1, is_backwards ? last : 0);
        if (is_backwards || i == 0)
            tsp_setRoot(s, cell);
        else
            tsp_setWord(s, last, 0, cell);
        last = cell;
        for (int j = 0; j < temporaries; j++)
            tsp_newArray(s, tsp_Format_TAGGED, 1);
    }
    tsp_prepareAndCommit(s);
    tsp_closeStore(s);
    s = postgres_open("");
    postgres_watch(NULL);
    int count = 0;
    for (tsp_OID cell = tsp_getRoot(s); cell != tsp_NIL; cell = tsp_getWord(s, cell, 0))
        count++;
    assert_int_equal(count, LIST_CELLS);
    return postgres_watch(NULL);
}

static void objects_that_are_stored_together_are_fetched_together(void **state) {
    (void)state;
    for (int is_backwards = 0; is_backwards < 2; is_backwards++) {
        assert_in_range(trips_to_walk_list(0, is_backwards), 1, 10);
        assert_in_range(trips_to_walk_list(postgres_is_full() ? 1000 : 70, is_backwards), 1, 30);
    }
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {
        POSTGRES_TEST(an_idle_handle_holds_nothing_on_the_server),
        POSTGRES_TEST(a_snapshot_is_served_whatever_is_committed_since),
        POSTGRES_TEST(a_snapshot_that_is_forgotten_fails_until_a_rollback),
        POSTGRES_TEST(a_log_that_cannot_be_folded_is_reported_once),
        POSTGRES_TEST(a_lease_keeps_the_past_until_it_ends),
        POSTGRES_TEST(the_past_is_forgotten_as_fast_as_small_commits_make_it),
        POSTGRES_TEST(compacting_a_store_that_nobody_has_open_forgets_its_past),
        POSTGRES_TEST(compacting_forgets_the_past_although_there_is_no_garbage),
        POSTGRES_TEST(a_collection_ends_although_it_has_lost_the_news),
        POSTGRES_TEST(a_commit_is_not_read_before_it_is_safe),
        POSTGRES_TEST(a_commit_that_a_crash_takes_back_leaves_no_trace),
        POSTGRES_TEST(damage_in_the_log_is_named),
        POSTGRES_TEST(a_handle_outlasts_maintenance),
        POSTGRES_TEST(a_commit_that_is_in_the_log_outwaits_maintenance),
        POSTGRES_TEST(objects_that_are_stored_together_are_fetched_together)};
    return argc == 2 ? postgres_run(argv[1], tests, COUNT_OF(tests)) : 2;
}
