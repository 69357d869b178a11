/* Followers, with this backend as the source and as the replica. */
#include "conformance/ledger.h"
#include "conformance/replicas.h"
#include "support/text.h"

#include <signal.h>
#include <tsp/acl.h>
#include <tsp/savepoint.h>

enum { CELLS = 2000, SECONDS = 120 };

/* The source is of this backend if that can be one. */
static struct {
    const char *from, *to;
    tsp_Store writer;
} pair;

static void create_source(Trial *t, const char *options) {
    pair.to = trial_uri(t, "replica", "");
    pair.from = trial_uri(t, "source", options);
    if (!trial_has(t, SNAPSHOTS)) {
        char *uri =
            text_format("lmdb:%s/source?%s&%s", t->scratch.directory,
                        strstr(t->scratch.options, "layers=") ? t->scratch.options : "", options);
        CHECK(uri && array_push(&t->uris, uri));
        pair.from = uri;
    }
    pair.writer = trial_create(t, pair.from);
}

static void commit_version(unsigned version) {
    CHECK(ledger_write(pair.writer, version) && tsp_prepareAndCommit(pair.writer));
}

static tsp_Word follow_once(tsp_FollowerStatistic which) {
    tsp_Follower f = follower_new(pair.from, pair.to);
    follower_catch_up(f);
    const tsp_Word count = tsp_followerStatistic(f, which);
    tsp_closeFollower(f);
    return count;
}

static void check_refusal(tsp_Follower f, const char *cause) {
    tsp_Error error;
    CHECK_ERROR(error, EXISTS, tsp_catchUp(f, &error));
    if (!strstr(error.message, cause))
        FAIL("\"%s\" does not say \"%s\"", error.message, cause);
}

static void check_refusal_to_resume(const char *cause) {
    tsp_Follower f = follower_new(pair.from, pair.to);
    check_refusal(f, cause);
    tsp_closeFollower(f);
}

static void finish(Trial *t) {
    check_same_store(t, pair.from, pair.to);
    tsp_closeStore(pair.writer);
}

static void a_replica_can_be_read_as_it_follows(Trial *t) {
    create_source(t, "");
    tsp_Follower f = follower_new(pair.from, pair.to);
    follower_catch_up(f);
    tsp_Store reader = trial_open(t, trial_uri(t, "replica", "mode=ro"));
    static const unsigned versions[] = {0, 1, 2, FIRST_BULKY_VERSION, FIRST_BULKY_VERSION + 1, 3};
    for (size_t i = 1; i < COUNT_OF(versions); i++) {
        CHECK(!tsp_waitForSource(f, 0));
        commit_version(versions[i]);
        CHECK(tsp_waitForSource(f, 0));
        follower_catch_up(f);
        CHECK_EQUAL(ledger_read(reader), versions[i - 1]);
        CHECK(tsp_waitForCommit(reader, 0));
        tsp_rollback(reader);
        CHECK_EQUAL(ledger_read(reader), versions[i]);
    }
    tsp_closeStore(reader);
    tsp_closeFollower(f);
    finish(t);
}

static void a_replica_has_the_savepoints_and_access_lists(Trial *t) {
    if (strstr(t->scratch.options, "layers="))
        trial_skip("it has layers of its own");
    create_source(t, "layers=savepoint,acl");
    commit_version(1);
    follow_once(tsp_Following_UPDATES);
    tsp_setSavepoint(pair.writer, "one");
    tsp_grant(pair.writer, tsp_NIL, "bob", tsp_Right_READ);
    commit_version(2);
    follow_once(tsp_Following_UPDATES);
    tsp_Store view = trial_open(t, trial_uri(t, "replica", "at=one"));
    CHECK_EQUAL(ledger_read(view), 1);
    if (trial_has(t, SNAPSHOTS)) {
        commit_version(3);
        follow_once(tsp_Following_UPDATES);
    }
    tsp_rollback(view);
    CHECK_EQUAL(ledger_read(view), 1);
    CHECK_EQUAL(tsp_check(view, NULL), 0);
    tsp_closeStore(view);
    finish(t);
    tsp_Store s = trial_open(t, pair.to);
    CHECK(tsp_builtinPolicy(s, "bob", tsp_Right_READ, tsp_getRoot(s)));
    tsp_rollbackToSavepoint(s, "one");
    CHECK_EQUAL(ledger_read(s), 1);
    tsp_closeStore(s);
}

/* A cell at the head shifts all the others, so only the stored pairs can tell which are the same.
 */
static void a_follower_resumes_after_collections_on_both_sides(Trial *t) {
    create_source(t, "");
    tsp_Store s = pair.writer;
    commit_root(s, cell_new(s, 0, chain_new(s, CELLS)));
    CHECK(follow_once(tsp_Following_WRITTEN_OBJECTS) > CELLS);
    for (tsp_Value i = 0; i < 3; i++) {
        commit_root(s, cell_new(s, i, tsp_getWord(s, tsp_getRoot(s), LINK)));
        commit_root(s, cell_new(s, i, tsp_getRoot(s)));
        CHECK(tsp_compact(s) && tsp_compactStore(pair.to, NULL));
        CHECK(follow_once(tsp_Following_WRITTEN_OBJECTS) < 6);
    }
    CHECK_EQUAL(follow_once(tsp_Following_UPDATES), 0);
    finish(t);
}

/* A backend whose readers cannot rest may refuse to shrink or delete the source. */
static void a_follower_survives_what_happens_to_its_source(Trial *t) {
    tsp_Error error;
    create_source(t, "");
    commit_version(1);
    tsp_Follower f = follower_new(pair.from, pair.to);
    follower_catch_up(f);
    commit_version(2);
    tsp_setFailureHandler(pair.writer, NULL);
    CHECK(tsp_compact(pair.writer) || tsp_lastCause(pair.writer) == tsp_Failure_LOCKED);
    tsp_clearError(pair.writer);
    commit_version(3);
    CHECK(tsp_waitForSource(f, 0));
    follower_catch_up(f);
    tsp_closeStore(pair.writer);
    pair.writer = trial_open(t, pair.from);
    commit_version(4);
    follower_catch_up(f);
    tsp_closeStore(pair.writer);
    if (tsp_deleteStore(pair.from, &error))
        CHECK_ERROR(error, NOT_FOUND, tsp_catchUp(f, &error));
    else
        CHECK(error.code == tsp_Failure_LOCKED);
    tsp_closeFollower(f);
    tsp_Store s = trial_open(t, pair.to);
    CHECK_EQUAL(ledger_read(s), 4);
    tsp_closeStore(s);
}

static void garbage_that_comes_back_is_up_to_date(Trial *t) {
    create_source(t, "");
    tsp_Store s = pair.writer;
    const tsp_OID cell = commit_root(s, cell_new(s, 1, tsp_NIL));
    tsp_Follower f = follower_new(pair.from, pair.to);
    follower_catch_up(f);
    commit_root(s, tsp_NIL);
    follower_catch_up(f);
    tsp_setWord(s, cell, LINK, cell_new(s, 2, cell));
    CHECK(tsp_prepareAndCommit(s));
    follower_catch_up(f);
    commit_root(s, cell);
    follower_catch_up(f);
    tsp_closeFollower(f);
    finish(t);
}

static void a_replica_that_is_written_becomes_an_ordinary_store(Trial *t) {
    create_source(t, "");
    commit_root(pair.writer, chain_new(pair.writer, CELLS));
    follow_once(tsp_Following_UPDATES);
    tsp_Store s = trial_open(t, pair.to);
    CHECK(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    CHECK_EQUAL(follow_once(tsp_Following_UPDATES), 0);
    s = trial_open(t, pair.to);
    cell_set_number(s, tsp_getWord(s, tsp_getRoot(s), LINK), 1);
    CHECK(tsp_prepareAndCommit(s));
    CHECK(garbage_objects(s) > 0);
    tsp_gc(s);
    tsp_closeStore(s);
    check_refusal_to_resume("written to");
    finish(t);
}

static void a_writer_and_a_follower_of_one_replica_exclude_each_other(Trial *t) {
    create_source(t, "");
    commit_version(1);
    tsp_Follower f = follower_new(pair.from, pair.to), second = follower_new(pair.from, pair.to);
    follower_catch_up(second);
    follower_catch_up(f);
    tsp_Store s = trial_open(t, pair.to);
    commit_root(pair.writer, cell_new(pair.writer, 0, tsp_getRoot(pair.writer)));
    CHECK(ledger_write(s, 2));
    follower_catch_up(f);
    check_refusal(second, "another follower");
    CHECK_FAILS(s, CONFLICT, tsp_prepareAndCommit(s));
    tsp_rollback(s);
    cell_set_number(s, tsp_getRoot(s), 0);
    CHECK(tsp_prepareAndCommit(s));
    check_refusal(f, "written to");
    tsp_closeStore(s);
    tsp_closeFollower(second);
    tsp_closeFollower(f);
    finish(t);
}

static void a_source_that_was_replaced_is_refused(Trial *t) {
    create_source(t, "");
    commit_root(pair.writer, chain_new(pair.writer, 10));
    follow_once(tsp_Following_UPDATES);
    Tape before = tape_of_store(t, pair.to);
    tsp_closeStore(pair.writer);
    CHECK(tsp_deleteStore(pair.from, NULL));
    pair.writer = trial_create(t, pair.from);
    for (unsigned version = 1; version < 5; version++)
        commit_version(version);
    check_refusal_to_resume("replaced");
    Tape after = tape_of_store(t, pair.to);
    CHECK(tape_equals(&before, &after));
    tape_free(&before);
    tape_free(&after);
    if (!trial_has(t, DRAFTS))
        CHECK(tsp_deleteStore(pair.to, NULL));
    tsp_Follower f = tsp_newFollower(pair.from, pair.to, tsp_TRUE, NULL);
    follower_catch_up(f);
    tsp_closeFollower(f);
    finish(t);
}

/* These are more than a piece of 16 MiB, and the progress handler is called every 4,096. */
enum { PARTS = 9000, PART_BYTES = 2100, PARTS_TO_DIE_AT = 8192 };

static tsp_Bool die_while_copying(void *context, const char *task, tsp_Word done) {
    (void)context;
    if (strcmp(task, "copying") == 0 && done == PARTS_TO_DIE_AT)
        raise(SIGKILL);
    return tsp_TRUE;
}

static void follow_and_die(Trial *t) {
    tsp_Follower f = follower_new(pair.from, pair.to);
    (void)t;
    tsp_setFollowerProgress(f, die_while_copying, NULL);
    follower_catch_up(f);
}

static void commit_parts(unsigned seed) {
    tsp_Store s = pair.writer;
    const tsp_OID parts = tsp_newArray(s, TAGGED, PARTS);
    for (tsp_Word i = 0; i < PARTS; i++)
        tsp_setWord(s, parts, i, tsp_newByteArrayInit(s, BYTE, PART_BYTES, (tsp_Byte)(i + seed)));
    commit_root(s, parts);
}

/* A server may take a moment to see that the follower has gone. */
static void a_follower_that_is_killed_in_a_large_copy_keeps_its_work(Trial *t) {
    tsp_Error error;
    create_source(t, "");
    pair.to = trial_uri(t, "replica", "timeout=20000");
    commit_parts(0);
    CHECK_EQUAL(trial_wait(trial_spawn(t, follow_and_die, SECONDS)).signal, SIGKILL);
    CHECK_ERROR(error, NOT_FOUND, tsp_openStore(pair.to, &error));
    tsp_setByte(pair.writer, tsp_getWord(pair.writer, tsp_getRoot(pair.writer), 5), 0, 99);
    CHECK(tsp_prepareAndCommit(pair.writer));
    CHECK(follow_once(tsp_Following_WRITTEN_OBJECTS) < PARTS / 4);
    Tape before = tape_of_store(t, pair.from);
    commit_parts(1);
    CHECK_EQUAL(trial_wait(trial_spawn(t, follow_and_die, SECONDS)).signal, SIGKILL);
    Tape after = tape_of_store(t, pair.to);
    CHECK(tape_equals(&before, &after));
    tape_free(&before);
    tape_free(&after);
    CHECK(follow_once(tsp_Following_WRITTEN_OBJECTS) < PARTS / 4);
    finish(t);
}

static tsp_Bool note_copied(void *most, const char *task, tsp_Word done) {
    if (strcmp(task, "copying") == 0)
        *(tsp_Word *)most = done;
    return tsp_TRUE;
}

/* Changing all in place would hold all in memory. The backend must say which have changed. */
static void many_large_objects_that_change_are_copied_anew(Trial *t) {
    tsp_Word copied = 0;
    create_source(t, "sync=off");
    const tsp_OID parts = tsp_newArray(pair.writer, TAGGED, PARTS);
    for (tsp_Word i = 0; i < PARTS; i++)
        tsp_setWord(pair.writer, parts, i,
                    tsp_newByteArray(pair.writer, BYTE, 2 * (tsp_Word)PART_BYTES));
    commit_root(pair.writer, parts);
    tsp_Follower f = follower_new(pair.from, pair.to);
    follower_catch_up(f);
    tsp_setByte(pair.writer, tsp_getWord(pair.writer, parts, 0), 0, 2);
    CHECK(tsp_prepareAndCommit(pair.writer));
    follower_catch_up(f);
    const bool is_told = tsp_followerStatistic(f, tsp_Following_COMPARED_OBJECTS) < PARTS;
    for (tsp_Word i = 0; i < PARTS; i++)
        tsp_setByte(pair.writer, tsp_getWord(pair.writer, parts, i), 0, 1);
    CHECK(tsp_prepareAndCommit(pair.writer));
    tsp_setFollowerProgress(f, note_copied, &copied);
    follower_catch_up(f);
    tsp_closeFollower(f);
    CHECK_EQUAL(copied > 0, is_told);
    finish(t);
}

static void a_source_without_snapshots_is_refused(Trial *t) {
    tsp_Error error;
    CHECK_ERROR(error, UNSUPPORTED,
                tsp_newFollower(trial_uri(t, "store", ""), "mem:", tsp_FALSE, &error));
}

const Scenario following_scenarios[] = {
    SCENARIO(a_replica_can_be_read_as_it_follows, SNAPSHOTS),
    SCENARIO(a_replica_has_the_savepoints_and_access_lists, DURABLE),
    SCENARIO(a_follower_resumes_after_collections_on_both_sides, DURABLE),
    SCENARIO(a_follower_survives_what_happens_to_its_source, SNAPSHOTS),
    SCENARIO(garbage_that_comes_back_is_up_to_date, DURABLE),
    SCENARIO(a_replica_that_is_written_becomes_an_ordinary_store, DURABLE),
    SCENARIO(a_writer_and_a_follower_of_one_replica_exclude_each_other, MANY_WRITERS),
    SCENARIO(a_source_that_was_replaced_is_refused, DURABLE),
    SCENARIO(a_follower_that_is_killed_in_a_large_copy_keeps_its_work, DURABLE | DRAFTS),
    SCENARIO(many_large_objects_that_change_are_copied_anew, FILES | SNAPSHOTS),
    SCENARIO_UNLESS(a_source_without_snapshots_is_refused, ANY, SNAPSHOTS),
    END_OF_SCENARIOS};
