/* The option gc=auto. */
#include "conformance/faults/intercept.h"
#include "conformance/graphs.h"

enum { CELLS = 400, MOST_COMMITS = 3000 };

/* Steps so small that every cycle takes many commits. */
#define SLOWLY "gc=auto&grace=0&young=0"

enum { AT_COUNTER, AT_LEFT, AT_RIGHT, ROOT_SLOTS };

static tsp_Tagged held;

static void enumerate_held(tsp_Store s, tsp_VisitFunction visit) {
    visit(s, held);
}

static void fail_on_warning(tsp_Store s, const tsp_Error *warning) {
    (void)s;
    FAIL("%s", warning->message);
}

static tsp_Store start(Trial *t, const char *options) {
    intercept_skip_syncs();
    tsp_Store s = trial_recreate(t, options);
    commit_root(s, tsp_newArray(s, TAGGED, ROOT_SLOTS));
    tsp_setWarningHandler(s, fail_on_warning);
    return s;
}

static void put(tsp_Store s, tsp_Word slot, tsp_Tagged word) {
    tsp_setWord(s, tsp_getRoot(s), slot, word);
    CHECK(tsp_prepareAndCommit(s));
}

static tsp_Tagged get(tsp_Store s, tsp_Word slot) {
    return tsp_getWord(s, tsp_getRoot(s), slot);
}

static void tick(tsp_Store s, int count) {
    for (int i = 0; i < count; i++)
        put(s, AT_COUNTER, get(s, AT_COUNTER) + TSP_IMMEDIATE(1));
}

static void tick_until_garbage_is(tsp_Store s, tsp_Word count) {
    for (int commits = 0; garbage_objects(s) > count; commits += 10) {
        CHECK(commits < MOST_COMMITS);
        tick(s, 10);
    }
}

static tsp_OID drop_chain(tsp_Store s, tsp_Value length) {
    const tsp_OID chain = chain_new(s, length);
    put(s, AT_LEFT, chain);
    put(s, AT_LEFT, tsp_NIL);
    return chain;
}

static void nothing_is_freed_without_the_option_or_an_enumerator(Trial *t) {
    for (int has_option = 0; has_option < 2; has_option++) {
        tsp_Store s = start(t, has_option ? SLOWLY : "young=0");
        drop_chain(s, 2);
        tsp_setEnumerator(s, has_option ? NULL : enumerate_nothing);
        tick(s, 40);
        CHECK_EQUAL(garbage_objects(s), 2);
    }
}

static void skip_collection(tsp_Store s) {
    (void)s;
}

static void a_gc_handler_can_put_it_off(Trial *t) {
    tsp_Store s = start(t, SLOWLY);
    drop_chain(s, 2);
    tsp_setEnumerator(s, enumerate_nothing);
    tsp_setGcHandler(s, skip_collection);
    tick(s, 40);
    CHECK_EQUAL(garbage_objects(s), 2);
    tsp_setGcHandler(s, NULL);
    tick_until_garbage_is(s, 0);
}

static void what_the_program_holds_is_spared(Trial *t) {
    tsp_Store s = start(t, SLOWLY);
    const tsp_OID enumerated = drop_chain(s, 3), behind_unstored = drop_chain(s, 4),
                  lost = drop_chain(s, 50);
    held = tsp_newArrayInit(s, TAGGED, 2, cell_new(s, 0, behind_unstored));
    tsp_setWord(s, held, 1, enumerated);
    tsp_setEnumerator(s, enumerate_held);
    tick_until_garbage_is(s, 7);
    tick(s, 40);
    CHECK(!tsp_exists(s, lost));
    put(s, AT_LEFT, held);
    chain_check(s, enumerated, 3);
    chain_check(s, behind_unstored, 4);
    CHECK_EQUAL(garbage_objects(s), 0);
}

static tsp_OID last_cell(tsp_Store s, tsp_OID cell) {
    for (tsp_Word i = 1; i < CELLS / 10; i++)
        cell = tsp_getWord(s, cell, LINK);
    return cell;
}

/* The only reference moves between the end of a long chain and the root. Marking comes to the root
 * first, so it would miss it in both places. */
static void move_to_and_fro(Trial *t, tsp_Store mover, tsp_Store s) {
    put(mover, AT_LEFT, chain_new(mover, CELLS / 10));
    put(mover, AT_RIGHT, chain_new(mover, 3));
    tsp_setEnumerator(s, enumerate_nothing);
    for (int i = 0; i < 60; i++) {
        tsp_rollback(mover);
        const tsp_OID end = last_cell(mover, get(mover, AT_LEFT));
        const tsp_Tagged at_end = tsp_getMeta(mover, end);
        tsp_setMeta(mover, end, get(mover, AT_RIGHT));
        put(mover, AT_RIGHT, at_end);
        tsp_rollback(s);
        tick(s, (int)random_below(&t->random, 4));
    }
    tsp_rollback(s);
    chain_check(s, get(s, AT_RIGHT), 3);
    CHECK_EQUAL(garbage_objects(s), 0);
}

static void a_reference_that_moves_during_marking_is_found(Trial *t) {
    tsp_Store s = start(t, SLOWLY);
    move_to_and_fro(t, s, s);
}

static void a_reference_that_another_writer_moves_is_found(Trial *t) {
    tsp_Store s = start(t, SLOWLY), other = trial_open(t, trial_uri(t, "store", ""));
    move_to_and_fro(t, other, s);
    tsp_closeStore(other);
}

static void a_commit_does_only_its_share(Trial *t) {
    tsp_Store s = start(t, SLOWLY);
    put(s, AT_RIGHT, chain_new(s, CELLS));
    drop_chain(s, 2);
    tsp_setEnumerator(s, enumerate_nothing);
    tick(s, 5);
    CHECK_EQUAL(garbage_objects(s), 2);
    tick_until_garbage_is(s, 0);
    chain_check(s, get(s, AT_RIGHT), CELLS);
}

static void a_reader_keeps_what_its_snapshot_has(Trial *t) {
    tsp_Store s = start(t, SLOWLY);
    put(s, AT_LEFT, chain_new(s, 20));
    tsp_Store reader = trial_open(t, trial_uri(t, "store", "mode=ro&cache=0"));
    put(s, AT_LEFT, tsp_NIL);
    tsp_setEnumerator(s, enumerate_nothing);
    tick_until_garbage_is(s, 0);
    chain_check(reader, get(reader, AT_LEFT), 20);
    tsp_closeStore(reader);
}

static void files_stay_small_while_a_string_is_replaced(Trial *t) {
    enum { STRING_BYTES = 100000, MOST_BYTES = 16 << 20 };
    tsp_Store s = start(t, "gc=auto");
    tsp_setEnumerator(s, enumerate_nothing);
    for (int i = t->setting->full ? 2000 : 250; i > 0; i--) {
        put(s, AT_LEFT, tsp_newByteArrayInit(s, BYTE, STRING_BYTES, (tsp_Byte)i));
        CHECK(tsp_statistic(s, tsp_Statistic_DISK_BYTES) < MOST_BYTES);
    }
}

static void short_runs_collect_a_small_store(Trial *t) {
    start(t, "");
    for (int run = 0; run < 10; run++) {
        tsp_Store s = trial_reopen(t, "gc=auto");
        tsp_setEnumerator(s, enumerate_nothing);
        put(s, AT_LEFT, tsp_newByteArray(s, BYTE, 2 << 20));
        CHECK(garbage_objects(s) <= 4);
    }
}

static void another_programs_garbage_lasts_for_the_grace_time(Trial *t) {
    tsp_Store s = start(t, "gc=auto&young=0"), other = trial_open(t, trial_uri(t, "store", ""));
    const tsp_OID chain = drop_chain(other, 5);
    tsp_rollback(s);
    tsp_setEnumerator(s, enumerate_nothing);
    tick(s, 60);
    put(other, AT_LEFT, chain);
    chain_check(other, chain, 5);
    tsp_closeStore(other);
}

static tsp_Word discard(void *handle, tsp_Byte *bytes, tsp_Word size) {
    (void)handle, (void)bytes;
    return size;
}

/* The other writer keeps hanging new garbage on the old, which it may do for as long as that
 * exists.
 */
static void what_is_left_of_garbage_beside_other_writers_is_whole(Trial *t) {
    enum { COUNT = 40 };
    tsp_Store s = start(t, SLOWLY), other = trial_open(t, trial_uri(t, "store", ""));
    tsp_OID cells[COUNT];
    const tsp_OID all = tsp_newArray(other, TAGGED, COUNT);
    for (size_t i = 0; i < COUNT; i++)
        tsp_setWord(other, all, i, cells[i] = cell_new(other, 0, tsp_NIL));
    for (size_t i = 0; i < COUNT; i++)
        tsp_setWord(other, cells[i], LINK, cells[random_below(&t->random, COUNT)]);
    put(other, AT_LEFT, all);
    put(other, AT_LEFT, tsp_NIL);
    tsp_setEnumerator(s, enumerate_nothing);
    for (size_t commits = 0, left = COUNT; left > 0; commits++) {
        CHECK(commits < MOST_COMMITS);
        tsp_rollback(s);
        tick(s, 1);
        tsp_rollback(other);
        left = 0;
        for (size_t i = 0; i < COUNT; i++)
            left += tsp_exists(other, cells[i]) && tsp_extern(other, cells[i], NULL, discard) > 0;
        tsp_OID *cell = &cells[random_below(&t->random, COUNT)];
        if (commits < 40 && tsp_exists(other, *cell)) {
            put(other, AT_LEFT, *cell = cell_new(other, 0, *cell));
            put(other, AT_LEFT, tsp_NIL);
        }
    }
    tsp_closeStore(other);
}

const Scenario reclaiming_scenarios[] = {
    SCENARIO(nothing_is_freed_without_the_option_or_an_enumerator, ANY),
    SCENARIO(a_gc_handler_can_put_it_off, ANY),
    SCENARIO(what_the_program_holds_is_spared, ANY),
    SCENARIO(a_reference_that_moves_during_marking_is_found, ANY),
    SCENARIO(a_reference_that_another_writer_moves_is_found, MANY_WRITERS),
    SCENARIO(a_commit_does_only_its_share, ANY),
    SCENARIO(a_reader_keeps_what_its_snapshot_has, SNAPSHOTS),
    SCENARIO(files_stay_small_while_a_string_is_replaced, FILES),
    SCENARIO(short_runs_collect_a_small_store, FILES),
    SCENARIO(another_programs_garbage_lasts_for_the_grace_time, MANY_WRITERS),
    SCENARIO(what_is_left_of_garbage_beside_other_writers_is_whole, MANY_WRITERS),
    END_OF_SCENARIOS};
