#include "conformance/faults/actor.h"

#include "conformance/replicas.h"
#include "support/text.h"

#include <ftw.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <tsp/savepoint.h>

enum { VERSION_AFTER_RECOVERY = 33 };

static uint64_t only(unsigned version) {
    return UINT64_C(1) << version;
}

static void note(Actor *actor, const tsp_Error *error) {
    CHECK(error && error->code != tsp_Failure_NONE && error->message[0]);
    if (!actor->has_failed)
        actor->first_failure = *error;
    actor->has_failed = true;
}

static bool adopt(Actor *actor, tsp_Store s, const tsp_Error *error) {
    if (s) {
        tsp_setFailureHandler(s, NULL);
        tsp_setWarningHandler(s, NULL);
    } else {
        note(actor, error);
    }
    actor->s = s;
    return s != NULL;
}

void actor_close(Actor *actor) {
    tsp_closeStore(actor->s);
    actor->s = NULL;
}

static bool is_open(Actor *actor) {
    tsp_Error error;
    if (actor->s)
        return true;
    char uri[2 * PATH_MAX];
    CHECK(snprintf(uri, sizeof uri, "%s%s", actor->uri,
                   !actor->reclaims          ? ""
                   : strchr(actor->uri, '?') ? "&gc=auto&young=64K"
                                             : "?gc=auto&young=64K") < (int)sizeof uri);
    adopt(actor, tsp_openStore(uri, &error), &error);
    return actor->s != NULL;
}

void actor_reclaim(Actor *actor) {
    actor_close(actor);
    actor->reclaims = true;
}

/* After a failure the handle is rolled back; and closed, if that fails too. */
static void carry_on(Actor *actor) {
    if (!tsp_lastError(actor->s))
        return;
    note(actor, tsp_lastError(actor->s));
    const bool is_broken = tsp_lastError(actor->s)->code == tsp_Failure_COMMIT_UNKNOWN;
    tsp_rollback(actor->s);
    CHECK(!is_broken || tsp_lastError(actor->s));
    if (tsp_lastError(actor->s))
        actor_close(actor);
}

static void conclude(Actor *actor, uint64_t before, uint64_t state, bool succeeded,
                     const tsp_Error *error) {
    if (succeeded)
        *actor->possible = state;
    else if (error->code != tsp_Failure_COMMIT_UNKNOWN)
        *actor->possible = before;
}

void actor_create(Actor *actor) {
    const uint64_t before = *actor->possible;
    tsp_Error error;
    *actor->possible |= only(0);
    conclude(actor, before, only(0),
             adopt(actor, tsp_createStore(actor->uri, tsp_NIL, &error), &error), &error);
}

static void commit(Actor *actor, unsigned version) {
    tsp_setEnumerator(actor->s, actor->reclaims ? enumerate_nothing : NULL);
    if (!tsp_lastError(actor->s) && tsp_prepareCommit(actor->s)) {
        const uint64_t before = *actor->possible;
        *actor->possible |= only(version);
        const bool committed = tsp_commit(actor->s);
        conclude(actor, before, only(version), committed, tsp_lastError(actor->s));
    }
    carry_on(actor);
}

void actor_commit(Actor *actor, unsigned version) {
    if (!is_open(actor))
        return;
    ledger_write(actor->s, version);
    commit(actor, version);
}

void actor_set_savepoint(Actor *actor) {
    if (!is_open(actor))
        return;
    tsp_setSavepoint(actor->s, SAVEPOINT_NAME);
    commit(actor, SAVED_VERSION);
}

void actor_return_to_savepoint(Actor *actor) {
    if (!is_open(actor))
        return;
    tsp_rollbackToSavepoint(actor->s, SAVEPOINT_NAME);
    commit(actor, SAVED_VERSION);
}

void actor_prepare_and_roll_back(Actor *actor, unsigned version) {
    if (!is_open(actor))
        return;
    if (ledger_write(actor->s, version) && tsp_prepareCommit(actor->s))
        tsp_rollback(actor->s);
    carry_on(actor);
}

void actor_collect(Actor *actor) {
    if (!is_open(actor))
        return;
    tsp_gc(actor->s);
    carry_on(actor);
}

void actor_compact(Actor *actor) {
    if (!is_open(actor))
        return;
    tsp_compact(actor->s);
    carry_on(actor);
}

void actor_replace(Actor *actor, unsigned version) {
    tsp_Error error;
    actor_close(actor);
    if (!adopt(actor, tsp_draftStore(actor->uri, tsp_TRUE, &error), &error))
        return;
    bool published = false;
    if (ledger_write(actor->s, version) && tsp_prepareAndCommit(actor->s)) {
        const uint64_t before = *actor->possible;
        *actor->possible |= only(version);
        published = tsp_publishStore(actor->s);
        conclude(actor, before, only(version), published, tsp_lastError(actor->s));
    }
    if (!published) {
        note(actor, tsp_lastError(actor->s));
        actor_close(actor);
    }
}

/* A deletion that fails may have got far enough. */
void actor_delete(Actor *actor) {
    tsp_Error error;
    actor_close(actor);
    *actor->possible |= ABSENT;
    if (tsp_deleteStore(actor->uri, &error))
        *actor->possible = ABSENT;
    else
        note(actor, &error);
}

/* Of the same backend, if that can be followed. */
static char *source_of(const char *uri) {
    tsp_Word capabilities;
    const int length = (int)strcspn(uri, "?"), scheme = (int)strcspn(uri, ":/");
    const char *place = uri[scheme] == ':' ? uri + scheme + 1 : uri;
    CHECK(tsp_uriCapabilities(uri, &capabilities, NULL));
    char *source = capabilities & SNAPSHOTS
                       ? text_format("%.*s-source%s", length, uri, uri + length)
                       : text_format("lmdb:%.*s-source?%s", (int)strcspn(place, "?"), place,
                                     strstr(uri, "layers=") ? strstr(uri, "layers=") : "");
    CHECK(source);
    return source;
}

void actor_write_source(const Actor *actor, unsigned version) {
    char *uri = source_of(actor->uri);
    tsp_Store s = tsp_createStore(uri, tsp_NIL, &(tsp_Error){0});
    s = s ? s : tsp_openStore(uri, NULL);
    CHECK(ledger_write(s, version) && tsp_prepareAndCommit(s));
    tsp_gc(s);
    tsp_closeStore(s);
    free(uri);
}

/* Whatever it says, it may have committed. */
void actor_follow(Actor *actor, unsigned version) {
    tsp_Error error;
    char *source = source_of(actor->uri);
    tsp_Follower f = follower_new(source, actor->uri);
    *actor->possible |= only(version);
    if (tsp_catchUp(f, &error))
        *actor->possible = only(version);
    else
        note(actor, &error);
    tsp_closeFollower(f);
    free(source);
}

static void check_possible(int version, uint64_t possible) {
    if (version >= 63 || !(possible & only((unsigned)version)))
        FAIL("the store holds version %d, but the possible ones are the bits of %#" PRIx64, version,
             possible);
}

void actor_read(Actor *actor) {
    if (!is_open(actor))
        return;
    const int version = ledger_read(actor->s);
    if (version >= 0)
        check_possible(version, *actor->possible);
    carry_on(actor);
}

static int refuse_file(const char *path, const struct stat *status, int type, struct FTW *walk) {
    (void)status;
    if (type != FTW_D)
        FAIL("the file %s outlived its store", path + walk->base);
    return 0;
}

void actor_check_no_files(const char *directory) {
    CHECK(!directory || nftw(directory, refuse_file, 16, FTW_PHYS) == 0);
}

void actor_verify(Trial *t, const char *uri, const char *reader_uri, uint64_t possible,
                  const char *directory) {
    tsp_Error error;
    tsp_Store s = tsp_openStore(reader_uri, &error);
    if (!s && (error.code != tsp_Failure_NOT_FOUND || !(possible & ABSENT)))
        FAIL("the store does not open: %s", error.message);
    const bool exists = s != NULL;
    const int version = exists ? ledger_read(trial_adopt(t, s)) : 0;
    if (exists) {
        check_possible(version, possible);
        stored_objects(s);
    }
    tsp_closeStore(s);
    s = exists ? trial_open(t, uri) : trial_create(t, uri);
    CHECK_EQUAL(ledger_read(s), version);
    CHECK(ledger_write(s, VERSION_AFTER_RECOVERY) && tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    s = trial_open(t, uri);
    CHECK_EQUAL(ledger_read(s), VERSION_AFTER_RECOVERY);
    stored_objects(s);
    tsp_closeStore(s);
    if (!tsp_deleteStore(uri, &error))
        FAIL("cannot delete: %s", error.message);
    actor_check_no_files(directory);
}

void actor_verify_replica(Trial *t, const char *uri, uint64_t possible, const char *directory,
                          unsigned version) {
    tsp_Error error;
    Actor actor = {uri, .possible = &possible};
    char *source = source_of(uri);
    tsp_Store s = tsp_openStore(uri, &error);
    if (s)
        check_possible(ledger_read(trial_adopt(t, s)), possible);
    else if (error.code != tsp_Failure_NOT_FOUND || !(possible & ABSENT))
        FAIL("the replica does not open: %s", error.message);
    tsp_closeStore(s);
    actor_follow(&actor, version);
    if (actor.has_failed)
        FAIL("the follower does not resume: %s", actor.first_failure.message);
    CHECK(tsp_deleteStore(source, NULL));
    free(source);
    actor_verify(t, uri, uri, only(version), directory);
}
