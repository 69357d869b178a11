/* Failure handlers, pending errors and compound calls. */
#include "conformance/graphs.h"

#include <setjmp.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

enum { CHILD_SECONDS = 60 };

static void ignore_failure(tsp_Store s, tsp_Failure failure) {
    (void)s, (void)failure;
}

static int message_pipe[2];

static void misuse_with_handler(Trial *t) {
    tsp_Store s = tsp_createStore(trial_uri(t, t->data ? "returns" : "default", ""), tsp_NIL, NULL);
    CHECK(tsp_getFailureHandler(s) == tsp_defaultFailureHandler);
    dup2(message_pipe[1], STDERR_FILENO);
    if (t->data)
        tsp_setFailureHandler(s, ignore_failure);
    tsp_getWord(s, tsp_newArray(s, WORD, 1), 5);
}

static void open_nothing(Trial *t) {
    dup2(message_pipe[1], STDERR_FILENO);
    tsp_openStore(trial_uri(t, "absent", ""), NULL);
}

static void check_ends_saying(Trial *t, void (*body)(Trial *), const char *cause) {
    char message[600] = "";
    CHECK(pipe(message_pipe) == 0);
    const Ending ending = trial_wait(trial_spawn(t, body, CHILD_SECONDS));
    close(message_pipe[1]);
    CHECK(ending.signal == 0 && ending.status != 0);
    CHECK(read(message_pipe[0], message, sizeof message - 1) > 0 && strstr(message, cause));
    close(message_pipe[0]);
}

static void the_default_handler_prints_and_ends_the_process(Trial *t) {
    trial_close(t);
    trial_uri(t, "default", "");
    check_ends_saying(t, misuse_with_handler, "out of range");
    check_ends_saying(t, open_nothing, "NOT_FOUND");
}

static void a_handler_that_returns_ends_the_process(Trial *t) {
    trial_close(t);
    trial_uri(t, "returns", "");
    t->data = t;
    check_ends_saying(t, misuse_with_handler, "out of range");
}

static jmp_buf landing;

static void jump(tsp_Store s, tsp_Failure failure) {
    CHECK(tsp_lastError(s)->code == failure && strstr(tsp_lastError(s)->message, ": "));
    longjmp(landing, 1);
}

static void fail_in_some_way(tsp_Store s, int way, Tape *tape) {
    if (way == 0)
        tsp_getWord(s, tsp_getRoot(s), 9);
    if (way == 1)
        tsp_commit(s);
    if (way == 2)
        tape_intern(tape, s);
    if (way == 3)
        tsp_extern(s, tsp_getRoot(s), tape, tape_write);
    tape->taken = 0;
    if (way == 4)
        tsp_internRoot(s, tape, tape_read);
}

static void a_handler_may_longjmp(Trial *t) {
    static Tape tape;
    static int way;
    const tsp_FailureHandler before = tsp_getFailureHandler(t->s);
    tape = tape_of(t->s, commit_root(t->s, chain_new(t->s, 20000)));
    tape.limit = tape.bytes.count -= 9;
    tsp_setFailureHandler(t->s, jump);
    for (way = 0; way < 5; way++) {
        if (setjmp(landing) == 0) {
            fail_in_some_way(t->s, way, &tape);
            FAIL("call %d did not fail", way);
        }
    }
    CHECK(tsp_getFailureHandler(t->s) == jump);
    tsp_setFailureHandler(t->s, before);
    chain_check(t->s, tsp_getRoot(t->s), 20000);
    commit_root(t->s, tsp_NIL);
    CHECK(!tsp_lastError(t->s));
    tape_free(&tape);
}

static void an_ignored_error_cannot_be_committed(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID cell = commit_root(s, cell_new(s, 1, tsp_NIL));
    tsp_setFailureHandler(s, NULL);
    CHECK(!tsp_getFailureHandler(s) && !tsp_lastError(s));
    cell_set_number(s, cell, 2);
    CHECK_EQUAL(tsp_getWord(s, cell, 7), 0);
    CHECK_EQUAL(cell_number(s, cell), 2);
    CHECK(!tsp_prepareCommit(s) && !tsp_commit(s) && !tsp_prepareAndCommit(s));
    CHECK(strstr(tsp_lastError(s)->message, "out of range"));
    tsp_clearError(s);
    CHECK(!tsp_lastError(s) && tsp_prepareCommit(s));
    CHECK(tsp_getRoot(s) == 0 && !tsp_commit(s));
    tsp_clearError(s);
    CHECK(tsp_commit(s));
    CHECK(tsp_newArray(s, BYTE, 1) == 0 && !tsp_openRead(s, tsp_NIL) && tsp_lastError(s));
    tsp_rollback(s);
    CHECK(!tsp_lastError(s) && tsp_prepareAndCommit(s));
    CHECK_EQUAL(cell_number(s, cell), 2);
}

static void a_failed_compound_call_changes_nothing(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID stored = commit_root(s, chain_new(s, 2)), older = chain_new(s, 2);
    Tape before = tape_of(s, cell_new(s, 0, older));
    tsp_enter(s);
    const tsp_OID inner = chain_new(s, 5);
    for (tsp_OID oid = stored; oid != tsp_NIL; oid = oid == stored ? older : tsp_NIL) {
        tsp_setWord(s, oid, LINK, inner);
        tsp_resize(s, oid, 1);
        tsp_resize(s, oid, 7);
        tsp_setMeta(s, oid, inner);
        tsp_setFormat(s, oid, TAGGED | 4);
        tsp_setImmutable(s, oid);
    }
    tsp_setRoot(s, inner);
    CHECK(tsp_openRead(s, inner) && !tsp_lastError(s));
    tsp_enter(s);
    tsp_fail(s, tsp_Failure_DENIED, "reason %d", 1);
    CHECK(!tsp_leave(s) && !tsp_prepareAndCommit(s));
    tsp_clearError(s);
    CHECK_FAILS_SAYING(s, DENIED, "reason 1", tsp_leave(s));
    CHECK_FAILS(s, ERROR, tsp_leave(s));
    CHECK_FAILS(s, ERROR, tsp_nSlots(s, inner));
    CHECK_EQUAL(tsp_getRoot(s), stored);
    Tape after[] = {tape_of(s, cell_new(s, 0, older)), tape_of(s, cell_new(s, 0, stored))};
    CHECK(tape_equals(&before, &after[0]) && tape_equals(&before, &after[1]));
    CHECK(tsp_prepareAndCommit(s));
    tape_free(&before);
    tape_free(&after[0]);
    tape_free(&after[1]);
}

static tsp_Bool cancel(tsp_Store s, const char *task, tsp_Word done) {
    (void)s;
    CHECK(*task && done > 0);
    return tsp_FALSE;
}

static void long_work_can_be_cancelled(Trial *t) {
    tsp_Store s = t->s;
    Tape tape = tape_of(s, commit_root(s, chain_new(s, 40000))), unfinished = {0};
    tsp_setProgressHandler(s, cancel);
    CHECK_FAILS(s, CANCELLED, tsp_gc(s));
    CHECK_FAILS(s, CANCELLED, tsp_check(s, NULL));
    CHECK_FAILS(s, CANCELLED, tsp_extern(s, tsp_getRoot(s), &unfinished, tape_write));
    CHECK_FAILS(s, CANCELLED, tape_intern(&tape, s));
    tsp_setProgressHandler(s, NULL);
    chain_check(s, tsp_getRoot(s), 40000);
    tape_free(&tape);
    tape_free(&unfinished);
}

static void a_commit_with_no_room_fails_and_loses_nothing(Trial *t) {
    tsp_Store s = t->s;
    struct rlimit limit;
    const tsp_OID chain = commit_root(s, chain_new(s, 50));
    CHECK(getrlimit(RLIMIT_FSIZE, &limit) == 0 && signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){1 << 20, limit.rlim_max}) == 0);
    tsp_setMeta(s, chain, pattern_new(s, 3 << 20, 1));
    if (trial_has(t, TWO_PHASE)) {
        CHECK(!tsp_prepareCommit(s) && tsp_lastError(s)->code == tsp_Failure_STORE_FULL);
        CHECK(pattern_matches(s, tsp_getMeta(s, chain), 3 << 20, 1));
    } else {
        CHECK(tsp_prepareCommit(s));
        CHECK_FAILS_SAYING(s, COMMIT, "rolled back", tsp_commit(s));
        CHECK_EQUAL(tsp_getMeta(s, chain), tsp_NIL);
        tsp_setMeta(s, chain, pattern_new(s, 3 << 20, 1));
    }
    CHECK(setrlimit(RLIMIT_FSIZE, &limit) == 0 && tsp_prepareAndCommit(s));
    s = trial_reopen(t, "");
    chain_check(s, tsp_getRoot(s), 50);
    CHECK(pattern_matches(s, tsp_getMeta(s, tsp_getRoot(s)), 3 << 20, 1));
}

const Scenario failure_scenarios[] = {
    SCENARIO(the_default_handler_prints_and_ends_the_process, ANY),
    SCENARIO(a_handler_that_returns_ends_the_process, ANY),
    SCENARIO(a_handler_may_longjmp, ANY),
    SCENARIO(an_ignored_error_cannot_be_committed, ANY),
    SCENARIO(a_failed_compound_call_changes_nothing, ANY),
    SCENARIO(long_work_can_be_cancelled, ANY),
    SCENARIO(a_commit_with_no_room_fails_and_loses_nothing, FILES),
    END_OF_SCENARIOS};
