/* What a runtime needs of its only heap: transient objects, generations, open objects, and inline
 * reads that still obey every rule. */
#include "conformance/faults/intercept.h"
#include "conformance/graphs.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>
#include <tsp/acl.h>
#include <tsp/layer.h>
#include <tsp/savepoint.h>
#include <unistd.h>

static tsp_Tagged held[2];

static void enumerate(tsp_Store s, tsp_VisitFunction visit) {
    for (size_t i = 0; i < COUNT_OF(held); i++)
        visit(s, held[i]);
}

static void collect_automatically(tsp_Store s) {
    for (const tsp_Word before = tsp_statistic(s, tsp_Statistic_COLLECTIONS);
         tsp_statistic(s, tsp_Statistic_COLLECTIONS) == before;)
        tsp_newArray(s, TAGGED, 2);
}

static void a_rollback_leaves_transient_objects_alone(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID older = tsp_newTransient(s, BYTE, 3), kept = commit_root(s, chain_new(s, 2));
    const tsp_OID frame = tsp_newTransient(s, TAGGED, 3), ended = chain_new(s, 1);
    tsp_setWords(s, 3, frame, 0, (tsp_Word[]){older, kept, ended});
    tsp_setByte(s, tsp_resize(s, older, 5000), 4999, 7);
    tsp_setImmutable(s, older);
    tsp_rollback(s);
    CHECK(tsp_isTransient(s, frame) && !tsp_isTransient(s, kept) && tsp_isImmutable(s, older));
    CHECK_EQUAL(tsp_getByte(s, tsp_getWord(s, frame, 0), 4999), 7);
    chain_check(s, tsp_getWord(s, frame, 1), 2);
    held[0] = frame;
    tsp_setEnumerator(s, enumerate);
    for (int round = 0; round < 3; round++) {
        commit_root(s, chain_new(s, 1000));
        tsp_gc(s);
        CHECK(tsp_getWord(s, frame, 2) == ended && !tsp_exists(s, ended));
    }
    chain_check(s, kept, 2);
    held[0] = tsp_NIL;
    tsp_gc(s);
    CHECK(!tsp_exists(s, frame) && !tsp_exists(s, older) && !tsp_exists(s, kept));
}

static void a_commit_that_reaches_a_transient_object_names_the_way(Trial *t) {
    tsp_Store s = t->s;
    char culprit[64];
    const tsp_OID root = commit_root(s, chain_new(s, 1)), frame = tsp_newTransient(s, WORD, 1);
    const tsp_OID cell = cell_new(s, 1, frame);
    tsp_setWord(s, root, LINK, cell);
    snprintf(culprit, sizeof culprit, "in object %#" PRIx64 ":", cell);
    CHECK_FAILS_SAYING(s, ERROR, culprit, tsp_prepareAndCommit(s));
    tsp_setWord(s, cell, LINK, tsp_NIL);
    tsp_setRoot(s, frame);
    CHECK_FAILS_SAYING(s, ERROR, "transient", tsp_prepareAndCommit(s));
    tsp_setRoot(s, root);
    CHECK(tsp_prepareAndCommit(s));
    s = trial_reopen(t, "");
    chain_check(s, tsp_getRoot(s), 2);
}

static void a_transient_object_stays_open(Trial *t) {
    tsp_Store s = trial_recreate(t, trial_layer_option(t, "savepoint"));
    const tsp_OID frame = tsp_newTransient(s, TAGGED, 1);
    tsp_Word *slots = tsp_openReadWriteLock(s, frame);
    tsp_setSavepoint(s, "before");
    slots[0] = chain_new(s, 3);
    CHECK(tsp_prepareAndCommit(s));
    tsp_rollback(s);
    tsp_gc(s);
    chain_check(s, slots[0], 3);
    slots[0] = 8;
    tsp_rollbackToSavepoint(s, "before");
    tsp_close(s, frame);
    CHECK_EQUAL(tsp_getWord(s, frame, 0), 8);
}

static void a_transient_object_is_no_way_round_rights(Trial *t) {
    tsp_Store s = trial_recreate(t, trial_layer_option(t, "acl"));
    const tsp_OID secret = commit_root(s, cell_new(s, 42, tsp_NIL));
    const tsp_OID frame = tsp_newTransient(s, TAGGED, 2);
    CHECK_FAILS_SAYING(s, ERROR, "transient", tsp_grant(s, frame, "bob", tsp_Right_READ));
    tsp_setPrincipal(s, "bob");
    CHECK_FAILS(s, DENIED, tsp_moveWords(s, 1, secret, NUMBER, frame, 0));
    CHECK_FAILS(s, DENIED, tsp_moveWords(s, 1, frame, 0, secret, NUMBER));
    CHECK_EQUAL(tsp_getWord(s, frame, 0), tsp_NIL);
}

typedef enum {
    BY_WORD,
    BY_RUN,
    BY_MOVE,
    BY_META,
    BY_POINTER,
    BY_OPEN_POINTER,
    BY_FORMAT,
    BY_SECOND_WORD,
    WAYS
} Way;

static tsp_Tagged write_young(tsp_Store s, tsp_OID old, tsp_Word index, Way way) {
    tsp_Word *slots =
        way == BY_POINTER || way == BY_OPEN_POINTER ? tsp_openReadWriteLock(s, old) : NULL;
    if (way == BY_FORMAT) {
        tsp_setWord(s, old, index, tsp_NIL);
        tsp_setFormat(s, old, WORD);
    }
    collect_automatically(s);
    const tsp_OID young = chain_new(s, 3);
    if (way == BY_SECOND_WORD)
        tsp_setWord(s, old, 0, tsp_NIL);
    if (way == BY_RUN)
        tsp_setWords(s, 2, old, index - 1, (tsp_Word[]){tsp_NIL, young});
    else if (way == BY_MOVE)
        tsp_moveWords(s, 1, cell_new(s, 0, young), LINK, old, index);
    else if (way == BY_META)
        tsp_setMeta(s, old, young);
    else if (slots)
        slots[index] = young;
    else
        tsp_setWord(s, old, index, young);
    if (way == BY_OPEN_POINTER)
        collect_automatically(s);
    if (slots)
        tsp_close(s, old);
    if (way == BY_FORMAT)
        tsp_setFormat(s, old, TAGGED);
    return young;
}

/* The ballast makes major collections rare, so that only what is remembered counts. The last two
 * slots of the largest object lie on either side of a round number. */
static void every_write_to_an_old_object_keeps_a_young_one_alive(Trial *t) {
    tsp_Store s = trial_recreate(t, "young=16K");
    tsp_setEnumerator(s, enumerate);
    held[1] = chain_new(s, 2000);
    for (tsp_Word size = 2; size < 5000; size = size * 64 - 63) {
        enum { NEW, UNSTORED, STORED, TRANSIENT, KINDS };
        for (int kind = NEW; kind < KINDS; kind++) {
            held[0] = (kind == TRANSIENT ? tsp_newTransient : tsp_newArray)(s, TAGGED, size);
            if (kind == UNSTORED || kind == STORED)
                commit_root(s, kind == STORED ? held[0] : tsp_NIL);
            for (Way way = BY_WORD; way < WAYS; way++) {
                const tsp_OID young = write_young(s, held[0], size - 1, way);
                collect_automatically(s);
                chain_check(s, young, 3);
            }
        }
    }
}

/* Either the write fails, or what it has written stays alive. */
static void running_out_of_memory_loses_no_young_object(Trial *t) {
    enum { OLD = 4, LARGE = 1000 };
    bool has_failed = true;
    for (uint64_t number = 0; has_failed; number++) {
        tsp_Store s = trial_recreate(t, "young=16K");
        tsp_Tagged old[OLD], young[OLD];
        trial_set_context(t, "allocation %" PRIu64, number);
        held[0] = tsp_newArray(s, TAGGED, OLD);
        held[1] = chain_new(s, 2000);
        for (size_t i = 0; i < OLD; i++)
            tsp_setWord(s, held[0], i, old[i] = tsp_newArray(s, TAGGED, i % 2 ? LARGE : 1));
        tsp_setEnumerator(s, enumerate);
        collect_automatically(s);
        collect_automatically(s); /* a major one, so that the next is minor */
        for (size_t i = 0; i < OLD; i++)
            young[i] = chain_new(s, 3);
        tsp_setFailureHandler(s, NULL);
        intercept_memory(number, false);
        for (size_t i = 0; i < OLD; i++)
            tsp_setWord(s, old[i], 0, young[i]);
        collect_automatically(s);
        has_failed = intercept_memory_end();
        t->verdict->fault_points += has_failed;
        const bool is_refused = tsp_lastError(s) != NULL;
        CHECK(!is_refused || tsp_lastCause(s) == tsp_Failure_OUT_OF_MEMORY);
        tsp_clearError(trial_adopt(t, s));
        collect_automatically(s);
        for (size_t i = 0; i < OLD; i++)
            if (!is_refused || tsp_getWord(s, old[i], 0) != tsp_NIL)
                chain_check(s, young[i], 3);
    }
}

/* An allocation that must pass over an OID is several times slower. */
static void transient_and_ordinary_objects_keep_out_of_each_others_way(Trial *t) {
    enum { PAIRS = 50000 };
    tsp_Store s = trial_recreate(t, "young=256K");
    tsp_Word skips = 0;
    tsp_setEnumerator(s, enumerate);
    for (int i = 0; i < PAIRS; i++) {
        const tsp_Word before = tsp_birthOrder(s, tsp_NIL);
        tsp_newTransient(s, TAGGED, 2);
        skips += tsp_birthOrder(s, tsp_newArray(s, TAGGED, 2)) != before + 1;
    }
    CHECK(skips < PAIRS / 10);
}

static size_t memory_in_use(void) {
    char line[128];
    FILE *file = fopen("/proc/self/statm", "re");
    CHECK(file && fgets(line, sizeof line, file) && fclose(file) == 0);
    const size_t pages = strtoul(strchr(line, ' '), NULL, 10);
    return pages * (size_t)sysconf(_SC_PAGESIZE);
}

/* Each object lives long enough to grow old, and the savepoint must not keep count of them. */
static void allocating_for_ever_takes_constant_memory(Trial *t) {
    enum { RING = 20000, SLACK_BYTES = 8 << 20 };
    const tsp_Word rounds = t->setting->full ? 3000 : 30;
    tsp_Store s = trial_recreate(t, "young=256K");
    size_t settled = 0;
    if (tsp_hasLayer(s, "savepoint"))
        tsp_setSavepoint(s, "start");
    tsp_setEnumerator(s, enumerate);
    held[0] = tsp_newArray(s, TAGGED, RING);
    for (tsp_Word round = 0; round < rounds; round++) {
        for (tsp_Word i = 0; i < RING; i++)
            tsp_setWord(s, held[0], i, tsp_newArray(s, TAGGED, 4));
        CHECK(tsp_statistic(s, tsp_Statistic_UNSTORED_OBJECTS) < (tsp_Word)4 * RING);
        settled = round == rounds / 5 ? memory_in_use() : settled;
    }
#ifndef __SANITIZE_ADDRESS__ /* which holds on to freed memory */
    CHECK(memory_in_use() < settled + SLACK_BYTES);
#endif
}

static void savepoints_that_come_and_go_take_constant_memory(Trial *t) {
    enum { ROUNDS = 60000, SLACK_BYTES = 2 << 20 };
    tsp_Store s = trial_recreate(t, trial_layer_option(t, "savepoint"));
    const tsp_OID cell = chain_new(s, 1);
    size_t settled = 0;
    tsp_setSavepoint(s, "kept");
    for (int round = 0; round < ROUNDS; round++) {
        tsp_enter(s);
        tsp_setSavepoint(s, "lost");
        cell_set_number(s, cell, 7);
        tsp_fail(s, tsp_Failure_ERROR, "on purpose");
        CHECK_FAILS_SAYING(s, ERROR, "on purpose", tsp_leave(s));
        settled = round == ROUNDS / 10 ? memory_in_use() : settled;
    }
#ifndef __SANITIZE_ADDRESS__
    CHECK(memory_in_use() < settled + SLACK_BYTES);
#endif
    cell_set_number(s, cell, 8);
    tsp_rollbackToSavepoint(s, "kept");
    chain_check(s, cell, 1);
}

static clock_t time_to_allocate(tsp_Store s) {
    const clock_t start = clock();
    for (int i = 0; i < 1000; i++)
        collect_automatically(s);
    return clock() - start;
}

static void objects_that_were_open_cost_later_collections_nothing(Trial *t) {
    enum { MANY = 200000 };
    tsp_Store s = trial_recreate(t, "young=4K");
    CHECK(tsp_openRead(s, tsp_newTransient(s, TAGGED, 1)));
    tsp_setEnumerator(s, enumerate);
    const clock_t before = time_to_allocate(s);
    tsp_setEnumerator(s, NULL);
    for (int i = 0; i < MANY; i++)
        CHECK(tsp_openRead(s, tsp_newArray(s, TAGGED, 0)));
    tsp_rollback(s);
    tsp_setEnumerator(s, enumerate);
    CHECK(time_to_allocate(s) < 10 * before + CLOCKS_PER_SEC / 20);
}

static void open_objects_are_outside_the_cache(Trial *t) {
    enum { LARGE = 100000, CELLS = 100 };
    tsp_Store s = trial_recreate(t, "cache=64K");
    const tsp_OID root = tsp_newArray(s, TAGGED, 3);
    tsp_setWords(
        s, 3, root, 0,
        (tsp_Word[]){pattern_new(s, LARGE, 0), pattern_new(s, LARGE, 1), chain_new(s, CELLS)});
    commit_root(s, root);
    const tsp_OID large[] = {tsp_getWord(s, root, 0), tsp_getWord(s, root, 1)};
    CHECK(tsp_openRead(s, large[0]) && tsp_openRead(s, large[1]));
    chain_check(s, tsp_getWord(s, root, 2), CELLS);
    const tsp_Word loaded = tsp_statistic(s, tsp_Statistic_LOADED_OBJECTS);
    chain_check(s, tsp_getWord(s, root, 2), CELLS);
    CHECK_EQUAL(tsp_statistic(s, tsp_Statistic_LOADED_OBJECTS), loaded);
    CHECK(tsp_statistic(s, tsp_Statistic_CACHE_BYTES) < LARGE);
    tsp_close(s, large[0]);
    tsp_close(s, large[1]);
    CHECK(tsp_statistic(s, tsp_Statistic_CACHE_BYTES) < (tsp_Word)2 * LARGE);
    CHECK(pattern_matches(s, large[0], LARGE, 0) && pattern_matches(s, large[1], LARGE, 1));
}

static void read_in_every_way(tsp_Store s, tsp_OID words, tsp_OID bytes) {
    CHECK_EQUAL(tsp_getWord(s, words, 1), 6);
    CHECK_EQUAL(tsp_getByte(s, bytes, 2), 9);
    CHECK(tsp_nSlots(s, words) == 2 && tsp_nSlots(s, bytes) == 3);
    CHECK(tsp_getFormat(s, words) == WORD && tsp_getMeta(s, words) == bytes);
    CHECK(tsp_isImmutable(s, bytes) && !tsp_isImmutable(s, words));
}

static void check_every_read_fails(tsp_Store s, tsp_OID words, tsp_OID bytes, tsp_Failure code) {
    tsp_setFailureHandler(s, NULL);
    for (int read = 0; read < 6; read++) {
        CHECK_EQUAL(read == 0   ? tsp_getWord(s, words, 1)
                    : read == 1 ? tsp_getByte(s, bytes, 2)
                    : read == 2 ? tsp_nSlots(s, words)
                    : read == 3 ? tsp_getFormat(s, words)
                    : read == 4 ? tsp_getMeta(s, words)
                                : (tsp_Word)tsp_isImmutable(s, bytes),
                    0);
        CHECK_EQUAL(tsp_lastCause(s), code);
        tsp_clearError(s);
    }
}

/* A first read opens the way for inline ones, which must then be shut out again. */
static void warm_reads_obey_bounds_states_and_rights(Trial *t) {
    for (int has_rights = 0; has_rights < 2; has_rights++) {
        tsp_Store s = trial_recreate(t, has_rights ? trial_layer_option(t, "acl") : "");
        const tsp_OID words = tsp_newArrayInit(s, WORD, 2, 6),
                      bytes = tsp_newByteArrayInit(s, BYTE, 3, 9);
        tsp_setMeta(s, words, bytes);
        tsp_setImmutable(s, bytes);
        read_in_every_way(s, words, bytes);
        for (unsigned bit = 1; bit < 64; bit++) {
            CHECK_FAILS(s, ERROR, tsp_getWord(s, words, UINT64_C(1) << bit));
            CHECK_FAILS(s, ERROR, tsp_getByte(s, bytes, (UINT64_C(1) << bit) + 1));
            CHECK_FAILS(s, ERROR, tsp_nSlots(s, words ^ UINT64_C(1) << max64(bit, 40)));
        }
        CHECK_FAILS(s, ERROR, tsp_getWord(s, bytes, 0));
        CHECK_FAILS(s, ERROR, tsp_getByte(s, words, 0));
        check_every_read_fails(s, words - 1, tsp_NIL, tsp_Failure_ERROR);
        CHECK(tsp_prepareCommit(s));
        check_every_read_fails(s, words, bytes, tsp_Failure_ERROR);
        CHECK(tsp_commit(s));
        read_in_every_way(s, words, bytes);
        if (has_rights) {
            tsp_setPrincipal(s, "bob");
            check_every_read_fails(s, words, bytes, tsp_Failure_DENIED);
        }
    }
}

static void a_layer_that_is_added_sees_reads_of_warm_objects(Trial *t) {
    tsp_Store s = trial_adopt(t, tsp_draftStore(trial_uri(t, "draft", ""), tsp_FALSE, NULL));
    CHECK(tsp_setLayers(s, ""));
    const tsp_OID cell = commit_root(s, cell_new(s, 42, tsp_NIL));
    CHECK_EQUAL(cell_number(s, cell), 42);
    CHECK(tsp_setLayers(s, "acl"));
    tsp_setPrincipal(s, "bob");
    CHECK_FAILS(s, DENIED, tsp_getWord(s, cell, NUMBER));
    tsp_closeStore(s);
}

/* A layer's private objects have OIDs among the client's. */
static void a_meta_value_is_checked_while_a_layer_ignores_calls(Trial *t) {
    tsp_Store s = trial_recreate(t, trial_layer_option(t, "savepoint"));
    const tsp_OID first = chain_new(s, 1);
    tsp_setSavepoint(s, "makes private objects");
    tsp_releaseSavepoint(s, "makes private objects");
    const tsp_OID last = chain_new(s, 1);
    CHECK(!tsp_exists(s, first + 2));
    CHECK_FAILS(s, ERROR, tsp_setMeta(s, last, first + 2));
    CHECK_EQUAL(tsp_getMeta(s, last), tsp_NIL);
}

/* The object has been readable since its birth, in an earlier transaction. */
static void a_warm_read_of_an_own_object_conflicts(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID root = commit_root(s, chain_new(s, 2)), second = tsp_getWord(s, root, LINK);
    tsp_Store other = trial_open(t, trial_uri(t, "store", ""));
    for (tsp_Value round = 1; round < 4; round++) {
        CHECK(tsp_prepareAndCommit(s));
        cell_set_number(s, root, cell_number(s, second));
        tsp_rollback(other);
        cell_set_number(other, tsp_getWord(other, tsp_getRoot(other), LINK), 10 * round);
        CHECK(tsp_prepareAndCommit(other));
        CHECK_FAILS(s, CONFLICT, tsp_prepareAndCommit(s));
        CHECK_EQUAL(cell_number(s, second), 10 * round);
    }
    tsp_closeStore(other);
}

const Scenario runtime_scenarios[] = {
    SCENARIO(a_rollback_leaves_transient_objects_alone, ANY),
    SCENARIO(a_commit_that_reaches_a_transient_object_names_the_way, ANY),
    SCENARIO(a_transient_object_stays_open, ANY),
    SCENARIO(a_transient_object_is_no_way_round_rights, ANY),
    SCENARIO(every_write_to_an_old_object_keeps_a_young_one_alive, ANY),
    SCENARIO(running_out_of_memory_loses_no_young_object, ANY),
    SCENARIO(transient_and_ordinary_objects_keep_out_of_each_others_way, ANY),
    SCENARIO(allocating_for_ever_takes_constant_memory, ANY),
    SCENARIO(savepoints_that_come_and_go_take_constant_memory, ANY),
    SCENARIO(objects_that_were_open_cost_later_collections_nothing, ANY),
    SCENARIO(open_objects_are_outside_the_cache, ANY),
    SCENARIO(warm_reads_obey_bounds_states_and_rights, ANY),
    SCENARIO(a_layer_that_is_added_sees_reads_of_warm_objects, ANY),
    SCENARIO(a_meta_value_is_checked_while_a_layer_ignores_calls, ANY),
    SCENARIO(a_warm_read_of_an_own_object_conflicts, MANY_WRITERS),
    END_OF_SCENARIOS};
