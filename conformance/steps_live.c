/* The steps of a random program that wait for a commit, and that keep a replica. */
#include "conformance/machine.h"
#include "conformance/replicas.h"
#include "support/text.h"

static Tape tape_as_administrator(Client *c) {
    const Who principal = c->principal;
    Tape tape = {0};
    become(c, ADMINISTRATOR);
    tsp_externStore(c->s, &tape, tape_write);
    become(c, principal);
    return tape;
}

/* A reader that is told of no newer commit has the newest; and it has after a rollback. */
void step_ask_for_news(Client *c) {
    if (!tsp_waitForCommit(c->s, 0)) {
        if (!c->is_reader || c->opening_count > 0)
            return;
        Tape seen = tape_as_administrator(c), newest = tape_of_store(c->m->t, c->m->uri);
        CHECK(tape_equals(&seen, &newest));
        tape_free(&seen);
        tape_free(&newest);
    } else {
        CHECK(c->is_reader || trial_has(c->m->t, MANY_WRITERS));
        step_roll_back(c);
        CHECK(!tsp_waitForCommit(c->s, 0));
    }
}

static void stop_follower(Machine *m) {
    tsp_closeFollower(m->follower);
    m->follower = NULL;
}

/* The CPOMS renumbers its objects as it collects, and has no readers beside its follower. */
void step_replicate(Client *c) {
    Machine *m = c->m;
    tsp_Word capabilities;
    if (!trial_has(m->t, SNAPSHOTS))
        return;
    if (!m->replica_uri)
        m->replica_uri = roll(c, 3) == 0
                             ? text_format("cpoms:%s/replica?young=0", m->t->scratch.directory)
                             : scratch_uri(&m->t->scratch, "replica", "young=0&grace=0");
    CHECK(m->replica_uri && tsp_uriCapabilities(m->replica_uri, &capabilities, NULL));
    if (!m->follower)
        m->follower = follower_new(m->uri, m->replica_uri);
    follower_catch_up(m->follower);
    CHECK(!tsp_waitForSource(m->follower, 0));
    if (!(capabilities & SNAPSHOTS) || roll(c, 3) == 0)
        stop_follower(m);
    if (!m->follower && roll(c, 2))
        CHECK(tsp_compactStore(m->replica_uri, NULL));
    check_same_store(m->t, m->uri, m->replica_uri);
}

void delete_replica(Machine *m) {
    stop_follower(m);
    CHECK(!m->replica_uri || tsp_deleteStore(m->replica_uri, NULL));
    free(m->replica_uri);
    m->replica_uri = NULL;
}
