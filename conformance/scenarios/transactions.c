/* The state diagram, commit by reachability, and rollback. */
#include "conformance/graphs.h"

static void only_committed_changes_survive_closing(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID chain = commit_root(s, chain_new(s, 500));
    cell_set_number(s, chain, 9);
    tsp_setRoot(s, cell_new(s, 7, chain));
    s = trial_reopen(t, "");
    chain_check(s, tsp_getRoot(s), 500);
    cell_set_number(s, tsp_getRoot(s), 9);
    CHECK(tsp_prepareCommit(s));
    s = trial_reopen(t, "");
    chain_check(s, tsp_getRoot(s), 500);
}

static void cycles_and_sharing_persist(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID a = tsp_newArray(s, TAGGED, 3), b = cell_new(s, 2, a);
    tsp_setWords(s, 3, a, 0, (tsp_Word[]){a, b, b});
    commit_root(s, a);
    s = trial_reopen(t, "");
    tsp_Word slots[3];
    tsp_getWords(s, 3, tsp_getRoot(s), 0, slots);
    CHECK(slots[0] == tsp_getRoot(s) && slots[1] == slots[2]);
    CHECK_EQUAL(tsp_getWord(s, slots[1], LINK), slots[0]);
}

static void calls_follow_the_state_diagram(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID cell = cell_new(s, 1, tsp_NIL);
    tsp_setRoot(s, cell);
    CHECK_EQUAL(tsp_hasTwoPhaseCommit(s), trial_has(t, TWO_PHASE));
    CHECK_EQUAL(tsp_capabilities(s), t->scratch.capabilities);
    CHECK_FAILS_SAYING(s, ERROR, "tsp_prepareCommit", tsp_commit(s));
    CHECK_EQUAL(cell_number(s, cell), 1);
    CHECK(tsp_prepareCommit(s));
    CHECK_FAILS_SAYING(s, ERROR, "prepared", tsp_getWord(s, cell, 0));
    CHECK_FAILS(s, ERROR, tsp_setWord(s, cell, 0, 0));
    CHECK_FAILS(s, ERROR, tsp_newArray(s, TAGGED, 1));
    CHECK_FAILS(s, ERROR, tsp_getRoot(s));
    CHECK_FAILS(s, ERROR, tsp_setRoot(s, tsp_NIL));
    CHECK_FAILS(s, ERROR, tsp_gc(s));
    CHECK_FAILS(s, ERROR, tsp_prepareCommit(s));
    CHECK(tsp_commit(s));
    CHECK_FAILS(s, ERROR, tsp_commit(s));
    CHECK(tsp_prepareAndCommit(s));
    CHECK_EQUAL(cell_number(s, cell), 1);
}

static void change_everything(tsp_Store s, tsp_OID cell) {
    tsp_Word *slots = tsp_openReadWriteLock(s, cell);
    slots[NUMBER] = tsp_valueToImmediate(s, 99);
    tsp_close(s, cell);
    tsp_setWord(s, cell, LINK, chain_new(s, 2));
    tsp_resize(s, cell, 50);
    tsp_setFormat(s, cell, TAGGED | 12);
    tsp_setMeta(s, cell, cell);
    tsp_setImmutable(s, cell);
}

static void check_unchanged(tsp_Store s, tsp_OID cell) {
    chain_check(s, cell, 1);
    CHECK(tsp_nSlots(s, cell) == 2 && tsp_getFormat(s, cell) == TAGGED);
    CHECK(tsp_getMeta(s, cell) == tsp_NIL && !tsp_isImmutable(s, cell));
}

static void rollback_restores_stored_and_unstored_objects(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID unstored = chain_new(s, 1), stored = commit_root(s, chain_new(s, 1));
    for (int prepared = 0; prepared < 2; prepared++) {
        const tsp_OID fresh = cell_new(s, 0, unstored);
        change_everything(s, stored);
        change_everything(s, unstored);
        tsp_setRoot(s, fresh);
        CHECK(!prepared || tsp_prepareCommit(s));
        tsp_rollback(s);
        CHECK_EQUAL(tsp_getRoot(s), stored);
        check_unchanged(s, stored);
        check_unchanged(s, unstored);
        chain_new(s, 10); /* none of these may take over a deleted object's OID */
        CHECK_FAILS(s, ERROR, tsp_nSlots(s, fresh));
    }
    CHECK_EQUAL(garbage_objects(s), 0);
    commit_root(s, unstored);
    s = trial_reopen(t, "");
    check_unchanged(s, tsp_getRoot(s));
}

static void rollback_closes_open_objects(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID chain = commit_root(s, chain_new(s, 2));
    *(tsp_Word *)tsp_openReadWriteLock(s, chain) = 10;
    CHECK(tsp_openRead(s, tsp_getWord(s, chain, LINK)) && tsp_openRead(s, chain_new(s, 1)));
    tsp_rollback(s);
    chain_check(s, chain, 2);
    cell_set_number(s, tsp_getWord(s, chain, LINK), 5);
    CHECK(tsp_prepareAndCommit(s));
}

static void unreached_objects_wait_for_the_commit_that_reaches_them(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID root = commit_root(s, cell_new(s, 0, tsp_NIL));
    const tsp_Word before = stored_objects(s);
    const tsp_OID waiting = chain_new(s, 100);
    cell_set_number(s, waiting, 55);
    cell_set_number(s, root, 1);
    CHECK(tsp_prepareAndCommit(s));
    cell_set_number(s, waiting, 0);
    CHECK(tsp_prepareAndCommit(s));
    tsp_rollback(s);
    CHECK_EQUAL(stored_objects(s), before);
    tsp_setWord(s, root, LINK, waiting);
    CHECK(tsp_prepareAndCommit(s));
    CHECK_EQUAL(stored_objects(s), before + 100);
    s = trial_reopen(t, "");
    chain_check(s, tsp_getWord(s, tsp_getRoot(s), LINK), 100);
}

static void a_changed_object_is_written_even_when_unlinked(Trial *t) {
    tsp_Store s = trial_recreate(t, "cache=0");
    const tsp_OID cell = commit_root(s, cell_new(s, 1, tsp_NIL));
    commit_root(s, tsp_NIL);
    tsp_setWord(s, cell, LINK, chain_new(s, 3));
    CHECK(tsp_prepareAndCommit(s));
    commit_root(s, cell);
    s = trial_reopen(t, "");
    chain_check(s, tsp_getWord(s, tsp_getRoot(s), LINK), 3);
}

static void oids_stay_put_through_commit_eviction_and_gc(Trial *t) {
    tsp_Store s = trial_recreate(t, "cache=2K");
    tsp_OID oids[300];
    const tsp_OID array = tsp_newArray(s, TAGGED, COUNT_OF(oids));
    for (size_t i = 0; i < COUNT_OF(oids); i++)
        tsp_setWord(s, array, i, oids[i] = cell_new(s, (tsp_Value)i, chain_new(s, 2)));
    commit_root(s, array);
    for (size_t i = 0; i < COUNT_OF(oids); i++)
        tsp_setWord(s, tsp_resize(s, oids[i], 3), LINK, array);
    CHECK(tsp_prepareAndCommit(s) && tsp_compact(s));
    for (size_t i = 0; i < COUNT_OF(oids); i++) {
        CHECK_EQUAL(tsp_getWord(s, array, i), oids[i]);
        CHECK_EQUAL(tsp_getWord(s, oids[i], LINK), array);
        CHECK_EQUAL(cell_number(s, oids[i]), i);
    }
}

static void no_dangling_reference_is_committed(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID root = commit_root(s, cell_new(s, 0, tsp_NIL));
    for (int way = 0; way < 5; way++) {
        const tsp_OID gone = chain_new(s, 1);
        tsp_rollback(s);
        const tsp_OID holder = way == 0 ? root : tsp_newArray(s, way == 3 ? WORD : TAGGED, 2);
        tsp_setMeta(s, root, holder);
        cell_set_number(s, root, way + 1);
        tsp_setFailureHandler(s, NULL); /* it may fail now, or at the commit */
        if (way == 2)
            tsp_setMeta(s, holder, gone);
        else
            tsp_setWord(s, holder, LINK, way == 4 ? 0x7654321 : gone);
        tsp_setFormat(s, holder, TAGGED);
        CHECK_FAILS_SAYING(s, ERROR, "names no object", tsp_prepareAndCommit(s));
        CHECK_EQUAL(cell_number(s, root), way + 1);
        tsp_rollback(s);
    }
    s = trial_reopen(t, "");
    chain_check(s, tsp_getRoot(s), 1);
    CHECK_EQUAL(garbage_objects(s), 0);
}

static void commit_and_rollback_touch_only_what_changed(Trial *t) {
    enum { FEW = 10 };
    tsp_Store s = t->s;
    const tsp_OID chain = commit_root(s, chain_new(s, 20000));
    const tsp_Word written = tsp_statistic(s, tsp_Statistic_WRITTEN_OBJECTS);
    chain_check(s, chain, 20000);
    const tsp_Word loaded = tsp_statistic(s, tsp_Statistic_LOADED_OBJECTS);
    for (tsp_Value number = 1; number >= 0; number--) {
        cell_set_number(s, chain, number);
        CHECK_EQUAL(tsp_statistic(s, tsp_Statistic_CHANGED_OBJECTS), 1);
        CHECK(tsp_prepareAndCommit(s));
    }
    cell_set_number(s, chain, 2);
    tsp_rollback(s);
    chain_check(s, chain, 20000);
    CHECK(tsp_statistic(s, tsp_Statistic_WRITTEN_OBJECTS) - written <= FEW);
    CHECK(tsp_statistic(s, tsp_Statistic_LOADED_OBJECTS) - loaded <= FEW);
}

static void a_large_prepare_can_be_taken_back(Trial *t) {
    tsp_Store s = t->s;
    commit_root(s, chain_new(s, 100));
    commit_root(s, chain_new(s, 10));
    tsp_gc(s);
    tsp_setRoot(s, chain_new(s, 140000));
    CHECK(tsp_prepareCommit(s));
    tsp_rollback(s);
    CHECK_EQUAL(garbage_objects(s), 0);
    commit_root(s, cell_new(s, -1, chain_new(s, 70000)));
    s = trial_reopen(t, "");
    chain_check(s, tsp_getWord(s, tsp_getRoot(s), LINK), 70000);
    CHECK_EQUAL(garbage_objects(s), 10);
}

static void several_stores_are_independent(Trial *t) {
    tsp_Store a = t->s, b = trial_create(t, trial_uri(t, "other", ""));
    tsp_setRoot(a, chain_new(a, 3));
    tsp_setRoot(b, chain_new(b, 5));
    CHECK(tsp_prepareCommit(a) && tsp_prepareCommit(b) && tsp_commit(a));
    tsp_rollback(b);
    CHECK_EQUAL(tsp_getRoot(b), tsp_NIL);
    tsp_closeStore(b);
    chain_check(a, tsp_getRoot(a), 3);
}

const Scenario transaction_scenarios[] = {
    SCENARIO(only_committed_changes_survive_closing, DURABLE),
    SCENARIO(cycles_and_sharing_persist, ANY),
    SCENARIO(calls_follow_the_state_diagram, ANY),
    SCENARIO(rollback_restores_stored_and_unstored_objects, ANY),
    SCENARIO(rollback_closes_open_objects, ANY),
    SCENARIO(unreached_objects_wait_for_the_commit_that_reaches_them, ANY),
    SCENARIO(a_changed_object_is_written_even_when_unlinked, ANY),
    SCENARIO(oids_stay_put_through_commit_eviction_and_gc, ANY),
    SCENARIO(no_dangling_reference_is_committed, ANY),
    SCENARIO(commit_and_rollback_touch_only_what_changed, ANY),
    SCENARIO(a_large_prepare_can_be_taken_back, ANY),
    SCENARIO(several_stores_are_independent, ANY),
    END_OF_SCENARIOS};
