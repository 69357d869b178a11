/* Steps of work on a ledger that expect to fail, and keep account of what the store may now hold.
 */
#ifndef CONFORMANCE_ACTOR_H
#define CONFORMANCE_ACTOR_H

#include "conformance/ledger.h"

/* A set of states: bit N for version N of the ledger, and this one for no store. */
#define ABSENT (UINT64_C(1) << 63)

typedef struct {
    const char *uri;
    tsp_Store s;
    /* The last acknowledged state, and any whose outcome is open. It is updated before each call
     * that could change it, so it is right whenever the process dies. */
    volatile uint64_t *possible;
    bool reclaims;
    bool meets_faults; /* or else every step must succeed */
    bool has_failed;
    tsp_Error first_failure;
} Actor;

/* Each opens the store first if it must, and goes on after a failure as a careful program would. */
void actor_create(Actor *actor);
void actor_commit(Actor *actor, unsigned version);
void actor_prepare_and_roll_back(Actor *actor, unsigned version);
/* Each commits. The savepoint is set on the version SAVED_VERSION. */
enum { SAVED_VERSION = 4 };
#define SAVEPOINT_NAME "saved"
void actor_set_savepoint(Actor *actor);
void actor_return_to_savepoint(Actor *actor);

/* From here on each commit takes a small step of collection. */
void actor_reclaim(Actor *actor);

/* The store is the replica of a source beside it. The first gives that a version, with no fault. */
void actor_write_source(const Actor *actor, unsigned version);
void actor_follow(Actor *actor, unsigned version);

void actor_collect(Actor *actor);
void actor_compact(Actor *actor);
void actor_replace(Actor *actor, unsigned version);
void actor_delete(Actor *actor);
void actor_read(Actor *actor);
void actor_close(Actor *actor);

/* Fails if any file is in or under the directory, unless that is NULL. */
void actor_check_no_files(const char *directory);

/* The promise: the store opens by itself in a possible state, is sound, and takes a new commit. It
 * is then deleted, and must leave no file in `directory`, unless that is NULL. */
void actor_verify(Trial *t, const char *uri, const char *reader_uri, uint64_t possible,
                  const char *directory);

/* The same, once a follower has brought the replica from a possible state to this version. */
void actor_verify_replica(Trial *t, const char *uri, uint64_t possible, const char *directory,
                          unsigned version);

#endif
