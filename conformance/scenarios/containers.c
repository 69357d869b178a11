/* Two writers of one container, step by step. */
#include "conformance/graphs.h"

#include <tsp/acl.h>
#include <tsp/value.h>

/* Returns a second writer. */
static tsp_Store share_map(Trial *t, const char *options, int64_t keys) {
    tsp_Store s = trial_recreate(t, options);
    if (!has_only_builtin_layers(s))
        trial_skip("outside layers keep commits from merging");
    tsp_setRoot(s, tsp_newMap(s));
    for (int64_t key = 0; key < keys; key++)
        tsp_mapPut(s, tsp_getRoot(s), tsp_integerKey(key), tsp_NIL);
    CHECK(tsp_prepareAndCommit(s));
    return trial_open(t, trial_uri(t, "store", ""));
}

static void what_the_program_holds_outlasts_a_merge(Trial *t) {
    tsp_Store b = share_map(t, "", 100), a = t->s;
    const tsp_OID map = tsp_getRoot(a), value = chain_new(a, 3);
    tsp_Cursor cursor;
    const tsp_Word unstored = tsp_statistic(a, tsp_Statistic_UNSTORED_OBJECTS) - 3;
    tsp_mapPut(a, map, tsp_stringKey("first"), value);
    tsp_mapPut(a, map, tsp_stringKey("second"), tsp_NIL);
    CHECK(tsp_mapFind(a, map, tsp_stringKey("first"), &cursor));
    tsp_mapPut(b, tsp_getRoot(b), tsp_stringKey("other"), tsp_NIL);
    CHECK(tsp_prepareAndCommit(b) && tsp_prepareAndCommit(a));
    CHECK_EQUAL(tsp_statistic(a, tsp_Statistic_UNSTORED_OBJECTS), unstored);
    chain_check(a, cursor.value, 3);
    CHECK(cursor.value == value && tsp_nSlots(a, cursor.key) == strlen("first"));
    CHECK(tsp_mapNext(a, &cursor) && tsp_nSlots(a, cursor.key) == strlen("second"));
    CHECK_EQUAL(tsp_mapCount(a, map), 103);
    tsp_closeStore(b);
}

static void a_key_that_the_program_has_dropped_can_be_looked_up_again(Trial *t) {
    tsp_Store b = share_map(t, "young=0", 0), a = t->s;
    tsp_setEnumerator(a, enumerate_nothing);
    CHECK(!tsp_mapGet(a, tsp_getRoot(a), tsp_valueKey(tsp_newString(a, "key", 3)), NULL));
    tsp_mapPut(a, tsp_getRoot(a), tsp_integerKey(0), tsp_newDouble(a, 0.5)); /* which collects */
    tsp_mapPut(b, tsp_getRoot(b), tsp_integerKey(1), tsp_NIL);
    CHECK(tsp_prepareAndCommit(b) && tsp_prepareAndCommit(a));
    tsp_closeStore(b);
}

/* The other writer changes the map, as this one would not mind, and something more. */
static void a_merge_sees_all_that_was_read_of_a_container(Trial *t) {
    enum { META, FORMAT, FROZEN, RAW_SLOT, STREAM, WAYS };
    for (int way = META; way < WAYS; way++) {
        tsp_Store b = share_map(t, "", way == FORMAT ? 32 : 2), a = t->s;
        const tsp_OID map = tsp_getRoot(a);
        Tape tape = way == STREAM ? tape_of(a, map) : (Tape){0};
        tape_free(&tape);
        CHECK(tsp_getMeta(a, map) == tsp_NIL && tsp_typeOf(a, map) == tsp_Type_MAP);
        tsp_mapPut(a, map, tsp_integerKey(0), 2);
        CHECK(way != RAW_SLOT || tsp_getWord(a, map, 1) == 2);
        tsp_mapPut(b, tsp_getRoot(b), tsp_integerKey(100), tsp_NIL);
        if (way == META)
            tsp_setMeta(b, tsp_getRoot(b), 2);
        if (way == FROZEN)
            tsp_setImmutable(b, tsp_getRoot(b));
        CHECK(tsp_prepareAndCommit(b));
        CHECK_FAILS(a, CONFLICT, tsp_prepareAndCommit(a));
        tsp_closeStore(b);
    }
}

/* With the other's keys, this one's takes the map past its small format; or it still fits. */
static void a_format_read_after_a_change_must_stay_too(Trial *t) {
    for (int64_t keys = 30; keys <= 31; keys++) {
        tsp_Store b = share_map(t, "", keys), a = t->s;
        const tsp_OID map = tsp_getRoot(a);
        tsp_mapPut(a, map, tsp_stringKey("mine"), tsp_NIL);
        tsp_mapPut(a, map, tsp_integerKey(0), tsp_newInteger(a, (int64_t)tsp_getFormat(a, map)));
        tsp_mapPut(b, tsp_getRoot(b), tsp_stringKey("other"), tsp_NIL);
        CHECK(tsp_prepareAndCommit(b));
        if (keys == 30)
            CHECK(tsp_prepareAndCommit(a));
        else
            CHECK_FAILS(a, CONFLICT, tsp_prepareAndCommit(a));
        tsp_closeStore(b);
    }
}

static void a_merge_has_the_rights_of_its_time_and_of_the_newest_state(Trial *t) {
    tsp_Store b = share_map(t, trial_layer_option(t, "acl"), 0), a = t->s;
    tsp_grant(b, tsp_getRoot(b), "ann", tsp_Right_READ | tsp_Right_WRITE);
    CHECK(tsp_prepareAndCommit(b));
    for (int is_revoked = 0; is_revoked < 2; is_revoked++) {
        tsp_setPrincipal(a, "ann");
        tsp_mapPut(a, tsp_getRoot(a), tsp_integerKey(is_revoked), tsp_NIL);
        tsp_setPrincipal(a, is_revoked ? NULL : "bob");
        tsp_increase(b, tsp_getRoot(b), tsp_integerKey(100), 1);
        if (is_revoked)
            tsp_revoke(b, tsp_getRoot(b), "ann", tsp_Right_WRITE);
        CHECK(tsp_prepareAndCommit(b));
        if (is_revoked)
            CHECK_FAILS(a, CONFLICT, tsp_prepareAndCommit(a));
        else
            CHECK(tsp_prepareAndCommit(a) && strcmp(tsp_getPrincipal(a), "bob") == 0);
    }
    tsp_closeStore(b);
}

static void a_merge_stores_no_reference_to_what_another_has_freed(Trial *t) {
    tsp_Store b = share_map(t, "", 0), a = t->s;
    const tsp_OID map = tsp_getRoot(a), chain = chain_new(a, 3);
    tsp_mapPut(a, map, tsp_integerKey(0), chain);
    CHECK(tsp_prepareAndCommit(a) && tsp_mapRemove(a, map, tsp_integerKey(0)) &&
          tsp_prepareAndCommit(a));
    tsp_mapPut(a, map, tsp_integerKey(1), chain);
    tsp_rollback(b);
    tsp_gc(b);
    CHECK_FAILS(a, CONFLICT, tsp_prepareAndCommit(a));
    tsp_closeStore(b);
    CHECK_EQUAL(garbage_objects(trial_reopen(t, "")), 0);
}

static void a_merge_minds_a_new_root_only_if_it_has_used_the_old_one(Trial *t) {
    for (int uses_root = 0; uses_root < 2; uses_root++) {
        tsp_Store b = share_map(t, "", 0), a = t->s;
        const tsp_OID map = tsp_getRoot(a);
        CHECK(tsp_prepareAndCommit(a));
        tsp_mapPut(a, uses_root ? tsp_getRoot(a) : map, tsp_integerKey(0), tsp_NIL);
        tsp_mapPut(b, tsp_getRoot(b), tsp_integerKey(1), tsp_NIL);
        commit_root(b, cell_new(b, 0, tsp_getRoot(b)));
        tsp_setFailureHandler(a, NULL);
        const bool has_merged = tsp_prepareAndCommit(a);
        /* Layers keep their own objects under the root. */
        CHECK(has_merged ? !uses_root : tsp_lastError(a)->code == tsp_Failure_CONFLICT);
        CHECK(has_merged || uses_root || *tsp_layers(a));
        tsp_clearError(trial_adopt(t, a));
        CHECK(tsp_getWord(a, tsp_getRoot(a), LINK) == map);
        CHECK_EQUAL(tsp_mapCount(a, map), 1 + has_merged);
        tsp_closeStore(b);
    }
}

static void a_call_that_fails_on_the_newest_state_is_a_conflict(Trial *t) {
    tsp_Store b = share_map(t, "", 0), a = t->s;
    tsp_increase(a, tsp_getRoot(a), tsp_integerKey(0), 1);
    tsp_mapPut(b, tsp_getRoot(b), tsp_integerKey(0), tsp_newString(b, "text", 4));
    CHECK(tsp_prepareAndCommit(b));
    CHECK_FAILS(a, CONFLICT, tsp_prepareAndCommit(a));
    CHECK_FAILS(a, ERROR, tsp_increase(a, tsp_getRoot(a), tsp_integerKey(0), 1));
    tsp_closeStore(b);
}

static void a_merge_into_what_another_has_freed_is_a_conflict(Trial *t) {
    tsp_Store b = share_map(t, "", 0), a = t->s;
    const tsp_OID inner = tsp_newMap(a);
    tsp_mapPut(a, tsp_getRoot(a), tsp_integerKey(0), inner);
    CHECK(tsp_prepareAndCommit(a) && tsp_mapRemove(a, tsp_getRoot(a), tsp_integerKey(0)) &&
          tsp_prepareAndCommit(a));
    CHECK(tsp_typeOf(a, inner) == tsp_Type_MAP);
    tsp_mapPut(a, inner, tsp_integerKey(0), tsp_NIL);
    tsp_rollback(b);
    tsp_gc(b);
    CHECK_FAILS(a, CONFLICT, tsp_prepareAndCommit(a));
    CHECK(!tsp_exists(a, inner));
    tsp_closeStore(b);
}

static void too_many_calls_to_repeat_commit_only_without_a_merge(Trial *t) {
    enum { KEY_BYTES = 1 << 20, LOOKUPS = 33 };
    static char long_key[KEY_BYTES + 1];
    memset(long_key, 'k', KEY_BYTES);
    tsp_Store b = share_map(t, "", 0), a = t->s;
    for (int is_alone = 0; is_alone < 2; is_alone++) {
        for (int i = 0; i < LOOKUPS; i++)
            CHECK(!tsp_mapGet(a, tsp_getRoot(a), tsp_stringKey(long_key), NULL));
        tsp_mapPut(a, tsp_getRoot(a), tsp_integerKey(0), tsp_NIL);
        if (!is_alone) {
            tsp_mapPut(b, tsp_getRoot(b), tsp_integerKey(1), tsp_NIL);
            CHECK(tsp_prepareAndCommit(b));
            CHECK_FAILS(a, CONFLICT, tsp_prepareAndCommit(a));
        }
    }
    CHECK(tsp_prepareAndCommit(a) && tsp_mapCount(b, tsp_getRoot(b)) == 2);
    tsp_closeStore(b);
}

const Scenario container_scenarios[] = {
    SCENARIO(what_the_program_holds_outlasts_a_merge, MANY_WRITERS),
    SCENARIO(a_key_that_the_program_has_dropped_can_be_looked_up_again, MANY_WRITERS),
    SCENARIO(a_merge_sees_all_that_was_read_of_a_container, MANY_WRITERS),
    SCENARIO(a_format_read_after_a_change_must_stay_too, MANY_WRITERS),
    SCENARIO(a_merge_has_the_rights_of_its_time_and_of_the_newest_state, MANY_WRITERS),
    SCENARIO(a_merge_stores_no_reference_to_what_another_has_freed, MANY_WRITERS),
    SCENARIO(a_merge_minds_a_new_root_only_if_it_has_used_the_old_one, MANY_WRITERS),
    SCENARIO(a_call_that_fails_on_the_newest_state_is_a_conflict, MANY_WRITERS),
    SCENARIO(a_merge_into_what_another_has_freed_is_a_conflict, MANY_WRITERS),
    SCENARIO(too_many_calls_to_repeat_commit_only_without_a_merge, MANY_WRITERS),
    END_OF_SCENARIOS};
