/* The savepoint layer. The model and the fault scenarios try it too. */
#include "conformance/ledger.h"

#include <stdio.h>
#include <tsp/layer.h>
#include <tsp/savepoint.h>

static tsp_Store begin(Trial *t) {
    return trial_recreate(t, trial_layer_option(t, "savepoint"));
}

static tsp_Store restart(Trial *t) {
    CHECK(tsp_prepareAndCommit(t->s));
    tsp_gc(t->s);
    return trial_reopen(t, trial_layer_option(t, "savepoint"));
}

static char listed[256];

static void append_name(tsp_Store s, const char *name) {
    (void)s;
    snprintf(listed + strlen(listed), sizeof listed - strlen(listed), "%s;", name);
}

static bool lists(tsp_Store s, const char *expected) {
    listed[0] = '\0';
    tsp_listSavepoints(s, append_name);
    return strcmp(listed, expected) == 0;
}

static void a_rollback_keeps_its_savepoint_and_drops_later_ones(Trial *t) {
    tsp_Store s = begin(t);
    static const char *const names[] = {"a", "b", "c"};
    for (unsigned i = 0; i < COUNT_OF(names); i++) {
        CHECK(ledger_write(s, i + 1));
        tsp_setSavepoint(s, names[i]);
    }
    for (int again = 0; again < 2; again++) {
        CHECK(ledger_write(s, 9));
        tsp_rollbackToSavepoint(s, "b");
        CHECK_EQUAL(ledger_read(s), 2);
        CHECK(lists(s, "a;b;"));
    }
    CHECK_FAILS_SAYING(s, NOT_FOUND, "\"c\"", tsp_rollbackToSavepoint(s, "c"));
    CHECK_FAILS(s, NOT_FOUND, tsp_releaseSavepoint(s, "c"));
    CHECK_FAILS(s, EXISTS, tsp_setSavepoint(s, "a"));
    CHECK_FAILS(s, ERROR, tsp_setSavepoint(s, ""));
    CHECK_FAILS(s, ERROR, tsp_setSavepoint(s, NULL));
    tsp_releaseSavepoint(s, "b");
    CHECK_EQUAL(ledger_read(s), 2);
    tsp_rollbackToSavepoint(s, "a");
    CHECK_EQUAL(ledger_read(s), 1);
}

static void savepoints_are_part_of_the_transaction(Trial *t) {
    tsp_Store s = begin(t);
    CHECK(ledger_write(s, 1));
    tsp_setSavepoint(s, "kept");
    CHECK(ledger_write(s, 2) && tsp_prepareAndCommit(s));
    tsp_setSavepoint(s, "lost");
    tsp_rollback(s);
    tsp_rollbackToSavepoint(s, "kept");
    tsp_releaseSavepoint(s, "kept");
    tsp_rollback(s);
    CHECK_EQUAL(ledger_read(s), 2);
    CHECK(lists(s, "kept;"));
    CHECK(ledger_write(s, 3));
    tsp_rollbackToSavepoint(s, "kept");
    CHECK_EQUAL(ledger_read(s), 1);
}

static void they_last_through_commits_collections_and_restarts(Trial *t) {
    enum { DEPTH = 300, RESTARTS = 3 };
    tsp_Store s = begin(t);
    char name[16];
    for (unsigned i = 0; i < DEPTH; i++) {
        snprintf(name, sizeof name, "%u", i);
        CHECK(ledger_write(s, i % 30 + 1));
        tsp_setSavepoint(s, name);
        s = i % (DEPTH / RESTARTS) == 0 ? restart(t) : s;
    }
    for (int i = DEPTH - 2; i >= 0; i -= 61) {
        CHECK(tsp_prepareAndCommit(s) && tsp_compact(s));
        s = restart(t);
        snprintf(name, sizeof name, "%d", i);
        tsp_rollbackToSavepoint(s, name);
        CHECK_EQUAL(ledger_read(s), i % 30 + 1);
    }
}

enum { SIZE = 300, KINDS_OF_CHANGE = 13, ROOT_CHANGE = 10 };

static void change(tsp_Store s, int kind, tsp_OID words, tsp_OID bytes) {
    const tsp_Word block[] = {2, 4, 6};
    switch (kind) {
    case 0:
        tsp_setWord(s, words, 70, bytes);
        break;
    case 1:
        tsp_setWords(s, 3, words, 63, block);
        break;
    case 2:
        tsp_setByte(s, bytes, 2000, 1);
        break;
    case 3:
        tsp_moveBytes(s, 1500, bytes, 0, bytes, 700);
        break;
    case 4:
        tsp_moveWords(s, 200, words, 100, words, 3);
        break;
    case 5:
        ((tsp_Word *)tsp_openReadWriteLock(s, words))[SIZE - 1] = 2;
        tsp_close(s, words);
        break;
    case 6:
        tsp_resize(s, words, 5);
        break;
    case 7:
        tsp_resize(s, bytes, 9000);
        break;
    case 8:
        tsp_setFormat(s, bytes, BYTE | 5 << tsp_Format_CLIENT_SHIFT);
        break;
    case 9:
        tsp_setMeta(s, bytes, words);
        break;
    case ROOT_CHANGE:
        tsp_setRoot(s, bytes);
        break;
    case 11:
        tsp_resize(s, words, 0);
        tsp_setFormat(s, words, WORD);
        tsp_resize(s, words, 1000);
        break;
    default:
        tsp_setImmutable(s, words);
    }
}

static void every_kind_of_change_is_undone_in_place(Trial *t) {
    tsp_Store s = begin(t);
    const tsp_OID words = tsp_newArray(s, TAGGED, SIZE);
    tsp_setRoot(s, words);
    for (tsp_Value i = 0; i < SIZE; i++)
        tsp_setWord(s, words, (tsp_Word)i, tsp_valueToImmediate(s, i + 10));
    const tsp_OID bytes = pattern_new(s, 3000, 1);
    tsp_setWord(s, words, 0, bytes);
    Tape before = tape_of(s, words);
    tsp_setSavepoint(s, "start");
    for (int round = 0; round < 2 * KINDS_OF_CHANGE; round++) {
        trial_set_context(t, "round %d", round);
        change(s, round / 2, words, bytes);
        CHECK(round % 2 == 0 || tsp_prepareAndCommit(s));
        tsp_gc(s);
        Tape changed = tape_of(s, tsp_getRoot(s));
        tsp_rollbackToSavepoint(s, "start");
        Tape after = tape_of(s, tsp_getRoot(s));
        CHECK(!tape_equals(&before, &changed) && tape_equals(&before, &after));
        CHECK(tsp_getRoot(s) == words && tsp_getWord(s, words, 0) == bytes);
        tape_free(&changed);
        tape_free(&after);
    }
    tape_free(&before);
    tsp_openRead(s, words);
    CHECK_FAILS_SAYING(s, ERROR, "open", tsp_rollbackToSavepoint(s, "start"));
    tsp_close(s, words);
}

static tsp_Word stored_bytes(tsp_Store s) {
    CHECK(tsp_prepareAndCommit(s));
    tsp_gc(s);
    CHECK_EQUAL(tsp_check(s, NULL), 0);
    return tsp_statistic(s, tsp_Statistic_STORED_BYTES);
}

static void the_cost_follows_the_change(Trial *t) {
    enum { SLOTS = 100000, LITTLE = 2048, FEW = 50 };
    tsp_Store s = begin(t);
    tsp_setRoot(s, tsp_newArray(s, TAGGED, SLOTS));
    tsp_setWord(s, tsp_getRoot(s), 0, chain_new(s, 2000));
    const tsp_Word before = stored_bytes(s);
    s = restart(t);
    const tsp_Word loaded = tsp_statistic(s, tsp_Statistic_LOADED_OBJECTS);
    tsp_setSavepoint(s, "start");
    tsp_setWord(s, tsp_getRoot(s), 1, 2);
    tsp_rollbackToSavepoint(s, "start");
    CHECK(tsp_statistic(s, tsp_Statistic_LOADED_OBJECTS) - loaded < FEW);
    for (tsp_Word i = 1; i <= 20; i++) {
        tsp_setWord(s, tsp_getRoot(s), SLOTS / 2, 2 * i);
        ((tsp_Word *)tsp_openReadWriteLock(s, tsp_getRoot(s)))[SLOTS - 1] = 2 * i;
        tsp_close(s, tsp_getRoot(s));
        tsp_setSavepoint(s, "inner");
        tsp_setWord(s, tsp_getRoot(s), SLOTS / 2, 0);
        tsp_releaseSavepoint(s, "inner");
    }
    CHECK(stored_bytes(s) - before < LITTLE);
}

static void what_only_a_savepoint_reaches_lives_until_its_release(Trial *t) {
    tsp_Store s = begin(t);
    tsp_setRoot(s, cell_new(s, 0, tsp_NIL));
    const tsp_Word empty = stored_bytes(s);
    tsp_setWord(s, tsp_getRoot(s), LINK, chain_new(s, 1000));
    tsp_setSavepoint(s, "full");
    tsp_setWord(s, tsp_getRoot(s), LINK, tsp_NIL);
    s = restart(t);
    tsp_rollbackToSavepoint(s, "full");
    chain_check(s, tsp_getWord(s, tsp_getRoot(s), LINK), 1000);
    tsp_rollback(s);
    CHECK(stored_bytes(s) > empty + 16000);
    tsp_releaseSavepoint(s, "full");
    CHECK(stored_bytes(s) < empty + 1024);
}

static void a_close_inside_a_failed_call_loses_nothing(Trial *t) {
    tsp_Store s = begin(t);
    const tsp_OID words = commit_root(s, tsp_newArrayInit(s, WORD, 4, 7));
    tsp_setSavepoint(s, "start");
    for (tsp_Word size = 4; size > 1; size--) {
        *(tsp_Word *)tsp_openReadWriteLock(s, words) = 99;
        CHECK_FAILS(s, ERROR, tsp_setWord(s, words, 1, 5));
        tsp_enter(s);
        tsp_getWord(s, words, 4);
        tsp_close(s, words);
        CHECK_FAILS(s, ERROR, tsp_leave(s));
        tsp_setWord(s, tsp_resize(s, words, size), 1, 5);
        CHECK(tsp_prepareAndCommit(s));
        tsp_rollbackToSavepoint(s, "start");
        for (tsp_Word i = 0; i < 4; i++)
            CHECK_EQUAL(tsp_getWord(s, words, i), 7);
    }
}

static void releasing_from_the_inside_out_is_linear_and_can_be_undone(Trial *t) {
    enum { DEPTH = 200, PAGE_SLOTS = 64, OBJECTS_EACH = 10 };
    tsp_Store s = begin(t);
    const tsp_OID words = commit_root(s, tsp_newArray(s, WORD, (tsp_Word)DEPTH * PAGE_SLOTS));
    char name[16];
    for (int i = 0; i < DEPTH; i++) {
        snprintf(name, sizeof name, "%d", i);
        tsp_setSavepoint(s, name);
        tsp_setWord(s, words, (tsp_Word)i * PAGE_SLOTS, 1);
    }
    CHECK(tsp_prepareAndCommit(s));
    for (int again = 0; again < 2; again++) {
        tsp_rollback(s);
        for (int i = DEPTH - 1; i > 0; i--) {
            snprintf(name, sizeof name, "%d", i);
            tsp_releaseSavepoint(s, name);
        }
        CHECK(tsp_statistic(s, tsp_Statistic_UNSTORED_OBJECTS) < (tsp_Word)DEPTH * OBJECTS_EACH);
        tsp_setSavepoint(s, "inner");
        tsp_setWord(s, words, 1, 1);
        tsp_releaseSavepoint(s, "inner");
    }
    tsp_rollbackToSavepoint(s, "0");
    for (tsp_Word i = 0; i < (tsp_Word)DEPTH * PAGE_SLOTS; i++)
        CHECK_EQUAL(tsp_getWord(s, words, i), 0);
}

static void a_page_is_logged_once_across_restarts(Trial *t) {
    enum { BYTES = 20000 };
    tsp_Store s = begin(t);
    commit_root(s, cell_new(s, 0, tsp_NIL));
    tsp_setSavepoint(s, "start");
    for (unsigned i = 0; i < 4; i++) {
        s = restart(t);
        tsp_setWord(s, tsp_getRoot(s), LINK, pattern_new(s, BYTES, i));
    }
    CHECK(stored_bytes(s) < 2 * (tsp_Word)BYTES);
}

static void a_stream_of_the_store_carries_them(Trial *t) {
    tsp_Store s = begin(t);
    Tape tape = {0};
    CHECK(ledger_write(s, 1));
    tsp_setSavepoint(s, "first");
    CHECK(ledger_write(s, 2) && tsp_externStore(s, &tape, tape_write) > 0);
    CHECK_FAILS(s, UNSUPPORTED, tape_intern(&tape, s));
    s = trial_recreate(t, "layers=");
    CHECK_FAILS_SAYING(s, UNSUPPORTED, "savepoint", tsp_setSavepoint(s, "first"));
    tape.taken = 0;
    CHECK(tsp_internRoot(s, &tape, tape_read));
    CHECK_EQUAL(ledger_read(s), 2);
    tsp_rollbackToSavepoint(s, "first");
    CHECK_EQUAL(ledger_read(s), 1);
    tape_free(&tape);
}

enum { PAGE_WORDS = 64, MANY_PAGES = 10 };

static void write_pages(tsp_Store s, tsp_OID words, tsp_Word first, tsp_Word count, tsp_Word word) {
    for (tsp_Word page = first; page < first + count; page++)
        tsp_setWord(s, words, page * PAGE_WORDS, word);
}

static void check_zeros(tsp_Store s, tsp_OID words) {
    for (tsp_Word i = 0; i < tsp_nSlots(s, words); i += PAGE_WORDS)
        CHECK_EQUAL(tsp_getWord(s, words, i), 0);
}

/* Commits a short log for "outer", and for "inner" one that is long enough to be joined to it. */
static tsp_OID nest(tsp_Store s) {
    const tsp_OID words = tsp_newArray(s, WORD, (tsp_Word)(MANY_PAGES + 2) * PAGE_WORDS);
    tsp_setRoot(s, words);
    tsp_setSavepoint(s, "outer");
    write_pages(s, words, MANY_PAGES, 1, 1);
    tsp_setSavepoint(s, "inner");
    write_pages(s, words, 0, MANY_PAGES, 2);
    return commit_root(s, words);
}

static void a_release_that_is_undone_leaves_later_writes_logged(Trial *t) {
    tsp_Store s = begin(t);
    const tsp_OID words = nest(s);
    tsp_releaseSavepoint(s, "inner");
    tsp_gc(s);
    write_pages(s, words, MANY_PAGES + 1, 1, 3);
    tsp_rollback(s);
    tsp_rollbackToSavepoint(s, "inner");
    tsp_releaseSavepoint(s, "inner");
    write_pages(s, words, 0, MANY_PAGES + 2, 4);
    CHECK(tsp_prepareAndCommit(s));
    tsp_rollbackToSavepoint(s, "outer");
    check_zeros(s, words);
}

static void a_writer_follows_what_another_does_to_the_log(Trial *t) {
    tsp_Store s = begin(t);
    const tsp_OID words = nest(s);
    tsp_Store rival = trial_open(t, trial_uri(t, "store", trial_layer_option(t, "savepoint")));
    tsp_releaseSavepoint(s, "inner");
    write_pages(s, words, 0, MANY_PAGES + 2, 3);
    tsp_rollbackToSavepoint(rival, "inner");
    tsp_releaseSavepoint(rival, "inner");
    write_pages(rival, tsp_getRoot(rival), 1, 2, 4);
    CHECK(tsp_prepareAndCommit(rival));
    tsp_closeStore(rival);
    CHECK_FAILS(s, CONFLICT, tsp_prepareAndCommit(s));
    write_pages(s, words, 0, MANY_PAGES + 2, 5);
    tsp_rollbackToSavepoint(s, "outer");
    check_zeros(s, words);
}

static void writes_through_a_pointer_after_a_refused_prepare_are_undone(Trial *t) {
    tsp_Store s = begin(t);
    const tsp_OID words = commit_root(s, tsp_newArray(s, WORD, 1));
    tsp_setSavepoint(s, "start");
    CHECK_FAILS(s, ERROR, tsp_setWord(s, words, 2, 1));
    tsp_Word *slots = tsp_openReadWriteLock(s, words);
    CHECK_FAILS_SAYING(s, ERROR, "open", tsp_prepareCommit(s));
    slots[0] = 1;
    tsp_close(s, words);
    tsp_rollbackToSavepoint(s, "start");
    check_zeros(s, words);
}

/* The layer's format is fixed, so these slots are: from the header to its root, to the newest
 * savepoint, to the head of that one's log, whose first slot names the next entry. */
static void a_log_that_runs_in_a_circle_is_damage(Trial *t) {
    tsp_Store s = trial_recreate(t, "layers=savepoint");
    const tsp_OID words = nest(s);
    CHECK(tsp_suspendLayers(s));
    const tsp_OID head = tsp_getWord(s, tsp_getWord(s, tsp_getWord(s, tsp_getRoot(s), 2), 2), 4);
    tsp_setWord(s, tsp_getWord(s, head, 0), 0, head);
    CHECK(tsp_resumeLayers(s));
    CHECK_FAILS(s, CORRUPT, tsp_rollbackToSavepoint(s, "inner"));
    CHECK_EQUAL(tsp_getWord(s, words, 0), 2);
    if (trial_has(t, DURABLE)) {
        CHECK(tsp_prepareAndCommit(s));
        s = trial_reopen(t, "layers=savepoint");
        CHECK_FAILS(s, CORRUPT, tsp_setWord(s, tsp_getRoot(s), 0, 3));
    }
}

static void change_own_objects(tsp_Store reader, tsp_OID words, tsp_OID bytes) {
    for (int kind = 0; kind < KINDS_OF_CHANGE; kind++) {
        if (kind == ROOT_CHANGE)
            CHECK_FAILS(reader, READ_ONLY, change(reader, kind, words, bytes));
        else
            change(reader, kind, words, bytes);
    }
    CHECK(tsp_isImmutable(reader, words) && tsp_getMeta(reader, bytes) == words);
    CHECK_FAILS(reader, READ_ONLY, cell_set_number(reader, tsp_getRoot(reader), 1));
}

static void a_reader_changes_its_own_objects_whatever_the_savepoints(Trial *t) {
    begin(t);
    commit_root(t->s, cell_new(t->s, 0, tsp_NIL));
    tsp_setSavepoint(t->s, "first");
    CHECK(tsp_prepareAndCommit(t->s));
    if (!trial_has(t, SNAPSHOTS))
        trial_close(t);
    tsp_Store reader = trial_open(t, trial_uri(t, "store", "mode=ro"));
    const tsp_OID words = tsp_newArray(reader, TAGGED, SIZE), bytes = pattern_new(reader, 3000, 1);
    CHECK(tsp_prepareAndCommit(reader));
    CHECK_FAILS(reader, READ_ONLY, tsp_releaseSavepoint(reader, "first"));
    change_own_objects(reader, words, bytes);
    if (t->s) {
        tsp_setSavepoint(t->s, "second");
        CHECK(tsp_prepareAndCommit(t->s));
    }
    tsp_rollback(reader);
    change_own_objects(reader, words, bytes);
    tsp_closeStore(reader);
}

const Scenario savepoint_scenarios[] = {
    SCENARIO(a_release_that_is_undone_leaves_later_writes_logged, ANY),
    SCENARIO(a_log_that_runs_in_a_circle_is_damage, ANY),
    SCENARIO(a_writer_follows_what_another_does_to_the_log, MANY_WRITERS),
    SCENARIO(writes_through_a_pointer_after_a_refused_prepare_are_undone, ANY),
    SCENARIO(a_reader_changes_its_own_objects_whatever_the_savepoints, DURABLE),
    SCENARIO(a_rollback_keeps_its_savepoint_and_drops_later_ones, ANY),
    SCENARIO(savepoints_are_part_of_the_transaction, ANY),
    SCENARIO(they_last_through_commits_collections_and_restarts, ANY),
    SCENARIO(every_kind_of_change_is_undone_in_place, ANY),
    SCENARIO(the_cost_follows_the_change, ANY),
    SCENARIO(what_only_a_savepoint_reaches_lives_until_its_release, ANY),
    SCENARIO(a_close_inside_a_failed_call_loses_nothing, ANY),
    SCENARIO(releasing_from_the_inside_out_is_linear_and_can_be_undone, ANY),
    SCENARIO(a_page_is_logged_once_across_restarts, ANY),
    SCENARIO(a_stream_of_the_store_carries_them, ANY),
    END_OF_SCENARIOS};
