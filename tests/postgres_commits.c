/* Commits, collections and upgrades on PostgreSQL, with something happening after each of their
 * round trips: postgres_commits URI. */
#include "tests/postgres_testing.h"

#include <signal.h>
#include <sys/wait.h>
#include <tsp/table.h>
#include <unistd.h>

enum { MINE, RIVALS, CONTESTED };
enum { BULK_PARTS = 300, BULK_PART_WORDS = 30, BULK_ARRAY_WORDS = 300000 };

static tsp_Store rival;
static unsigned locked_trips, rival_commits, chosen_trip;

static void rival_adds_one(tsp_Word cell) {
    tsp_rollback(rival);
    postgres_add_one(rival, cell);
    assert_commits(rival);
    rival_commits++;
}

static void commit_unless_locked(unsigned trip) {
    (void)trip;
    if (postgres_is_locked())
        locked_trips++;
    else
        rival_adds_one(RIVALS);
}

static tsp_Store create_with_rival(const char *options) {
    tsp_Store s = postgres_create(options);
    rival = postgres_open("&timeout=20000");
    locked_trips = rival_commits = 0;
    return s;
}

static tsp_Store open_and_check(void) {
    tsp_Store s = postgres_open("");
    assert_int_equal(tsp_check(s, NULL), 0);
    assert_ends(s, tsp_Failure_NONE);
    return s;
}

static void a_small_commit_is_one_round_trip_whatever_others_commit(void **state) {
    (void)state;
    tsp_Store s = create_with_rival("");
    for (int i = 0; i < 10; i++) {
        postgres_add_one(s, MINE);
        tsp_setWord(s, postgres_part(s, ROOT_LARGE), CHUNK_WORDS, (tsp_Word)i + 1);
        tsp_setWord(s, tsp_getRoot(s), ROOT_SPARE, tsp_newArray(s, tsp_Format_WORD, 3));
        assert_commits(s);
        postgres_add_one(s, MINE);
        rival_adds_one(RIVALS);
        postgres_watch(commit_unless_locked);
        assert_commits(s);
        assert_int_equal(postgres_watch(NULL), 1);
    }
    assert_int_equal(locked_trips, 0);
    s = open_and_check();
    assert_int_equal(postgres_count(s, MINE), 20);
    assert_int_equal(postgres_count(s, RIVALS), rival_commits);
    assert_int_equal(tsp_getWord(s, postgres_part(s, ROOT_LARGE), CHUNK_WORDS), 10);
}

/* So many scattered reads are sent as ranges that cover more, and so long a lag is not checked. */
static void what_the_server_cannot_judge_is_judged_exactly(void **state) {
    (void)state;
    tsp_Store s = create_with_rival("");
    for (int variant = 0; variant < 4; variant++) {
        const bool conflicts = variant % 2;
        for (tsp_Word cell = CONTESTED; cell < CELLS; cell += 2)
            postgres_count(s, cell);
        postgres_add_one(s, MINE);
        rival_adds_one(CELLS / 2 + !conflicts);
        for (int i = 0; variant >= 2 && i < (postgres_is_full() || conflicts ? 1100 : 0); i++)
            rival_adds_one(RIVALS);
        tsp_prepareAndCommit(s);
        assert_ends(s, conflicts ? tsp_Failure_CONFLICT : tsp_Failure_NONE);
    }
    assert_int_equal(postgres_count(open_and_check(), MINE), 2);
}

/* New pages, new chunks, every old page, and an old chunk. */
static void change_much(tsp_Store s, tsp_Word bulk_words) {
    const tsp_OID bulk = tsp_newArray(s, tsp_Format_TAGGED, BULK_PARTS);
    for (tsp_Word i = 0; i < BULK_PARTS; i++)
        tsp_setWord(s, bulk, i,
                    tsp_newArrayInit(s, tsp_Format_WORD, i == 0 ? bulk_words : BULK_PART_WORDS, i));
    tsp_setWord(s, tsp_getRoot(s), ROOT_SPARE, bulk);
    for (tsp_Word cell = CONTESTED; cell < CELLS; cell++)
        postgres_add_one(s, cell);
    const tsp_OID large = postgres_part(s, ROOT_LARGE);
    tsp_setWord(s, large, 0, tsp_getWord(s, large, 0) + 1);
}

static void small_commits_go_on_beside_a_large_one(void **state) {
    (void)state;
    for (int layout = 1; layout <= 2; layout++) {
        tsp_Store s = create_with_rival(layout == 1 ? "&layout=1" : "");
        change_much(s, 4 * (tsp_Word)BULK_ARRAY_WORDS);
        postgres_watch(commit_unless_locked);
        assert_commits(s);
        postgres_watch(NULL);
        assert_in_range(locked_trips, 1, 3);
        assert_in_range(rival_commits, 9, 30);
        tsp_Store fresh = open_and_check();
        assert_int_equal(postgres_count(fresh, RIVALS), rival_commits);
        assert_int_equal(postgres_count(fresh, CONTESTED), 1);
        tsp_rollback(rival);
        assert_int_equal(postgres_digest(fresh), postgres_digest(s));
        assert_int_equal(postgres_digest(fresh), postgres_digest(rival));
    }
}

static void contest(unsigned trip) {
    if (trip == chosen_trip && !postgres_is_locked())
        rival_adds_one(CONTESTED);
}

static void a_large_commit_notices_a_conflict_at_any_point(void **state) {
    (void)state;
    tsp_Store s = create_with_rival("");
    unsigned stored = 0, conflicts = 0, trips = 1;
    for (chosen_trip = 1; chosen_trip <= trips; chosen_trip++) {
        tsp_rollback(s);
        change_much(s, BULK_ARRAY_WORDS);
        postgres_watch(contest);
        const bool is_stored = tsp_prepareAndCommit(s);
        trips = (unsigned)max64(trips, postgres_watch(NULL));
        trips += !is_stored && trips == chosen_trip;
        assert_ends(s, is_stored ? tsp_Failure_NONE : tsp_Failure_CONFLICT);
        stored += is_stored;
        conflicts += !is_stored;
    }
    assert_true(stored > 0 && conflicts > 2);
    s = open_and_check();
    assert_int_equal(postgres_count(s, CONTESTED), stored + rival_commits);
    assert_int_equal(postgres_count(s, CELLS - 1), stored);
}

static void put_number(tsp_Store s, const char *prefix, unsigned number, tsp_Tagged value) {
    char key[32];
    snprintf(key, sizeof key, "%s %u", prefix, number);
    tsp_tablePut(s, postgres_part(s, ROOT_SPARE), tsp_stringKey(key), value);
}

static void put_unless_locked(unsigned trip) {
    if (trip == chosen_trip)
        postgres_cut();
    if (postgres_is_locked()) {
        locked_trips++;
        return;
    }
    tsp_rollback(rival);
    put_number(rival, "rival", rival_commits++, tsp_NIL);
    assert_commits(rival);
}

/* The table's new nodes lie among small objects, which lead to a large one. */
static void put_much(tsp_Store s, unsigned first, tsp_Word bulk_words) {
    tsp_OID list = tsp_newArrayInit(s, tsp_Format_WORD, bulk_words, first);
    for (unsigned key = first; key < first + BULK_PARTS; key++) {
        for (int i = 0; i < 10; i++)
            list = tsp_newArrayInit(s, tsp_Format_TAGGED, 3, list);
        put_number(s, "mine", key, list);
    }
}

static void check_table(tsp_Word keys) {
    const char *const chunk_bytes = "SELECT sum(length(data) - 8) FROM tsp_values"
                                    " WHERE key >> 60 = 2";
    tsp_Store s = open_and_check();
    assert_int_equal(tsp_tableCount(s, postgres_part(s, ROOT_SPARE)), keys + rival_commits);
    postgres_close(s);
    postgres_close(rival);
    s = postgres_open("");
    tsp_setRoot(s, tsp_NIL);
    assert_commits(s);
    postgres_close(s);
    assert_true(tsp_compactStore(postgres_uri(""), NULL));
    assert_int_equal(postgres_ask(chunk_bytes), 0);
}

static tsp_Store create_with_table(void) {
    tsp_Store s = create_with_rival("");
    tsp_setWord(s, tsp_getRoot(s), ROOT_SPARE, tsp_newTable(s));
    assert_commits(s);
    chosen_trip = 0;
    return s;
}

/* The second is known beforehand to need merging. */
static void a_large_commit_that_merges_is_not_sent_again_under_the_lock(void **state) {
    (void)state;
    tsp_Store s = create_with_table();
    for (unsigned i = 0; i < 2; i++) {
        put_much(s, i * BULK_PARTS, 6 * (tsp_Word)BULK_ARRAY_WORDS);
        locked_trips = 0;
        postgres_watch(put_unless_locked);
        assert_commits(s);
        assert_in_range(postgres_watch(NULL), 15, 35);
        assert_in_range(locked_trips, 1, 10);
    }
    postgres_close(s);
    check_table(2 * (tsp_Word)BULK_PARTS);
}

static void a_merge_that_is_cut_is_whole_or_absent(void **state) {
    (void)state;
    tsp_Store s = create_with_table();
    unsigned keys = 0, trips = 1;
    for (chosen_trip = 1; chosen_trip <= trips; chosen_trip += postgres_is_full() ? 1 : 2) {
        tsp_rollback(s);
        put_much(s, keys, BULK_ARRAY_WORDS / 2);
        postgres_watch(put_unless_locked);
        const bool is_stored = tsp_prepareAndCommit(s);
        trips = postgres_watch(NULL) + (is_stored ? 0 : 2);
        assert_ends(s, is_stored ? tsp_Failure_NONE : tsp_Failure_COMMIT);
        keys += is_stored ? BULK_PARTS : 0;
        tsp_rollback(s);
        assert_int_equal(tsp_check(s, NULL), 0);
    }
    assert_true(keys > 0);
    postgres_close(s);
    check_table(keys);
}

static void cut(unsigned trip) {
    if (trip != chosen_trip)
        return;
    postgres_cut();
    rival_adds_one(RIVALS);
}

static void a_large_commit_that_is_cut_is_whole_or_absent(void **state) {
    (void)state;
    tsp_Store s = create_with_rival("");
    unsigned stored = 0, trips = 1;
    for (chosen_trip = 1; chosen_trip <= trips; chosen_trip++) {
        tsp_rollback(s);
        change_much(s, BULK_ARRAY_WORDS);
        postgres_watch(cut);
        const bool is_stored = tsp_prepareAndCommit(s);
        trips = postgres_watch(NULL) + !is_stored;
        assert_ends(s, is_stored ? tsp_Failure_NONE : tsp_Failure_COMMIT);
        stored += is_stored;
        tsp_rollback(rival);
        assert_int_equal(postgres_count(rival, CELLS - 1), stored);
        assert_int_equal(tsp_getWord(rival, postgres_part(rival, ROOT_LARGE), 0), stored);
    }
    assert_true(stored > 0);
    assert_int_equal(postgres_count(open_and_check(), RIVALS), rival_commits);
}

static void die(unsigned trip) {
    if (trip == chosen_trip)
        raise(SIGKILL);
}

/* Returns false if the work has ended before the chosen round trip. */
static bool is_killed(void (*work)(void)) {
    int status;
    fflush(NULL);
    const pid_t child = fork();
    if (child == 0) {
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        work();
        _exit(0);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(status == 0 || status == SIGKILL);
    return status != 0;
}

static void commit_much(void) {
    tsp_Store s = testing_open(postgres_uri(""));
    change_much(s, BULK_ARRAY_WORDS);
    postgres_watch(die);
    tsp_prepareAndCommit(s);
}

static void a_killed_large_commit_is_whole_or_absent(void **state) {
    (void)state;
    create_with_rival("");
    for (chosen_trip = 1; is_killed(commit_much); chosen_trip++) {
        rival_adds_one(RIVALS);
        const tsp_Word stored = postgres_count(rival, CELLS - 1);
        assert_int_equal(postgres_count(rival, CONTESTED), stored);
        assert_int_equal(tsp_getWord(rival, postgres_part(rival, ROOT_LARGE), 0), stored);
        assert_int_equal(postgres_part(rival, ROOT_SPARE) != tsp_NIL, stored > 0);
    }
    assert_true(chosen_trip > 4);
    assert_int_equal(postgres_count(open_and_check(), RIVALS), rival_commits);
}

static void commit_and_fold(void) {
    tsp_Store s = testing_open(postgres_uri(""));
    postgres_add_one(s, MINE);
    postgres_watch(die);
    tsp_prepareAndCommit(s);
}

static void a_killed_fold_loses_nothing(void **state) {
    (void)state;
    bool was_killed = true;
    create_with_rival("");
    postgres_ask("UPDATE tsp_logs SET keep = '0'");
    for (chosen_trip = 1; was_killed && (postgres_is_full() || chosen_trip <= 4); chosen_trip++) {
        const int64_t last = postgres_ask("SELECT max(sequence) FROM tsp_entries");
        for (int64_t next = last + 1; next % COMMITS_PER_FOLD != 0; next++)
            rival_adds_one(RIVALS);
        was_killed = is_killed(commit_and_fold);
        postgres_await_the_dead();
    }
    assert_true(postgres_ask("SELECT max(sequence) FROM tsp_folds") > COMMITS_PER_FOLD);
    tsp_Store s = open_and_check();
    assert_int_equal(postgres_count(s, MINE), chosen_trip - 1);
    assert_int_equal(postgres_count(s, RIVALS), rival_commits);
}

static tsp_OID garbage;

static void make_garbage(tsp_Store s) {
    tsp_rollback(s);
    garbage = tsp_newArrayInit(s, tsp_Format_TAGGED, 1,
                               tsp_newArrayInit(s, tsp_Format_WORD, CHUNK_WORDS + 1, 7));
    for (int i = 0; i < 2; i++) {
        tsp_setWord(s, tsp_getRoot(s), ROOT_SPARE, i == 0 ? garbage : tsp_NIL);
        assert_commits(s);
    }
}

static bool is_taken_back;

static void take_garbage_back(unsigned trip) {
    if (trip != chosen_trip || postgres_is_locked()) {
        commit_unless_locked(trip);
        return;
    }
    tsp_rollback(rival);
    tsp_setWord(rival, tsp_getRoot(rival), ROOT_SPARE, garbage);
    is_taken_back = tsp_prepareAndCommit(rival);
    tsp_clearError(rival);
}

static void a_collection_spares_what_is_taken_back_at_any_point(void **state) {
    (void)state;
    tsp_Store s = create_with_rival("");
    unsigned spared = 0, trips = 1;
    tsp_check(s, NULL);
    for (chosen_trip = 1; chosen_trip <= trips; chosen_trip++) {
        make_garbage(s);
        tsp_rollback(s);
        is_taken_back = false;
        postgres_watch(take_garbage_back);
        tsp_gc(s);
        trips = postgres_watch(NULL);
        assert_ends(s, tsp_Failure_NONE);
        spared += is_taken_back;
        tsp_rollback(s);
        assert_int_equal(tsp_check(s, NULL), 0);
        assert_int_equal(tsp_statistic(s, tsp_Statistic_STORED_OBJECTS),
                         CELLS + 3 + (is_taken_back ? 2 : 0));
    }
    assert_in_range(spared, 5, chosen_trip - 2);
    assert_int_equal(postgres_count(open_and_check(), RIVALS), rival_commits);
}

static void collect(void) {
    tsp_Store s = testing_open(postgres_uri(""));
    postgres_watch(die);
    tsp_gc(s);
}

static void a_killed_collection_frees_all_or_nothing(void **state) {
    (void)state;
    make_garbage(create_with_rival(""));
    for (chosen_trip = 1; is_killed(collect); chosen_trip += postgres_is_full() ? 1 : 2) {
        rival_adds_one(RIVALS);
        assert_true(!tsp_exists(rival, garbage) ||
                    tsp_getWord(rival, tsp_getWord(rival, garbage, 0), CHUNK_WORDS) == 7);
    }
    assert_false(tsp_exists(open_and_check(), garbage));
}

static void upgrade(void) {
    tsp_Error error;
    postgres_watch(die);
    assert_true(tsp_upgradeStore(postgres_uri("&timeout=20000"), &error));
}

/* Release 1.0.0 refuses any but 1. */
static int64_t format_in_head(void) {
    return postgres_ask("SELECT get_byte(data, 16) FROM tsp_values WHERE key = 0");
}

static void a_killed_upgrade_leaves_one_layout_or_the_other(void **state) {
    (void)state;
    tsp_Error error;
    postgres_ask(
        "DROP TABLE tsp_logs, tsp_entries, tsp_folds, tsp_history, tsp_births, tsp_leases");
    tsp_Store s = postgres_create("&layout=1");
    assert_false(tsp_upgradeStore(postgres_uri(""), &error));
    assert_int_equal(error.code, tsp_Failure_LOCKED);
    bool was_killed = true;
    for (chosen_trip = 1; was_killed; chosen_trip++) {
        postgres_add_one(s, MINE);
        assert_commits(s);
        const uint64_t digest = postgres_digest(s);
        assert_true(chosen_trip > 5 || format_in_head() == 1);
        postgres_close(s);
        was_killed = is_killed(upgrade);
        postgres_await_the_dead();
        s = postgres_open("");
        assert_int_equal(postgres_digest(s), digest);
    }
    assert_int_equal(format_in_head(), 2);
    assert_int_equal(postgres_count(open_and_check(), MINE), chosen_trip - 1);
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {
        POSTGRES_TEST(a_small_commit_is_one_round_trip_whatever_others_commit),
        POSTGRES_TEST(what_the_server_cannot_judge_is_judged_exactly),
        POSTGRES_TEST(small_commits_go_on_beside_a_large_one),
        POSTGRES_TEST(a_large_commit_notices_a_conflict_at_any_point),
        POSTGRES_TEST(a_large_commit_that_merges_is_not_sent_again_under_the_lock),
        POSTGRES_TEST(a_merge_that_is_cut_is_whole_or_absent),
        POSTGRES_TEST(a_large_commit_that_is_cut_is_whole_or_absent),
        POSTGRES_TEST(a_killed_large_commit_is_whole_or_absent),
        POSTGRES_TEST(a_killed_fold_loses_nothing),
        POSTGRES_TEST(a_collection_spares_what_is_taken_back_at_any_point),
        POSTGRES_TEST(a_killed_collection_frees_all_or_nothing),
        POSTGRES_TEST(a_killed_upgrade_leaves_one_layout_or_the_other)};
    return argc == 2 ? postgres_run(argv[1], tests, COUNT_OF(tests)) : 2;
}
