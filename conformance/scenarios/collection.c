/* Garbage collection, the enumerator and the gc handler, and the reuse of space. */
#include "conformance/graphs.h"

#include <setjmp.h>

static tsp_Tagged held[2];
static int handler_calls;

static void enumerate(tsp_Store s, tsp_VisitFunction visit) {
    for (size_t i = 0; i < COUNT_OF(held); i++)
        CHECK_EQUAL(visit(s, held[i]), held[i]);
}

static void gc_frees_what_nothing_reaches(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID cycle = cell_new(s, 0, pattern_new(s, 200000, 1)), unstored = chain_new(s, 5);
    tsp_setMeta(s, cycle, cycle);
    commit_root(s, cycle);
    commit_root(s, chain_new(s, 1000));
    cell_set_number(s, cycle, 1);
    CHECK_EQUAL(garbage_objects(s), 2);
    tsp_gc(s);
    CHECK_EQUAL(garbage_objects(s), 0);
    CHECK_EQUAL(tsp_statistic(s, tsp_Statistic_UNSTORED_OBJECTS), 0);
    commit_root(s, cell_new(s, 0, tsp_getRoot(s)));
    CHECK_FAILS(s, ERROR, tsp_nSlots(s, cycle));
    CHECK_FAILS(s, ERROR, tsp_nSlots(s, unstored));
    s = trial_reopen(t, "");
    chain_check(s, tsp_getWord(s, tsp_getRoot(s), LINK), 1000);
    CHECK_EQUAL(garbage_objects(s), 0);
}

static void a_collected_oid_never_comes_back_to_life(Trial *t) {
    commit_root(t->s, chain_new(t->s, 50));
    tsp_Store s = trial_reopen(t, "");
    const tsp_OID old = tsp_getRoot(s), root = commit_root(s, cell_new(s, 0, tsp_NIL));
    tsp_gc(s);
    tsp_setWord(s, root, LINK, chain_new(s, 200));
    CHECK(tsp_prepareAndCommit(s));
    CHECK_FAILS(s, ERROR, tsp_nSlots(s, old));
}

static void gc_keeps_what_the_program_holds(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID enumerated = commit_root(s, chain_new(s, 3)),
                  opened = commit_root(s, chain_new(s, 4));
    const tsp_OID behind_new = commit_root(s, chain_new(s, 5)),
                  new_root = commit_root(s, chain_new(s, 6));
    commit_root(s, tsp_NIL);
    held[0] = enumerated;
    held[1] = cell_new(s, 0, behind_new);
    tsp_setEnumerator(s, enumerate);
    CHECK(tsp_getEnumerator(s) == enumerate && tsp_openRead(s, opened));
    tsp_setRoot(s, new_root);
    tsp_gc(s);
    tsp_close(s, opened);
    CHECK_EQUAL(garbage_objects(s), 3 + 4 + 5 + 6);
    chain_check(s, enumerated, 3);
    chain_check(s, opened, 4);
    chain_check(s, tsp_getWord(s, held[1], LINK), 5);
    chain_check(s, tsp_getRoot(s), 6);
}

static void gc_commits_nothing_and_rollback_still_works(Trial *t) {
    tsp_Store s = t->s;
    held[0] = chain_new(s, 7);
    held[1] = chain_new(s, 1);
    const tsp_OID chain = commit_root(s, chain_new(s, 100));
    tsp_setEnumerator(s, enumerate);
    tsp_setWord(s, chain, LINK, tsp_NIL);
    tsp_setWord(s, held[0], LINK, tsp_NIL);
    tsp_setRoot(s, chain_new(s, 2));
    tsp_gc(s);
    chain_check(s, tsp_getRoot(s), 2);
    chain_check(s, chain, 1);
    tsp_rollback(s);
    chain_check(s, held[0], 7);
    s = trial_reopen(t, "");
    chain_check(s, tsp_getRoot(s), 100);
}

static void dead_words_keep_nothing_alive(Trial *t) {
    commit_root(t->s, cell_new(t->s, 0, chain_new(t->s, 5)));
    tsp_Store s = trial_reopen(t, "");
    held[0] = tsp_getWord(s, tsp_getRoot(s), LINK);
    held[1] = 0x7654321;
    tsp_setWord(s, tsp_getRoot(s), LINK, chain_new(s, 1));
    CHECK(tsp_prepareAndCommit(s));
    tsp_gc(s);
    tsp_setEnumerator(s, enumerate);
    tsp_gc(s);
    CHECK_EQUAL(garbage_objects(s), 0);
}

/* Enough bytes that a sweep which works in steps has taken one, but not all, when it is stopped. */
enum { CELLS = 5000, CELL_WORDS = 200, LATE_IN_SWEEP = CELLS * 3 / 2 };

static tsp_Bool cancel_late_in_sweep(tsp_Store s, const char *task, tsp_Word done) {
    (void)s;
    return strcmp(task, "sweeping") != 0 || done < LATE_IN_SWEEP;
}

/* The garbage is one chain, from the newest object to the oldest, among objects that stay.
 * Returns its head. */
static tsp_OID litter(tsp_Store s) {
    tsp_Tagged kept = tsp_NIL, lost = tsp_NIL;
    for (tsp_Value i = CELLS; i-- > 0;) {
        kept = tsp_resize(s, cell_new(s, i, kept), CELL_WORDS);
        lost = cell_new(s, i, lost);
    }
    commit_root(s, cell_new(s, 0, lost));
    commit_root(s, kept);
    return lost;
}

static void stop_collection(Trial *t, tsp_Store s) {
    tsp_setProgressHandler(s, cancel_late_in_sweep);
    tsp_setFailureHandler(s, NULL);
    tsp_gc(s);
    CHECK(!tsp_lastError(s) || tsp_lastError(s)->code == tsp_Failure_CANCELLED);
    tsp_clearError(trial_adopt(t, s));
    tsp_setProgressHandler(s, NULL);
}

/* The commit may refuse the word; but if it does not, nothing that it leads to may be missing. */
static void try_to_commit(Trial *t, tsp_Store s, tsp_Tagged word) {
    tsp_setWord(s, tsp_getRoot(s), CELL_WORDS - 1, word);
    tsp_setFailureHandler(s, NULL);
    CHECK(tsp_prepareAndCommit(s) || tsp_lastError(s)->code == tsp_Failure_ERROR);
    tsp_rollback(trial_adopt(t, s));
    stored_objects(s);
}

static void commit_orphans_and_collect(tsp_Store s) {
    tsp_setMeta(s, tsp_getRoot(s), tsp_findOrphans(s));
    CHECK(tsp_prepareAndCommit(s));
    stored_objects(s);
    tsp_gc(s);
    chain_check(s, tsp_getRoot(s), CELLS);
}

static void a_collection_that_stops_leaves_no_way_to_a_freed_object(Trial *t) {
    tsp_Store s = trial_recreate(t, "sync=off");
    const tsp_OID lost = litter(s);
    cell_set_number(s, lost, 84);
    stop_collection(t, s);
    CHECK(!tsp_exists(s, lost) || cell_number(s, lost) == 84);
    try_to_commit(t, s, lost);
    commit_orphans_and_collect(s);
}

static tsp_Bool die_late_in_sweep(tsp_Store s, const char *task, tsp_Word done) {
    if (!cancel_late_in_sweep(s, task, done))
        trial_exit(0);
    return tsp_TRUE;
}

static void collect_and_die(Trial *t) {
    tsp_Store s = trial_open(t, t->data);
    tsp_setProgressHandler(s, die_late_in_sweep);
    tsp_gc(s);
}

/* Most backends give an object the same OID in each handle that finds it stored. */
static void a_killed_collection_leaves_the_next_handle_no_way_to_a_freed_object(Trial *t) {
    litter(trial_recreate(t, "sync=off"));
    tsp_Store s = trial_reopen(t, "sync=off");
    const tsp_OID orphans = tsp_findOrphans(s);
    for (tsp_Word i = 0; i < tsp_nSlots(s, orphans); i++)
        if (cell_number(s, tsp_getWord(s, orphans, i)) == 1)
            held[0] = tsp_getWord(s, orphans, i);
    trial_close(t);
    t->data = (void *)(uintptr_t)trial_uri(t, "store", "sync=off");
    trial_join(trial_spawn(t, collect_and_die, 100));
    s = trial_reopen(t, "sync=off");
    try_to_commit(t, s, held[0]);
    try_to_commit(t, s, cell_new(s, 0, held[0]));
    if (tsp_exists(s, held[0])) {
        cell_set_number(s, held[0], 7);
        try_to_commit(t, s, held[0]);
    }
    tsp_setEnumerator(s, enumerate);
    commit_orphans_and_collect(s);
}

static jmp_buf landing;

static void jump_out_once(tsp_Store s) {
    if (handler_calls++ == 0)
        longjmp(landing, 1);
    tsp_garbageCollect(s);
}

static void a_gc_handler_may_longjmp(Trial *t) {
    tsp_setEnumerator(t->s, enumerate);
    tsp_setGcHandler(t->s, jump_out_once);
    setjmp(landing);
    for (int i = 0; i < 4000; i++)
        tsp_newByteArray(t->s, BYTE, 10000);
    CHECK(handler_calls > 2);
}

static void raw_words_keep_nothing_alive(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID target = commit_root(s, chain_new(s, 1));
    commit_root(s, tsp_newArrayInit(s, WORD, 1, target));
    tsp_gc(s);
    CHECK_FAILS(s, ERROR, tsp_nSlots(s, target));
    s = trial_reopen(t, "");
    CHECK_EQUAL(tsp_getWord(s, tsp_getRoot(s), 0), target);
}

static void count_and_collect(tsp_Store s) {
    handler_calls++;
    tsp_garbageCollect(s);
}

static void only_count(tsp_Store s) {
    (void)s;
    handler_calls++;
}

static void the_gc_handler_decides_whether_to_collect(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID garbage = chain_new(s, 1);
    CHECK(tsp_getGcHandler(s) == tsp_garbageCollect);
    tsp_setGcHandler(s, only_count);
    tsp_gc(s);
    chain_check(s, garbage, 1);
    tsp_setGcHandler(s, count_and_collect);
    tsp_gc(s);
    CHECK_FAILS(s, ERROR, tsp_nSlots(s, garbage));
    CHECK_EQUAL(handler_calls, 2);
    tsp_setGcHandler(s, NULL);
    CHECK(tsp_getGcHandler(s) == tsp_garbageCollect);
}

static void automatic_collection_starts_with_an_enumerator(Trial *t) {
    tsp_Store s = trial_recreate(t, "young=64K");
    const tsp_OID stored_garbage = commit_root(s, chain_new(s, 1));
    const tsp_OID root = commit_root(s, cell_new(s, 0, tsp_NIL));
    tsp_setGcHandler(s, count_and_collect);
    held[0] = chain_new(s, 20000);
    CHECK_EQUAL(handler_calls, 0);
    tsp_setWord(s, root, LINK, chain_new(s, 10));
    tsp_setEnumerator(s, enumerate);
    for (int i = 0; i < 200000; i++)
        held[1] = cell_new(s, i, tsp_NIL);
    CHECK(handler_calls > 0 && handler_calls < 100);
    CHECK(tsp_statistic(s, tsp_Statistic_UNSTORED_OBJECTS) < 60000);
    chain_check(s, held[0], 20000);
    chain_check(s, tsp_getWord(s, root, LINK), 10);
    chain_check(s, stored_garbage, 1);
}

static void an_initial_value_survives_the_collection_it_causes(Trial *t) {
    tsp_Store s = trial_recreate(t, "young=0");
    tsp_setEnumerator(s, enumerate);
    chain_check(s, chain_new(s, 50), 50);
    CHECK(tsp_statistic(s, tsp_Statistic_COLLECTIONS) >= 50);
}

static void meddle(tsp_Store s, tsp_VisitFunction visit) {
    (void)visit;
    CHECK_EQUAL(tsp_newArray(s, TAGGED, 1), 0);
}

static void an_enumerator_cannot_use_the_store(Trial *t) {
    tsp_Store s = t->s;
    commit_root(s, chain_new(s, 3));
    tsp_setEnumerator(s, meddle);
    CHECK_FAILS_SAYING(s, ERROR, "callback", tsp_gc(s));
    chain_check(s, tsp_getRoot(s), 3);
}

static void churn(tsp_Store s, int rounds) {
    for (int i = 0; i < rounds; i++) {
        const tsp_OID chain = chain_new(s, 3000);
        tsp_setMeta(s, chain, pattern_new(s, 150000, 1));
        commit_root(s, chain);
        tsp_gc(s);
    }
}

static void space_is_reused_under_churn(Trial *t) {
    churn(trial_recreate(t, "sync=off"), 20);
    const tsp_Word early = tsp_statistic(trial_reopen(t, "sync=off"), tsp_Statistic_DISK_BYTES);
    churn(t->s, 100); /* over 20 MB in all */
    CHECK(early > 0 &&
          tsp_statistic(trial_reopen(t, ""), tsp_Statistic_DISK_BYTES) < early + (3 << 19));
}

static void compaction_gives_space_back(Trial *t) {
    tsp_Store s = t->s;
    tsp_Error error;
    const tsp_OID kept = commit_root(s, chain_new(s, 1000));
    tsp_setMeta(s, kept, pattern_new(s, 140000, 2));
    commit_root(s, cell_new(s, 0, chain_new(s, 100000)));
    commit_root(s, kept);
    const tsp_Word before = tsp_statistic(s, tsp_Statistic_DISK_BYTES);
    trial_close(t);
    CHECK(tsp_compactStore(trial_uri(t, "store", ""), &error));
    s = trial_reopen(t, "");
    CHECK(tsp_statistic(s, tsp_Statistic_DISK_BYTES) < before / 4);
    chain_check(s, tsp_getRoot(s), 1000);
    CHECK(pattern_matches(s, tsp_getMeta(s, tsp_getRoot(s)), 140000, 2));
    CHECK_EQUAL(garbage_objects(s), 0);
}

static void a_collected_object_cannot_be_committed_after_its_eviction(Trial *t) {
    tsp_Store s = trial_recreate(t, "cache=4K");
    const tsp_OID root = commit_root(s, cell_new(s, 0, chain_new(s, 2000)));
    const tsp_OID first = tsp_getWord(s, root, LINK);
    chain_check(s, first, 2000);
    tsp_setWord(s, root, LINK, tsp_NIL);
    CHECK(tsp_prepareAndCommit(s));
    tsp_gc(s);
    tsp_setWord(s, root, LINK, first);
    CHECK_FAILS_SAYING(s, ERROR, "names no object", tsp_prepareCommit(s));
}

const Scenario collection_scenarios[] = {
    SCENARIO(a_collected_object_cannot_be_committed_after_its_eviction, ANY),
    SCENARIO(gc_frees_what_nothing_reaches, ANY),
    SCENARIO(a_collected_oid_never_comes_back_to_life, ANY),
    SCENARIO(gc_keeps_what_the_program_holds, ANY),
    SCENARIO(gc_commits_nothing_and_rollback_still_works, ANY),
    SCENARIO(dead_words_keep_nothing_alive, ANY),
    SCENARIO(a_collection_that_stops_leaves_no_way_to_a_freed_object, ANY),
    SCENARIO_UNLESS(a_killed_collection_leaves_the_next_handle_no_way_to_a_freed_object, FILES,
                    MANY_WRITERS),
    SCENARIO(a_gc_handler_may_longjmp, ANY),
    SCENARIO(raw_words_keep_nothing_alive, ANY),
    SCENARIO(the_gc_handler_decides_whether_to_collect, ANY),
    SCENARIO(automatic_collection_starts_with_an_enumerator, ANY),
    SCENARIO(an_initial_value_survives_the_collection_it_causes, ANY),
    SCENARIO(an_enumerator_cannot_use_the_store, ANY),
    SCENARIO(space_is_reused_under_churn, FILES),
    SCENARIO(compaction_gives_space_back, FILES),
    END_OF_SCENARIOS};
