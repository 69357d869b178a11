/* The access layer. */
#include "conformance/graphs.h"

#include <inttypes.h>
#include <stdio.h>
#include <tsp/acl.h>
#include <tsp/layer.h>
#include <tsp/savepoint.h>
#include <tsp/value.h>

enum {
    READ = tsp_Right_READ,
    WRITE = tsp_Right_WRITE,
    GRANT = tsp_Right_GRANT,
    ROOT = tsp_Right_ROOT,
    SAVEPOINT = tsp_Right_SAVEPOINT,
    ADMINISTRATOR = 64
};

static tsp_Store begin(Trial *t) {
    return trial_recreate(t, trial_layer_option(t, "acl"));
}

static bool can_read(tsp_Store s, const char *principal, tsp_OID oid) {
    const tsp_FailureHandler handler = tsp_getFailureHandler(s);
    tsp_setPrincipal(s, principal);
    tsp_setFailureHandler(s, NULL);
    tsp_nSlots(s, oid);
    tsp_nSlots(s, oid);
    const bool can = !tsp_lastError(s);
    CHECK(can || tsp_lastError(s)->code == tsp_Failure_DENIED);
    tsp_clearError(s);
    tsp_setFailureHandler(s, handler);
    return can;
}

/* `words` and `bytes` belong to another principal, and the other two to the caller. */
typedef struct {
    tsp_Store s;
    tsp_OID words, bytes, own_words, own_bytes;
    tsp_Word word;
    tsp_Byte byte;
    Tape tape;
} Scene;

static void ignore_access(tsp_Store s, const char *principal, unsigned rights) {
    (void)s, (void)principal, (void)rights;
}

static void ignore_group(tsp_Store s, const char *group, const char *member) {
    (void)s, (void)group, (void)member;
}

static void ignore_name(tsp_Store s, const char *name) {
    (void)s, (void)name;
}

static void close_if(const Scene *c, const void *slots) {
    if (slots)
        tsp_close(c->s, c->words);
}

/* Each row has a name, the rights that it needs on the object and on the store, and the call. */
#define OPERATIONS(X)                                                                              \
    X(get_root, 0, 0, tsp_getRoot(c->s))                                                           \
    X(create, 0, 0, tsp_newArrayInit(c->s, TAGGED, 1, c->words))                                   \
    X(get_word, READ, 0, tsp_getWord(c->s, c->words, 0))                                           \
    X(get_byte, READ, 0, tsp_getByte(c->s, c->bytes, 0))                                           \
    X(get_words, READ, 0, tsp_getWords(c->s, 1, c->words, 0, &c->word))                            \
    X(get_bytes, READ, 0, tsp_getBytes(c->s, 1, c->bytes, 0, &c->byte))                            \
    X(get_size, READ, 0, tsp_nSlots(c->s, c->words))                                               \
    X(get_format, READ, 0, tsp_getFormat(c->s, c->words))                                          \
    X(get_immutable, READ, 0, tsp_isImmutable(c->s, c->words))                                     \
    X(get_meta, READ, 0, tsp_getMeta(c->s, c->words))                                              \
    X(open_read, READ, 0, close_if(c, tsp_openRead(c->s, c->words)))                               \
    X(open_locked, READ, 0, close_if(c, tsp_openReadLock(c->s, c->words)))                         \
    X(move_words_out, READ, 0, tsp_moveWords(c->s, 1, c->words, 0, c->own_words, 0))               \
    X(move_bytes_out, READ, 0, tsp_moveBytes(c->s, 1, c->bytes, 0, c->own_bytes, 0))               \
    X(extern_it, READ, 0, tsp_extern(c->s, c->words, &c->tape, tape_write))                        \
    X(extern_through_own, READ, 0, tsp_extern(c->s, c->own_words, &c->tape, tape_write))           \
    X(set_word, WRITE, 0, tsp_setWord(c->s, c->words, 0, 2))                                       \
    X(set_byte, WRITE, 0, tsp_setByte(c->s, c->bytes, 0, 2))                                       \
    X(set_words, WRITE, 0, tsp_setWords(c->s, 1, c->words, 0, &c->word))                           \
    X(set_bytes, WRITE, 0, tsp_setBytes(c->s, 1, c->bytes, 0, &c->byte))                           \
    X(move_words_in, WRITE, 0, tsp_moveWords(c->s, 1, c->own_words, 0, c->words, 0))               \
    X(move_bytes_in, WRITE, 0, tsp_moveBytes(c->s, 1, c->own_bytes, 0, c->bytes, 0))               \
    X(resize, WRITE, 0, tsp_resize(c->s, c->words, 7))                                             \
    X(set_format, WRITE, 0, tsp_setFormat(c->s, c->words, TAGGED | 1 << tsp_Format_CLIENT_SHIFT))  \
    X(set_immutable, WRITE, 0, tsp_setImmutable(c->s, c->words))                                   \
    X(set_meta, WRITE, 0, tsp_setMeta(c->s, c->words, 2))                                          \
    X(move_within, READ | WRITE, 0, tsp_moveWords(c->s, 1, c->words, 0, c->words, 1))              \
    X(open_write, READ | WRITE, 0, close_if(c, tsp_openReadWriteLock(c->s, c->words)))             \
    X(grant, GRANT, 0, tsp_grant(c->s, c->words, "eve", READ))                                     \
    X(revoke, GRANT, 0, tsp_revoke(c->s, c->words, "eve", READ))                                   \
    X(list_access, GRANT, 0, tsp_listAccess(c->s, c->words, ignore_access))                        \
    X(grant_default, 0, GRANT, tsp_grant(c->s, tsp_NIL, "eve", READ))                              \
    X(join_group, 0, GRANT, tsp_addToGroup(c->s, "staff", "bob"))                                  \
    X(leave_group, 0, GRANT, tsp_removeFromGroup(c->s, "staff", "eve"))                            \
    X(list_groups, 0, GRANT, tsp_listGroups(c->s, ignore_group))                                   \
    X(set_root, 0, ROOT, tsp_setRoot(c->s, c->own_words))                                          \
    X(set_savepoint, 0, SAVEPOINT, tsp_setSavepoint(c->s, "other"))                                \
    X(roll_back, 0, SAVEPOINT, tsp_rollbackToSavepoint(c->s, "start"))                             \
    X(release, 0, SAVEPOINT, tsp_releaseSavepoint(c->s, "start"))                                  \
    X(list_savepoints, 0, SAVEPOINT, tsp_listSavepoints(c->s, ignore_name))                        \
    X(ask_about_another, GRANT, 0, tsp_builtinPolicy(c->s, "eve", READ, c->words))                 \
    X(find_orphans, 0, ADMINISTRATOR, tsp_findOrphans(c->s))                                       \
    X(extern_store, 0, ADMINISTRATOR, tsp_externStore(c->s, &c->tape, tape_write))

#define DEFINE(name, on_object, on_store, call)                                                    \
    static void try_##name(Scene *c) {                                                             \
        (void)(call);                                                                              \
    }
OPERATIONS(DEFINE)

#define ROW(name, on_object, on_store, call) {#name, on_object, on_store, try_##name},
static const struct {
    const char *name;
    unsigned on_object, on_store;
    void (*run)(Scene *c);
} operations[] = {OPERATIONS(ROW)};

static Tape whole_store(tsp_Store s) {
    Tape tape = {0};
    tsp_setPrincipal(s, NULL);
    tsp_externStore(s, &tape, tape_write);
    return tape;
}

static void try_with(Scene *c, size_t row, unsigned on_object, unsigned on_store) {
    tsp_Store s = c->s;
    tsp_grant(s, c->words, "bob", on_object);
    tsp_grant(s, c->bytes, "bob", on_object);
    tsp_grant(s, tsp_NIL, "bob", on_store);
    Tape before = whole_store(s);
    tsp_nSlots(s, c->words); /* the administrator's reads must clear nothing for others */
    tsp_setPrincipal(s, "bob");
    if ((operations[row].on_object & ~on_object) || (operations[row].on_store & ~on_store)) {
        CHECK_FAILS_SAYING(s, DENIED, "\"bob\"", operations[row].run(c));
        Tape after = whole_store(s);
        CHECK(tape_equals(&before, &after));
        tape_free(&after);
    } else {
        operations[row].run(c);
    }
    tape_free(&before);
    tsp_setPrincipal(s, NULL);
    tsp_rollback(s);
}

static void every_operation_against_every_right(Trial *t) {
    tsp_Store s = trial_recreate(t, "layers=savepoint,acl");
    Scene c = {s, .word = 2, .byte = 2};
    const tsp_OID root = tsp_newArray(s, TAGGED, 4);
    tsp_setRoot(s, root);
    tsp_setPrincipal(s, "alice");
    c.words = tsp_newArrayInit(s, TAGGED, 2, 8);
    c.bytes = tsp_newByteArray(s, BYTE, 2);
    tsp_setPrincipal(s, "bob");
    c.own_words = tsp_newArrayInit(s, TAGGED, 2, c.words);
    c.own_bytes = tsp_newByteArrayInit(s, BYTE, 2, 1);
    tsp_setPrincipal(s, NULL);
    tsp_setWords(s, 4, root, 0, (tsp_Word[]){c.words, c.bytes, c.own_words, c.own_bytes});
    tsp_setSavepoint(s, "start");
    CHECK(tsp_prepareAndCommit(s));
    for (size_t row = 0; row < COUNT_OF(operations); row++) {
        for (unsigned rights = 0; rights < 2 * SAVEPOINT; rights++) {
            const unsigned on_object = rights & (READ | WRITE | GRANT);
            trial_set_context(t, "%s with the rights %#x", operations[row].name, rights);
            try_with(&c, row, on_object, rights & ~on_object);
            try_with(&c, row, 0, rights);
        }
    }
    tape_free(&c.tape);
}

static void owners_groups_everyone_and_the_default(Trial *t) {
    tsp_Store s = begin(t);
    char refusal[128];
    tsp_setPrincipal(s, "alice");
    const tsp_OID a = cell_new(s, 1, tsp_NIL), b = cell_new(s, 2, a);
    CHECK(can_read(s, "alice", a) && can_read(s, NULL, a) && !can_read(s, "bob", a));
    snprintf(refusal, sizeof refusal, "\"bob\" lacks the right write on object %#" PRIx64, a);
    CHECK_FAILS_SAYING(s, DENIED, refusal, tsp_resize(s, a, 0));
    tsp_setPrincipal(s, NULL);
    tsp_grant(s, a, "staff", READ);
    tsp_addToGroup(s, "staff", "bob");
    CHECK(can_read(s, "bob", a) && !can_read(s, "bob", b) && !can_read(s, "eve", a));
    tsp_setPrincipal(s, NULL);
    tsp_removeFromGroup(s, "staff", "bob");
    tsp_grant(s, tsp_NIL, "*", READ);
    CHECK(!can_read(s, "bob", a) && can_read(s, "eve", b));
    tsp_setPrincipal(s, "alice");
    tsp_setImmutable(s, a);
    tsp_grant(s, a, "*", READ);
    tsp_revoke(s, b, "*", READ);
    tsp_setMeta(s, b, a);
    CHECK(can_read(s, "eve", a) && !can_read(s, "eve", b) && can_read(s, "alice", b));
    CHECK(tsp_isImmutable(s, a) && tsp_getMeta(s, a) == tsp_NIL && tsp_getMeta(s, b) == a);
}

static void guessed_oids_reach_nothing(Trial *t) {
    tsp_Store s = begin(t);
    tsp_setPrincipal(s, "alice");
    const tsp_OID secret = cell_new(s, 1, tsp_NIL);
    tsp_grant(s, secret, "bob", GRANT);
    tsp_setPrincipal(s, "eve");
    const tsp_OID own = cell_new(s, 2, tsp_NIL);
    tsp_setPrincipal(s, NULL);
    commit_root(s, own);
    tsp_setPrincipal(s, "eve");
    Tape tape = {0};
    for (tsp_OID guess = own > 200 ? own - 200 : 1; guess < own + 20; guess += 2) {

        if (guess == secret)
            CHECK_FAILS(s, DENIED, tsp_getWord(s, guess, 0));
        if (guess == secret || guess == own)
            continue;
        for (int as_administrator = 0; as_administrator < 2; as_administrator++) {
            tsp_setPrincipal(s, as_administrator ? NULL : "eve");
            CHECK_FAILS(s, ERROR, tsp_nSlots(s, guess));
            CHECK_FAILS(s, ERROR, tsp_openRead(s, guess));
            CHECK_FAILS(s, ERROR, tsp_setWord(s, guess, 0, 2));
            tsp_setWord(s, own, LINK, guess);
            CHECK_FAILS_SAYING(s, ERROR, "names no object", tsp_prepareCommit(s));
            CHECK_FAILS(s, ERROR, tsp_extern(s, own, &tape, tape_write));
            CHECK_FAILS(s, ERROR, tsp_setMeta(s, own, guess));
            CHECK_FAILS(s, ERROR, tsp_moveWords(s, 1, guess, 0, own, 0));
            CHECK_FAILS(s, ERROR, tsp_grant(s, guess, "eve", READ));
        }
        tsp_setPrincipal(s, "eve");
    }
    tape_free(&tape);
    CHECK_FAILS(s, DENIED, tsp_suspendLayers(s));
}

static void interned_objects_belong_to_the_caller(Trial *t) {
    tsp_Store s = begin(t);
    Tape plain = tape_of(s, chain_new(s, 3)), layered = whole_store(s);
    tsp_setPrincipal(s, "alice");
    const tsp_OID copy = tape_intern(&plain, s);
    chain_check(s, copy, 3);
    CHECK(!can_read(s, "bob", copy));
    plain.taken = 0;
    CHECK_FAILS(s, DENIED, tsp_internRoot(s, &plain, tape_read));
    CHECK_FAILS(s, DENIED, tsp_internRoot(s, &layered, tape_read));
    tape_free(&plain);
    tape_free(&layered);
}

static void lists_commit_roll_back_and_die_with_their_objects(Trial *t) {
    tsp_Store s = begin(t);
    CHECK(tsp_prepareAndCommit(s));
    const tsp_Word empty = stored_objects(s);
    tsp_grant(s, commit_root(s, cell_new(s, 1, tsp_NIL)), "bob", READ);
    CHECK(can_read(s, "bob", tsp_getRoot(s)));
    tsp_rollback(s);
    CHECK(!can_read(s, "bob", tsp_getRoot(s)));
    tsp_setPrincipal(s, NULL);
    tsp_grant(s, tsp_getRoot(s), "bob", READ);
    CHECK(tsp_prepareAndCommit(s) && tsp_compact(s));
    s = trial_reopen(t, trial_layer_option(t, "acl"));
    CHECK(can_read(s, "bob", tsp_getRoot(s)) && !can_read(s, "eve", tsp_getRoot(s)));
    tsp_setPrincipal(s, NULL);
    commit_root(s, tsp_NIL);
    tsp_gc(s);
    CHECK_EQUAL(stored_objects(s), empty);
}

static void a_savepoint_restores_lists(Trial *t) {
    tsp_Store s = trial_recreate(t, "layers=acl,savepoint");
    const tsp_OID cell = commit_root(s, cell_new(s, 1, tsp_NIL));
    tsp_setImmutable(s, cell);
    tsp_grant(s, cell, "bob", READ);
    tsp_setSavepoint(s, "start");
    tsp_revoke(s, cell, "bob", READ);
    tsp_grant(s, cell, "staff", READ);
    tsp_addToGroup(s, "staff", "eve");
    CHECK(!can_read(s, "bob", cell) && can_read(s, "eve", cell));
    tsp_setPrincipal(s, NULL);
    tsp_rollbackToSavepoint(s, "start");
    CHECK(tsp_isImmutable(s, cell) && can_read(s, "bob", cell));
    tsp_setPrincipal(s, NULL);
    tsp_grant(s, cell, "staff", READ);
    CHECK(!can_read(s, "eve", cell));
}

static void ownership_survives_both_kinds_of_rollback(Trial *t) {
    tsp_Store s = trial_recreate(t, "layers=savepoint,acl");
    tsp_grant(s, tsp_NIL, "bob", SAVEPOINT);
    tsp_setSavepoint(s, "start");
    CHECK(tsp_prepareAndCommit(s));
    tsp_setPrincipal(s, "bob");
    tsp_rollbackToSavepoint(s, "start");
    tsp_rollback(s);
    cell_new(s, 1, tsp_NIL);
    tsp_rollbackToSavepoint(s, "start");
    CHECK_EQUAL(cell_number(s, cell_new(s, 2, tsp_NIL)), 2);
}

/* Cells with even numbers are public, and only alice makes objects. */
static tsp_Bool own_policy(tsp_Store s, const char *principal, unsigned right, tsp_OID oid) {
    if (right == tsp_Right_CREATE)
        return strcmp(principal, "alice") == 0;
    return (right == READ && cell_number(s, oid) % 2 == 0) ||
           tsp_builtinPolicy(s, principal, right, oid);
}

static void the_policy_can_be_replaced(Trial *t) {
    tsp_Store s = begin(t);
    const tsp_OID cell = commit_root(s, cell_new(s, 2, tsp_NIL));
    Tape tape = tape_of(s, cell);
    tsp_grant(s, cell, "bob", WRITE);
    tsp_setPolicy(s, own_policy);
    CHECK(can_read(s, "bob", cell));
    cell_set_number(s, cell, 3);
    CHECK_FAILS(s, DENIED, tsp_nSlots(s, cell));
    CHECK_FAILS_SAYING(s, DENIED, "create", tape_intern(&tape, s));
    cell_set_number(s, cell, 4);
    tsp_setPolicy(s, NULL);
    CHECK(!can_read(s, "bob", cell));
    tape_free(&tape);
}

static void add_many(tsp_Store s, void *map) {
    for (int64_t i = 0; i < 100; i++)
        tsp_mapPut(s, *(tsp_OID *)map, tsp_integerKey(i), tsp_newString(s, "new", 3));
}

static void new_parts_can_inherit_a_list(Trial *t) {
    tsp_Store s = begin(t);
    tsp_setPrincipal(s, "ann");
    tsp_OID map = tsp_newMap(s);
    const tsp_OID shared = tsp_newString(s, "old", 3);
    tsp_mapPut(s, map, tsp_valueKey(shared), shared);
    const tsp_OID parts = tsp_isolateParts(s, map);
    for (tsp_Word i = 0; i < tsp_nSlots(s, parts); i++)
        tsp_grant(s, tsp_getWord(s, parts, i), "bob", READ | WRITE);
    CHECK(!can_read(s, "bob", shared));
    tsp_inheritAccess(s, map, add_many, &map);
    const tsp_OID own = tsp_newArray(s, TAGGED, 0);
    CHECK(!can_read(s, "ann", own));
    Tape tape = tape_of(s, map); /* ann reads every part */
    tape_free(&tape);
    tsp_setPrincipal(s, "eve");
    CHECK_FAILS(s, DENIED, tsp_inheritAccess(s, map, add_many, &map));
}

static void make_cell(tsp_Store s, void *cell) {
    *(tsp_OID *)cell = cell_new(s, 7, tsp_NIL);
}

static void what_a_reader_inherits_outlasts_the_object_that_had_it(Trial *t) {
    tsp_Store s = begin(t);
    tsp_setPrincipal(s, "ann");
    const tsp_OID shared = cell_new(s, 0, tsp_NIL);
    tsp_grant(s, shared, "bob", READ);
    tsp_setPrincipal(s, NULL);
    commit_root(s, shared);
    tsp_Store reader = trial_open(t, trial_uri(t, "store", "mode=ro"));
    tsp_OID own;
    tsp_inheritAccess(reader, tsp_getRoot(reader), make_cell, &own);
    CHECK(tsp_prepareAndCommit(reader));
    commit_root(s, tsp_NIL);
    tsp_gc(s);
    tsp_rollback(reader);
    CHECK(can_read(reader, "ann", own) && can_read(reader, "bob", own));
    CHECK(!can_read(reader, "eve", own));
    tsp_closeStore(reader);
}

const Scenario acl_scenarios[] = {
    SCENARIO(what_a_reader_inherits_outlasts_the_object_that_had_it, SNAPSHOTS),
    SCENARIO(new_parts_can_inherit_a_list, ANY),
    SCENARIO(every_operation_against_every_right, ANY),
    SCENARIO(owners_groups_everyone_and_the_default, ANY),
    SCENARIO(guessed_oids_reach_nothing, ANY),
    SCENARIO(interned_objects_belong_to_the_caller, ANY),
    SCENARIO(lists_commit_roll_back_and_die_with_their_objects, ANY),
    SCENARIO(a_savepoint_restores_lists, ANY),
    SCENARIO(ownership_survives_both_kinds_of_rollback, ANY),
    SCENARIO(the_policy_can_be_replaced, ANY),
    END_OF_SCENARIOS};
