/* Each allocation fails in turn: once, and from then on. Under ASan, leaks are found too. */
#include "conformance/faults/actor.h"
#include "conformance/faults/intercept.h"

#include <inttypes.h>
#include <tsp/value.h>

enum { SAMPLED_STRIDE = 24 };

static uint64_t next_point(Trial *t, uint64_t number) {
    return number + 1 + (t->setting->full ? 0 : random_below(&t->random, 2 * SAMPLED_STRIDE));
}

static void live_a_life(Actor *actor) {
    actor_create(actor);
    if (!actor->s)
        return;
    actor_commit(actor, 1);
    actor_close(actor);
    actor_commit(actor, 2);
    actor_prepare_and_roll_back(actor, 3);
    actor_compact(actor);
    actor_read(actor);
    actor_close(actor);
}

static void allocation_fails_in_the_life_of_a_store(Trial *t) {
    const char *uri = trial_uri(t, "starved", "");
    intercept_skip_syncs();
    for (int lasting = 0; lasting < 2; lasting++) {
        for (uint64_t number = 0;; number = next_point(t, number)) {
            uint64_t possible = ABSENT;
            Actor actor = {.uri = uri, .possible = &possible};
            trial_set_context(t, "allocation %" PRIu64 " fails%s", number,
                              lasting ? ", and all after it" : "");
            intercept_memory(number, lasting);
            live_a_life(&actor);
            const bool has_failed = intercept_memory_end();
            CHECK(has_failed || (number > 0 && !actor.has_failed));
            actor_verify(t, uri, uri, possible, NULL);
            if (!has_failed)
                break;
            t->verdict->fault_points++;
        }
    }
}

typedef struct {
    tsp_OID table, map, list, loose;
    Tape tape;
} Fixture;

enum { CALLS = 12 };

static tsp_Word discard(void *handle, tsp_Byte *bytes, tsp_Word size) {
    (void)handle, (void)bytes;
    return size;
}

static void make_call(tsp_Store s, Fixture *f, int call) {
    if (call == 0)
        tsp_tablePut(s, f->table, tsp_stringKey("splits the leaf"), tsp_NIL);
    if (call == 1)
        tsp_tableRemove(s, f->table, tsp_integerKey(3));
    if (call == 2)
        tsp_mapPut(s, f->map, tsp_stringKey("makes it large"), tsp_NIL);
    if (call == 3)
        tsp_listAppend(s, f->list, tsp_NIL);
    if (call == 4)
        tsp_resize(s, f->loose, 900);
    if (call == 5 && tsp_openReadWriteLock(s, f->loose))
        tsp_close(s, f->loose);
    if (call == 6)
        tape_intern(&f->tape, s);
    if (call == 7)
        tsp_extern(s, f->table, NULL, discard);
    if (call == 8)
        tsp_check(s, NULL);
    if (call == 9)
        tsp_findOrphans(s);
    if (call == 10)
        tsp_moveWords(s, 2, f->list, 0, f->loose, 0);
    if (call == 11)
        tsp_prepareCommit(s);
}

static Tape picture(tsp_Store s, const Fixture *f) {
    return tape_of(s, tsp_newArrayInit(
                          s, TAGGED, 1,
                          cell_new(s, cell_number(s, f->loose) + (tsp_Value)tsp_nSlots(s, f->loose),
                                   tsp_getRoot(s))));
}

static Fixture build_fixture(tsp_Store s) {
    Fixture f = {tsp_newTable(s), tsp_newMap(s), tsp_newList(s), chain_new(s, 1), {{0}, 0, 0, 0}};
    for (int64_t i = 0; i < 256; i++) {
        tsp_tablePut(s, f.table, tsp_integerKey(i % 120), tsp_newDouble(s, 0.5));
        tsp_mapPut(s, f.map, tsp_integerKey(i % 32), tsp_NIL);
        tsp_listAppend(s, f.list, tsp_newInteger(s, i + 1));
    }
    const tsp_OID root = tsp_newArray(s, TAGGED, 3), frozen = chain_new(s, 9);
    tsp_setWords(s, 3, root, 0, (tsp_Word[]){f.table, f.map, f.list});
    tsp_setMeta(s, frozen, f.map);
    tsp_setImmutable(s, frozen);
    f.tape = tape_of(s, frozen);
    commit_root(s, root);
    return f;
}

static void a_call_that_runs_out_of_memory_changes_nothing(Trial *t) {
    tsp_Store s = trial_recreate(t, "cache=2K");
    Fixture f = build_fixture(s);
    Tape before = picture(s, &f);
    for (int call = 0; call < CALLS; call++) {
        bool has_failed = true;
        for (uint64_t number = 0; has_failed;
             number = number < SAMPLED_STRIDE ? number + 1 : next_point(t, number)) {
            trial_set_context(t, "call %d, allocation %" PRIu64, call, number);
            tsp_rollback(s);
            tsp_setWord(s, tsp_getRoot(s), 0, f.table);
            tsp_setFailureHandler(s, NULL);
            intercept_memory(number, true);
            make_call(s, &f, call);
            has_failed = intercept_memory_end();
            t->verdict->fault_points += has_failed;
            const tsp_Error error = tsp_lastError(s) ? *tsp_lastError(s) : (tsp_Error){0};
            tsp_clearError(trial_adopt(t, s));
            if (error.code == tsp_Failure_NONE)
                continue;
            CHECK_ERROR(error, OUT_OF_MEMORY, !has_failed);
            Tape after = picture(s, &f);
            CHECK(tape_equals(&before, &after));
            tape_free(&after);
        }
    }
    tape_free(&before);
    tape_free(&f.tape);
}

enum { OWN_CELL, SHARED_TABLE, PARTS };
enum { TABLE_KEYS = 40, LARGE_BYTES = 1200000 };
typedef enum { PASSES, MERGES, MERGES_AND_IS_LARGE, KINDS_OF_COMMIT } KindOfCommit;

static tsp_Tagged part(tsp_Store s, tsp_Word index) {
    return tsp_getWord(s, tsp_getRoot(s), index);
}

static void build_shared_parts(tsp_Store s) {
    const tsp_OID root = tsp_newArray(s, TAGGED, PARTS), table = tsp_newTable(s);
    for (int64_t key = 0; key < TABLE_KEYS; key++)
        tsp_tablePut(s, table, tsp_integerKey(key), chain_new(s, 1));
    tsp_setWords(s, PARTS, root, 0, (tsp_Word[]){chain_new(s, 1), table});
    commit_root(s, root);
}

/* The cell counts the commits. Those that merge also add that number to the table, negated. */
static void write_round(tsp_Store s, KindOfCommit kind, tsp_Value round) {
    tsp_rollback(s);
    cell_set_number(s, part(s, OWN_CELL), round);
    tsp_setWord(s, part(s, OWN_CELL), LINK,
                pattern_new(s, kind == MERGES_AND_IS_LARGE ? LARGE_BYTES : 1, (unsigned)round));
    if (kind != PASSES)
        tsp_tablePut(s, part(s, SHARED_TABLE), tsp_integerKey(-round), chain_new(s, 1));
}

static void write_and_collect(tsp_Store s) {
    tsp_rollback(s);
    tsp_tablePut(s, part(s, SHARED_TABLE), tsp_integerKey(0), chain_new(s, 1));
    CHECK(tsp_prepareAndCommit(s));
    tsp_gc(s);
}

static bool has_round(tsp_Store s, KindOfCommit kind, tsp_Value round) {
    tsp_rollback(s);
    const bool is_stored = cell_number(s, part(s, OWN_CELL)) == round;
    CHECK(!is_stored ||
          pattern_matches(s, tsp_getWord(s, part(s, OWN_CELL), LINK),
                          kind == MERGES_AND_IS_LARGE ? LARGE_BYTES : 1, (unsigned)round));
    CHECK_EQUAL(tsp_tableGet(s, part(s, SHARED_TABLE), tsp_integerKey(-round), NULL),
                is_stored && kind != PASSES);
    return is_stored;
}

/* Returns whether the allocation was reached. */
static bool commit_beside(Trial *t, tsp_Store other, KindOfCommit kind, tsp_Value round,
                          uint64_t allocation, bool lasting) {
    tsp_Store s = t->s;
    write_round(s, kind, round);
    write_and_collect(other);
    tsp_setFailureHandler(s, NULL);
    intercept_memory(allocation, lasting);
    const bool has_committed = tsp_prepareAndCommit(s), has_failed = intercept_memory_end();
    const bool is_unknown = !has_committed && tsp_lastError(s)->code == tsp_Failure_COMMIT_UNKNOWN;
    CHECK(has_committed || has_failed);
    tsp_clearError(trial_adopt(t, s));
    if (is_unknown)
        trial_reopen(t, "");
    const bool is_stored = has_round(other, kind, round);
    CHECK(is_unknown || (is_stored == has_committed && has_round(s, kind, round) == is_stored));
    t->verdict->fault_points += has_failed;
    return has_failed;
}

static void a_commit_beside_another_writer_is_whole_or_absent(Trial *t) {
    build_shared_parts(t->s);
    tsp_Store other = trial_open(t, trial_uri(t, "store", ""));
    tsp_Value round = 0;
    for (int i = 0; i < 2 * KINDS_OF_COMMIT; i++) {
        bool has_failed = true;
        for (uint64_t number = 0; has_failed; number = next_point(t, number)) {
            trial_set_context(t, "commit %d, allocation %" PRIu64, i, number);
            has_failed = commit_beside(t, other, (KindOfCommit)(i / 2), ++round, number, i % 2);
        }
    }
    tsp_closeStore(other);
    stored_objects(trial_reopen(t, ""));
}

static void a_read_that_is_short_of_memory_still_conflicts(Trial *t) {
    tsp_Store s = t->s;
    build_shared_parts(s);
    tsp_Store other = trial_open(t, trial_uri(t, "store", ""));
    const tsp_OID cell = part(s, OWN_CELL), table = part(s, SHARED_TABLE);
    bool has_failed = true;
    for (uint64_t number = 0; has_failed; number++) {
        trial_set_context(t, "allocation %" PRIu64, number);
        tsp_rollback(s);
        CHECK(cell_number(s, cell) >= 0 && tsp_prepareAndCommit(s)); /* so it is in the cache */
        tsp_rollback(s);
        tsp_setFailureHandler(s, NULL);
        intercept_memory(number, false);
        cell_number(s, cell);
        has_failed = intercept_memory_end();
        const bool has_read = !tsp_lastError(s);
        tsp_clearError(trial_adopt(t, s));
        t->verdict->fault_points += has_failed;
        tsp_tablePut(s, table, tsp_integerKey(0), tsp_NIL);
        write_round(other, PASSES, (tsp_Value)number);
        CHECK(tsp_prepareAndCommit(other));
        if (has_read)
            CHECK_FAILS(s, CONFLICT, tsp_prepareAndCommit(s));
    }
    tsp_closeStore(other);
}

const Scenario memory_scenarios[] = {
    SCENARIO(allocation_fails_in_the_life_of_a_store, DURABLE),
    SCENARIO(a_call_that_runs_out_of_memory_changes_nothing, ANY),
    SCENARIO(a_commit_beside_another_writer_is_whole_or_absent, MANY_WRITERS),
    SCENARIO(a_read_that_is_short_of_memory_still_conflicts, MANY_WRITERS), END_OF_SCENARIOS};
