/* Views of the past: the option at=NAME. The model and the group `processes` try them too. */
#include "conformance/faults/intercept.h"
#include "conformance/ledger.h"

#include <stdio.h>
#include <tsp/acl.h>
#include <tsp/layer.h>
#include <tsp/savepoint.h>

static tsp_Store begin(Trial *t) {
    return trial_recreate(t, "layers=savepoint,acl");
}

static const char *uri_at(Trial *t, const char *name) {
    char options[320];
    snprintf(options, sizeof options, "layers=savepoint,acl&at=%s", name);
    return trial_uri(t, "store", options);
}

/* Commits, and puts a view in the writer's place. */
static tsp_Store look_at(Trial *t, const char *name) {
    CHECK(!t->s || tsp_prepareAndCommit(t->s));
    trial_close(t);
    return t->s = trial_open(t, uri_at(t, name));
}

static tsp_Store write_again(Trial *t) {
    trial_close(t);
    return t->s = trial_open(t, trial_uri(t, "store", "layers=savepoint,acl"));
}

/* Each savepoint is named after the ledger's version; the next version is the present. */
static void write_history(tsp_Store s, unsigned savepoints) {
    char name[16];
    for (unsigned version = 1; version <= savepoints; version++) {
        snprintf(name, sizeof name, "%u", version);
        CHECK(ledger_write(s, version));
        tsp_setSavepoint(s, name);
    }
    CHECK(ledger_write(s, savepoints + 1) && tsp_prepareAndCommit(s));
}

static Tape tape_of_store(tsp_Store s) {
    Tape tape = {0};
    CHECK(tsp_externStore(s, &tape, tape_write) > 0);
    return tape;
}

static void each_savepoint_shows_its_own_state(Trial *t) {
    tsp_Store s = begin(t);
    write_history(s, 4);
    tsp_releaseSavepoint(s, "3");
    CHECK(tsp_prepareAndCommit(s));
    tsp_gc(s);
    CHECK_EQUAL(ledger_read(look_at(t, "1")), 1);
    CHECK_EQUAL(ledger_read(look_at(t, "2&cache=0")), 2);
    CHECK_EQUAL(ledger_read(look_at(t, "4&mode=ro")), 4);
    CHECK_EQUAL(ledger_read(write_again(t)), 5);
}

static void headers_and_large_objects_are_as_they_were(Trial *t) {
    enum { LARGE = 300001, KINDS = 5, CLIENT_BIT = 1 << tsp_Format_CLIENT_SHIFT };
    tsp_Store s = begin(t);
    const tsp_Word parts[KINDS] = {pattern_new(s, LARGE, 1), pattern_new(s, LARGE, 2),
                                   pattern_new(s, 700, 3), tsp_newArrayInit(s, WORD, 100, 4),
                                   cell_new(s, 5, tsp_NIL)};
    tsp_setRoot(s, tsp_newArray(s, TAGGED, KINDS));
    tsp_setWords(s, KINDS, tsp_getRoot(s), 0, parts);
    tsp_setMeta(s, parts[4], cell_new(s, 6, tsp_NIL));
    Tape expected = tape_of(s, tsp_getRoot(s));
    tsp_setSavepoint(s, "then");
    tsp_setByte(s, parts[0], LARGE / 2, 0);
    tsp_resize(s, parts[1], 1000);
    tsp_resize(s, parts[2], LARGE);
    tsp_setByte(s, parts[2], 699, 0);
    tsp_setFormat(s, parts[3], TAGGED | CLIENT_BIT);
    tsp_setWord(s, parts[3], 99, parts[0]);
    tsp_setMeta(s, parts[4], tsp_NIL);
    tsp_setImmutable(s, parts[4]);
    tsp_setRoot(s, parts[3]);
    s = look_at(t, "then");
    Tape actual = tape_of(s, tsp_getRoot(s));
    CHECK(tape_equals(&actual, &expected));
    const tsp_OID words = tsp_getWord(s, tsp_getRoot(s), 3);
    CHECK_EQUAL(((const tsp_Word *)tsp_openReadLock(s, words))[99], 4);
    tsp_close(s, words);
    tape_free(&actual);
    tape_free(&expected);
}

static void a_view_changes_nothing(Trial *t) {
    tsp_Error error;
    write_history(begin(t), 1);
    Tape before = tape_of_store(t->s);
    tsp_Store s = look_at(t, "1");
    CHECK(tsp_isReadOnly(s) && strstr(tsp_storeName(s), "at=1"));
    CHECK_FAILS_SAYING(s, READ_ONLY, "without at=", tsp_setRoot(s, tsp_NIL));
    CHECK_FAILS_SAYING(s, READ_ONLY, "at=1: ", tsp_setWord(s, tsp_getRoot(s), 0, tsp_NIL));
    CHECK_FAILS(s, READ_ONLY, tsp_setSavepoint(s, "new"));
    CHECK_FAILS(s, READ_ONLY, tsp_rollbackToSavepoint(s, "1"));
    CHECK_FAILS(s, READ_ONLY, tsp_grant(s, tsp_getRoot(s), "bob", tsp_Right_READ));
    const tsp_OID own = cell_new(s, 1, tsp_getRoot(s));
    CHECK(tsp_prepareAndCommit(s) && cell_number(s, own) == 1);
    tsp_gc(s);
    trial_close(t);
    const char *uri = uri_at(t, "1");
    CHECK_ERROR(error, READ_ONLY, tsp_openStore(uri_at(t, "1&mode=rw"), &error));
    CHECK_ERROR(error, READ_ONLY, tsp_createStore(uri, tsp_NIL, &error));
    CHECK_ERROR(error, READ_ONLY, tsp_draftStore(uri, tsp_TRUE, &error));
    CHECK_ERROR(error, READ_ONLY, tsp_compactStore(uri, &error));
    CHECK_ERROR(error, READ_ONLY, tsp_upgradeStore(uri, &error));
    CHECK_ERROR(error, READ_ONLY, tsp_deleteStore(uri, &error));
    CHECK(strstr(error.message, "deleted with at="));
    Tape after = tape_of_store(write_again(t));
    CHECK(tape_equals(&before, &after));
    tape_free(&before);
    tape_free(&after);
}

static void check_refusal(Trial *t, const char *name, const char *text) {
    tsp_Error error;
    CHECK(tsp_prepareAndCommit(t->s));
    trial_close(t);
    CHECK_ERROR(error, NOT_FOUND, tsp_openStore(uri_at(t, name), &error));
    if (!strstr(error.message, text))
        FAIL("the message does not say %s: %s", text, error.message);
    write_again(t);
}

static void an_unknown_name_is_answered_with_the_known_ones(Trial *t) {
    tsp_Error error;
    char name[256] = "";
    trial_recreate(t, "layers=");
    trial_close(t);
    CHECK_ERROR(error, UNSUPPORTED, tsp_openStore(trial_uri(t, "store", "layers=&at=x"), &error));
    begin(t);
    check_refusal(t, "x", "no savepoint \"x\"; the store has none");
    tsp_setSavepoint(t->s, "a&b?%");
    tsp_setSavepoint(t->s, "\xff\n");
    check_refusal(t, "a", "\"??\", \"a&b?%\"");
    look_at(t, "a%26b%3F%");
    for (size_t i = 0; i + 2 < sizeof name; i += 2)
        memcpy(name + i, "\xc3\xa9", 3);
    tsp_setSavepoint(write_again(t), name);
    check_refusal(t, "x", "\xc3\xa9...\", \"??\"");
    write_history(t->s, 39);
    name[0] = name[1] = 'x';
    check_refusal(t, name, "newest first, \"39\", \"38\", ");
    check_refusal(t, name, "\"6\" and 8 more");
}

static bool may_read(tsp_Store s, const char *principal, tsp_OID oid) {
    tsp_setPrincipal(s, principal);
    tsp_setFailureHandler(s, NULL);
    tsp_nSlots(s, oid);
    const bool may = !tsp_lastError(s);
    CHECK(may || tsp_lastError(s)->code == tsp_Failure_DENIED);
    tsp_clearError(s);
    tsp_setPrincipal(trial_adopt(tsp_getClientData(s), s), NULL);
    return may;
}

enum { REVOKED, GRANTED, CUT_OFF, BY_DEFAULT, BY_GROUP, CASES };

/* At the savepoint, bob may read all but GRANTED; afterwards, only that. Eve's rights go the other
 * way. Each object's meta value was its index, and has changed. */
static void change_rights_and_metas(tsp_Store s) {
    tsp_Word cells[CASES];
    for (int i = 0; i < CASES; i++) {
        cells[i] = cell_new(s, i, tsp_NIL);
        tsp_setMeta(s, cells[i], TSP_IMMEDIATE(i));
    }
    tsp_setRoot(s, tsp_newArray(s, TAGGED, CASES));
    tsp_setWords(s, CASES, tsp_getRoot(s), 0, cells);
    tsp_grant(s, cells[BY_GROUP], "staff", tsp_Right_READ);
    const tsp_OID listed[] = {cells[REVOKED], cells[CUT_OFF], tsp_NIL};
    for (size_t i = 0; i < COUNT_OF(listed); i++)
        tsp_grant(s, listed[i], "bob", tsp_Right_READ);
    tsp_addToGroup(s, "staff", "bob");
    tsp_setSavepoint(s, "then");
    for (size_t i = 0; i < COUNT_OF(listed); i++) {
        tsp_revoke(s, listed[i], "bob", tsp_Right_READ);
        tsp_grant(s, listed[i], "eve", tsp_Right_READ);
    }
    tsp_removeFromGroup(s, "staff", "bob");
    tsp_addToGroup(s, "staff", "eve");
    tsp_grant(s, cells[GRANTED], "bob", tsp_Right_READ);
    for (int i = 0; i < CASES; i++)
        tsp_setMeta(s, cells[i], cell_new(s, 9, tsp_NIL));
    tsp_setWord(s, tsp_getRoot(s), CUT_OFF, tsp_NIL);
}

static void check_rights_and_metas(tsp_Store s) {
    for (int i = 0; i < CASES; i++) {
        const tsp_OID cell = tsp_getWord(s, tsp_getRoot(s), (tsp_Word)i);
        CHECK_EQUAL(tsp_getMeta(s, cell), TSP_IMMEDIATE(i));
        CHECK_EQUAL(may_read(s, "bob", cell), i == GRANTED);
        CHECK_EQUAL(may_read(s, "eve", cell), i != GRANTED);
    }
}

static void fail_on_savepoint(tsp_Store s, const char *name) {
    (void)s;
    FAIL("there is a savepoint \"%s\"", name);
}

static void rights_are_as_they_are_now(Trial *t) {
    change_rights_and_metas(begin(t));
    tsp_Store s = look_at(t, "then");
    check_rights_and_metas(s);
    tsp_setPrincipal(s, "eve");
    CHECK_FAILS(s, DENIED, tsp_listSavepoints(s, fail_on_savepoint));
    CHECK_FAILS(s, DENIED, tsp_suspendLayers(s));
}

static void a_copy_has_the_old_data_the_new_rights_and_no_savepoints(Trial *t) {
    tsp_Store s = begin(t);
    tsp_setSavepoint(s, "older");
    change_rights_and_metas(s);
    tsp_setSavepoint(s, "newer");
    Tape tape = tape_of_store(look_at(t, "then"));
    s = trial_recreate(t, "layers=");
    CHECK(tsp_internRoot(s, &tape, tape_read));
    tape_free(&tape);
    tsp_listSavepoints(s, fail_on_savepoint);
    check_rights_and_metas(s);
    CHECK(stored_objects(s) > 0);
    tsp_setSavepoint(s, "then");
    tsp_addToGroup(s, "staff", "bob");
    tsp_setMeta(s, tsp_getWord(s, tsp_getRoot(s), REVOKED), tsp_NIL);
    tsp_rollbackToSavepoint(s, "then");
    check_rights_and_metas(s);
}

/* A layer whose root counts the calls that set the client's root. */
static void count_roots(tsp_Store s, void *state, tsp_Call *call) {
    (void)state;
    if (call->op == tsp_Op_SET_ROOT)
        cell_set_number(s, tsp_layerRoot(s), cell_number(s, tsp_layerRoot(s)) + 1);
    if (call->op == tsp_Op_EXTENSION && strcmp(call->name, "xcount.get") == 0)
        call->word = (tsp_Word)cell_number(s, tsp_layerRoot(s));
    else
        tsp_forward(s, call);
}

static tsp_Tagged new_count(tsp_Store s) {
    return cell_new(s, 0, tsp_NIL);
}

static tsp_Tagged leave_wrapped(tsp_Store s, tsp_OID oid) {
    (void)s;
    return oid;
}

static void other_layers_go_back_unless_they_could_hide_rights(Trial *t) {
    static tsp_Layer counter = {.version = TSP_LAYER_VERSION,
                                .name = "xcount",
                                .rank = 150,
                                .ops = tsp_OP_BIT(tsp_Op_SET_ROOT) | tsp_OP_BIT(tsp_Op_EXTENSION),
                                .call = count_roots,
                                .create = new_count};
    const char *uri = trial_uri(t, "store", "layers=savepoint,xcount,acl&at=then");
    tsp_Call call = {0};
    tsp_Error error;
    CHECK(tsp_registerLayer(&counter, &error));
    change_rights_and_metas(trial_recreate(t, "layers=savepoint,xcount,acl"));
    commit_root(t->s, tsp_NIL);
    trial_close(t);
    check_rights_and_metas(t->s = trial_open(t, uri));
    CHECK(tsp_callLayer(t->s, "xcount.get", &call));
    CHECK_EQUAL(call.word, 2); /* the store's first root, and the one before the savepoint */
    trial_close(t);
    counter.unwrap = leave_wrapped;
    CHECK_ERROR(error, UNSUPPORTED, tsp_openStore(uri, &error));
}

static void a_check_counts_the_whole_store_and_a_view_has_no_orphans(Trial *t) {
    tsp_Store s = begin(t);
    commit_root(s, chain_new(s, 10));
    commit_root(s, tsp_NIL);
    write_history(s, 2);
    const tsp_Word stored = stored_objects(s), garbage = garbage_objects(s);
    CHECK(tsp_nSlots(s, tsp_findOrphans(s)) > 0);
    s = look_at(t, "1");
    CHECK_EQUAL(stored_objects(s), stored);
    CHECK_EQUAL(garbage_objects(s), garbage);
    CHECK_EQUAL(tsp_nSlots(s, tsp_findOrphans(s)), 0);
    CHECK_EQUAL(ledger_read(s), 1);
}

static struct {
    tsp_OID watched;
    bool is_named, are_all_named;
} stale;

static void note_stale(tsp_Store s, tsp_OID oid) {
    (void)s;
    stale.is_named |= oid == tsp_NIL || oid == stale.watched;
    stale.are_all_named |= oid == tsp_NIL;
}

static void move_on(Trial *t, tsp_Store view) {
    CHECK(tsp_prepareAndCommit(t->s));
    stale.is_named = stale.are_all_named = false;
    tsp_setStaleHandler(view, note_stale);
    tsp_rollback(view);
}

static void a_rollback_brings_new_rights_to_the_same_past(Trial *t) {
    tsp_Store s = begin(t);
    change_rights_and_metas(s);
    CHECK(tsp_prepareAndCommit(s));
    tsp_Store view = trial_open(t, uri_at(t, "then")),
              reader = trial_open(t, trial_uri(t, "store", "layers=savepoint,acl&mode=ro"));
    const tsp_OID cell = tsp_getWord(s, tsp_getRoot(s), GRANTED),
                  seen = stale.watched = tsp_getWord(view, tsp_getRoot(view), GRANTED);
    check_rights_and_metas(view);
    cell_set_number(s, cell, 7);
    tsp_setSavepoint(s, "later");
    cell_set_number(s, cell, 8);
    tsp_revoke(s, cell, "bob", tsp_Right_READ);
    CHECK(tsp_prepareAndCommit(s) && may_read(view, "bob", seen));
    move_on(t, reader);
    tsp_closeStore(reader);
    const bool is_backend_vague = stale.are_all_named;
    move_on(t, view);
    CHECK(stale.is_named && stale.are_all_named == is_backend_vague);
    CHECK(!may_read(view, "bob", seen));
    CHECK_EQUAL(cell_number(view, seen), GRANTED);
    tsp_grant(s, cell, "bob", tsp_Right_READ);
    tsp_releaseSavepoint(s, "later");
    CHECK(tsp_prepareAndCommit(s));
    tsp_gc(s);
    move_on(t, view);
    check_rights_and_metas(view);
    CHECK_EQUAL(cell_number(view, seen), GRANTED);
    tsp_closeStore(view);
}

static void a_rollback_follows_the_name_until_it_is_gone(Trial *t) {
    tsp_Store s = begin(t);
    write_history(s, 2);
    tsp_Store view = trial_open(t, uri_at(t, "2"));
    CHECK_EQUAL(ledger_read(view), 2);
    tsp_releaseSavepoint(s, "2");
    tsp_setSavepoint(s, "2");
    move_on(t, view);
    CHECK(stale.are_all_named);
    CHECK_EQUAL(ledger_read(view), 3);
    tsp_rollbackToSavepoint(s, "1");
    CHECK(tsp_prepareAndCommit(s));
    tsp_gc(s);
    CHECK_EQUAL(ledger_read(view), 3);
    CHECK_FAILS_SAYING(view, NOT_FOUND, "the savepoint is gone", move_on(t, view));
    CHECK(stale.are_all_named);
    tsp_setSavepoint(s, "2");
    CHECK(tsp_prepareAndCommit(s));
    tsp_setFailureHandler(view, NULL);
    tsp_rollback(view);
    CHECK(tsp_lastError(view) && ledger_read(view) == -1);
    tsp_closeStore(view);
}

static void a_log_that_writers_have_merged_is_read_whole(Trial *t) {
    enum { CELLS = 8 };
    tsp_Store s = begin(t);
    commit_root(s, chain_new(s, CELLS));
    tsp_setSavepoint(s, "then");
    CHECK(tsp_prepareAndCommit(s));
    tsp_Store view = trial_open(t, uri_at(t, "then")),
              writers[] = {s, trial_open(t, trial_uri(t, "store", "layers=savepoint,acl"))};
    tsp_OID cells[CELLS] = {tsp_getRoot(s)};
    for (int i = 1; i < CELLS; i++)
        cells[i] = tsp_getWord(s, cells[i - 1], LINK);
    tsp_rollback(s);
    for (int i = 0; i < CELLS; i += 2) {
        cell_set_number(writers[0], cells[i], -1);
        cell_set_number(writers[1], cells[i + 1], -1);
        CHECK(tsp_prepareAndCommit(writers[1]));
        move_on(t, view);
        chain_check(view, tsp_getRoot(view), CELLS);
    }
    tsp_closeStore(writers[1]);
    tsp_closeStore(view);
}

static void opening_does_not_read_the_store(Trial *t) {
    enum { CELLS = 20000, MOST_LOADED = CELLS / 10 };
    tsp_Store s = begin(t);
    const tsp_OID chain = commit_root(s, chain_new(s, CELLS));
    tsp_setSavepoint(s, "then");
    cell_set_number(s, chain, -1);
    s = look_at(t, "then");
    CHECK_EQUAL(cell_number(s, tsp_getRoot(s)), 0);
    CHECK(tsp_statistic(s, tsp_Statistic_LOADED_OBJECTS) < MOST_LOADED);
    chain_check(s, tsp_getRoot(s), CELLS);
}

/* The places in the layer's objects, and ways to forge them. */
enum { SAVEPOINTS_ROOT = 2, NEWEST = 2, NAME = 0, OLDER = 1, LOG = 4, LENGTH = 6 };
enum { NEXT = 0, OBJECT = 1, PAGE = 2, DATA = 3, SIZE = 3, FORMAT = 4 };
enum { FORGERIES_OF_THE_LIST = 9, FORGERIES = 15 };

static void forge(tsp_Store s, int kind) {
    const tsp_OID point = tsp_getWord(s, tsp_getWord(s, tsp_getRoot(s), SAVEPOINTS_ROOT), NEWEST),
                  page = tsp_getWord(s, point, LOG), header = tsp_getWord(s, page, NEXT);
    const tsp_Word huge = TSP_IMMEDIATE(tsp_MAX_OBJECT_BYTES / 8);
    const struct {
        tsp_Word oid, index, word;
    } forgeries[FORGERIES] = {{point, OLDER, point},
                              {point, NAME, point},
                              {point, LENGTH, huge},
                              {point, LENGTH, TSP_IMMEDIATE(1)},
                              {point, LOG, tsp_getWord(s, page, OBJECT)},
                              {page, NEXT, page},
                              {page, NEXT, tsp_NIL},
                              {page, PAGE, TSP_IMMEDIATE(-1)},
                              {page, OBJECT, tsp_NIL},
                              {page, DATA, tsp_getWord(s, point, NAME)},
                              {page, DATA, tsp_newArray(s, WORD, 1)},
                              {header, SIZE, huge},
                              {header, SIZE, page},
                              {header, FORMAT, TSP_IMMEDIATE(TAGGED)},
                              {header, FORMAT, TSP_IMMEDIATE(BYTE)}};
    tsp_setWord(s, forgeries[kind].oid, forgeries[kind].index, forgeries[kind].word);
}

static void a_forged_log_is_damage(Trial *t) {
    tsp_Error error;
    intercept_skip_syncs();
    for (int kind = 0; kind < FORGERIES; kind++) {
        tsp_Store s = begin(t);
        trial_set_context(t, "forgery %d", kind);
        tsp_setRoot(s, tsp_newArray(s, WORD, 200));
        tsp_setSavepoint(s, "then");
        tsp_setSavepoint(s, "later");
        tsp_setMeta(s, tsp_getRoot(s), TSP_IMMEDIATE(1));
        tsp_setWord(s, tsp_getRoot(s), 0, 1);
        CHECK(tsp_suspendLayers(s));
        forge(s, kind);
        CHECK(tsp_resumeLayers(s) && tsp_prepareAndCommit(s));
        trial_close(t);
        if (kind < FORGERIES_OF_THE_LIST) {
            CHECK_ERROR(error, CORRUPT, tsp_openStore(uri_at(t, "then"), &error));
            continue;
        }
        s = look_at(t, "then");
        CHECK_FAILS(s, CORRUPT, tsp_getWord(s, tsp_getRoot(s), 0));
        CHECK_EQUAL(tsp_check(s, NULL), 1);
    }
}

static tsp_Word discard(void *handle, tsp_Byte *bytes, tsp_Word size) {
    (void)handle, (void)bytes;
    return size;
}

/* A server's client library that runs out of memory may rightly end its handle. */
static void allocation_fails_in_a_view(Trial *t) {
    const char *uri = uri_at(t, "then");
    tsp_Error error;
    change_rights_and_metas(begin(t));
    Tape expected = tape_of_store(look_at(t, "then"));
    trial_close(t);
    for (bool has_failed = true; has_failed; t->verdict->fault_points++) {
        intercept_memory(t->verdict->fault_points, false);
        tsp_Store s = tsp_openStore(uri, &error);
        if (s) {
            tsp_setFailureHandler(s, NULL);
            tsp_externStore(s, NULL, discard);
            error = tsp_lastError(s) ? *tsp_lastError(s) : (tsp_Error){0};
        }
        has_failed = intercept_memory_end();
        CHECK(error.code == tsp_Failure_NONE || has_failed);
        if (s) {
            tsp_clearError(s);
            Tape actual = tape_of_store(s);
            CHECK(tape_equals(&actual, &expected));
            tape_free(&actual);
        }
        tsp_closeStore(s);
    }
    tape_free(&expected);
}

const Scenario past_scenarios[] = {
    SCENARIO(each_savepoint_shows_its_own_state, DURABLE),
    SCENARIO(headers_and_large_objects_are_as_they_were, DURABLE),
    SCENARIO(a_view_changes_nothing, DURABLE),
    SCENARIO(an_unknown_name_is_answered_with_the_known_ones, DURABLE),
    SCENARIO(rights_are_as_they_are_now, DURABLE),
    SCENARIO(a_copy_has_the_old_data_the_new_rights_and_no_savepoints, DURABLE),
    SCENARIO(other_layers_go_back_unless_they_could_hide_rights, DURABLE),
    SCENARIO(a_check_counts_the_whole_store_and_a_view_has_no_orphans, DURABLE),
    SCENARIO(a_rollback_brings_new_rights_to_the_same_past, SNAPSHOTS),
    SCENARIO(a_rollback_follows_the_name_until_it_is_gone, SNAPSHOTS),
    SCENARIO(a_log_that_writers_have_merged_is_read_whole, MANY_WRITERS),
    SCENARIO(opening_does_not_read_the_store, DURABLE),
    SCENARIO(a_forged_log_is_damage, DURABLE),
    SCENARIO_UNLESS(allocation_fails_in_a_view, DURABLE, MANY_WRITERS),
    END_OF_SCENARIOS};
