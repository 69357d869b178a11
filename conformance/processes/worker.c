#include "conformance/processes/worker.h"

#include "conformance/faults/actor.h"
#include "conformance/faults/intercept.h"
#include "conformance/graphs.h"
#include "conformance/processes/views.h"

#include <sys/socket.h>
#include <tsp/follow.h>

enum { STEPS = 14, ROUNDS = 3 };

typedef struct {
    const Assignment *assignment;
    tsp_Store s;
    tsp_Word capabilities;
    bool is_reader, is_alone;
    bool is_excused; /* it has been given an error since it last had no handle */
    uint64_t random, next_number;
} Worker;

static void report(const Worker *w, EventKind kind, Tally state, uint64_t parent) {
    Event event;
    Order order;
    memset(&event, 0, sizeof event);
    event.kind = kind;
    event.state = state;
    event.parent = parent;
    CHECK(send(w->assignment->socket, &event, sizeof event, MSG_NOSIGNAL) == sizeof event &&
          recv(w->assignment->socket, &order, sizeof order, 0) == sizeof order);
}

static void tell(const Worker *w, EventKind kind) {
    report(w, kind, (Tally){0}, 0);
}

static void close_store(Worker *w) {
    tsp_closeStore(w->s);
    w->s = NULL;
}

/* Any failure but the `expected` one, or a lock where that is allowed, needs an excuse. */
static void judge(Worker *w, const char *action, const tsp_Error *error, bool may_be_locked,
                  tsp_Failure expected) {
    w->is_excused |= intercept_has_failed();
    if (!w->is_excused && error->code != expected &&
        !(may_be_locked && !w->is_alone && error->code == tsp_Failure_LOCKED))
        FAIL("a process that was given no error cannot %s: %s: %s", action,
             tsp_failureName(error->code), error->message);
}

static void give_up(Worker *w, const char *action, bool may_be_locked) {
    const tsp_Error *error = tsp_lastError(w->s);
    CHECK(error);
    judge(w, action, error, may_be_locked,
          w->capabilities & MANY_WRITERS ? tsp_Failure_CONFLICT : tsp_Failure_NONE);
    if (error->code == tsp_Failure_COMMIT_UNKNOWN || random_below(&w->random, 2)) {
        close_store(w);
        return;
    }
    tell(w, EVENT_LOOK);
    tsp_rollback(w->s);
    if (tsp_lastError(w->s)) {
        judge(w, "roll back", tsp_lastError(w->s), false, tsp_Failure_NONE);
        close_store(w);
    }
}

static void adopt(Worker *w, tsp_Store s, bool is_reader) {
    w->s = s;
    w->is_reader = is_reader;
    if (s) {
        tsp_setFailureHandler(s, NULL);
        tsp_setWarningHandler(s, NULL);
        tsp_setEnumerator(s, random_below(&w->random, 2) ? enumerate_nothing : NULL);
    }
}

static EventKind outcome_of(bool succeeded, const tsp_Error *error) {
    return succeeded                                   ? EVENT_SUCCEED
           : error->code == tsp_Failure_COMMIT_UNKNOWN ? EVENT_UNKNOWN
                                                       : EVENT_REFUSED;
}

static void create(Worker *w) {
    tsp_Error error;
    report(w, EVENT_ATTEMPT, (Tally){0}, NO_STORE);
    adopt(w, tsp_createStore(w->assignment->writer_uri, tsp_NIL, &error), false);
    /* Without drafts, a store is there before its creation is over. */
    tell(w, w->s || (w->capabilities & DRAFTS) ? outcome_of(w->s, &error) : EVENT_UNKNOWN);
    if (!w->s)
        judge(w, "create", &error, true, w->is_alone ? tsp_Failure_NONE : tsp_Failure_EXISTS);
}

static void open_store(Worker *w, bool is_reader) {
    tsp_Error error;
    tell(w, EVENT_LOOK);
    adopt(w,
          tsp_openStore(is_reader ? w->assignment->reader_uri : w->assignment->writer_uri, &error),
          is_reader);
    if (w->s)
        return;
    if (is_reader && w->assignment->has_views && views_found_empty_store(&error)) {
        report(w, EVENT_SEE, (Tally){0}, 0);
        return;
    }
    judge(w, "open", &error, true, tsp_Failure_NOT_FOUND);
    if (error.code != tsp_Failure_NOT_FOUND)
        return;
    report(w, EVENT_SEE, (Tally){NO_STORE, 0}, 0);
    if (!is_reader)
        create(w);
}

static bool read_all(Worker *w, Tally *tally) {
    if ((w->assignment->has_views && !w->is_reader && !views_uncover(w->s)) ||
        !tally_read(w->s, tally, w->is_reader ? intercept_yield : NULL)) {
        give_up(w, "read", false);
        return false;
    }
    report(w, EVENT_SEE, *tally, 0);
    return true;
}

static bool change(Worker *w, Tally *after) {
    return tally_change(w->s, w->next_number++, &w->random) && tally_read(w->s, after, NULL) &&
           (!w->assignment->has_views || views_cover(w->s, &w->random));
}

static void commit(Worker *w) {
    Tally before, after;
    if (!read_all(w, &before))
        return;
    bool committed = change(w, &after) && tsp_prepareCommit(w->s);
    if (committed) {
        report(w, EVENT_ATTEMPT, after, before.number);
        committed = tsp_commit(w->s);
        tell(w, outcome_of(committed, tsp_lastError(w->s)));
    }
    if (!committed)
        give_up(w, "commit", false);
    else if (w->capabilities & MANY_WRITERS)
        tell(w, EVENT_LOOK);
}

static void replace(Worker *w) {
    tsp_Error error;
    Tally after;
    adopt(w, tsp_draftStore(w->assignment->writer_uri, tsp_TRUE, &error), false);
    if (!w->s) {
        judge(w, "begin a replacement", &error, true, tsp_Failure_NONE);
        return;
    }
    bool published = change(w, &after) && tsp_prepareAndCommit(w->s);
    if (published) {
        tell(w, EVENT_LOOK);
        report(w, EVENT_ATTEMPT, after, ANY_STATE);
        published = tsp_publishStore(w->s);
        tell(w, outcome_of(published, tsp_lastError(w->s)));
    }
    if (!published) {
        judge(w, "replace", tsp_lastError(w->s), true, tsp_Failure_EXISTS);
        close_store(w);
    }
}

/* A deletion that fails may have got far enough. */
static void delete_store(Worker *w) {
    tsp_Error error;
    report(w, EVENT_ATTEMPT, (Tally){NO_STORE, 0}, ANY_STATE);
    const bool deleted = tsp_deleteStore(w->assignment->writer_uri, &error);
    tell(w, deleted                            ? EVENT_SUCCEED
            : error.code == tsp_Failure_LOCKED ? EVENT_REFUSED
                                               : EVENT_UNKNOWN);
    if (!deleted)
        judge(w, "delete", &error, true, w->is_alone ? tsp_Failure_NONE : tsp_Failure_NOT_FOUND);
}

static void fail_on_problem(tsp_Store s, const char *problem) {
    (void)s;
    FAIL("tsp_check says: %s", problem);
}

static void check(Worker *w) {
    tsp_check(w->s, w->is_excused ? NULL : fail_on_problem);
    if (tsp_lastError(w->s))
        give_up(w, "check", false);
}

/* What the replica shows after a round is what the follower has seen of the store. */
static bool see_through_replica(Worker *w, tsp_Follower f) {
    tsp_Error error;
    Tally tally;
    tell(w, EVENT_LOOK);
    if (!tsp_catchUp(f, &error)) {
        judge(w, "follow", &error, true,
              error.code == tsp_Failure_EXISTS ? error.code : tsp_Failure_NOT_FOUND);
        return false;
    }
    adopt(w, tsp_openStore(w->assignment->replica_reader_uri, &error), true);
    if (!w->s)
        judge(w, "open the replica", &error, false, tsp_Failure_NONE);
    else if (tally_read(w->s, &tally, NULL))
        report(w, EVENT_SEE, tally, 0);
    else
        judge(w, "read the replica", tsp_lastError(w->s), false, tsp_Failure_NONE);
    close_store(w);
    return true;
}

static void follow(Worker *w) {
    tsp_Follower f =
        tsp_newFollower(w->assignment->reader_uri, w->assignment->replica_uri, tsp_TRUE, NULL);
    for (int i = 0; i < ROUNDS && see_through_replica(w, f) && !w->is_alone; i++)
        intercept_yield();
    tsp_closeFollower(f);
}

/* With several writers, a replica that is open is no less free to be written. */
static bool can_follow(const Worker *w) {
    return (w->capabilities & (SNAPSHOTS | DRAFTS | MANY_WRITERS)) == (SNAPSHOTS | DRAFTS) &&
           !w->assignment->has_views;
}

/* If there is nothing newer, the reader is as good as rolled back. */
static void ask_for_news(Worker *w) {
    Tally tally;
    tell(w, EVENT_LOOK);
    if (tsp_waitForCommit(w->s, 0))
        tsp_rollback(w->s);
    if (tsp_lastError(w->s))
        give_up(w, "wait", false);
    else
        read_all(w, &tally);
}

static void step_without_handle(Worker *w, uint64_t choice) {
    intercept_has_failed();
    w->is_excused = false;
    if (choice >= 76 && choice < 88 && can_follow(w))
        follow(w);
    else if (choice < 88)
        open_store(w, choice >= 50);
    else if (choice < 96 && (w->capabilities & DRAFTS))
        replace(w);
    else if (choice >= 96)
        delete_store(w);
}

static void step_as_reader(Worker *w, uint64_t choice) {
    Tally tally;
    if (choice < 45) {
        read_all(w, &tally);
    } else if (choice < 60) {
        ask_for_news(w);
    } else if (choice < 80) {
        tell(w, EVENT_LOOK);
        tsp_rollback(w->s);
        if (tsp_lastError(w->s))
            give_up(w, "roll back", false);
    } else {
        close_store(w);
    }
}

static void step_as_writer(Worker *w, uint64_t choice) {
    if (choice < 64) {
        commit(w);
    } else if (choice < 74) {
        tsp_gc(w->s);
        if (tsp_lastError(w->s))
            give_up(w, "collect", false);
    } else if (choice < 80) {
        if (!tsp_compact(w->s))
            give_up(w, "compact", true);
    } else {
        close_store(w);
    }
}

static Worker begin(const Trial *t) {
    const Assignment *assignment = t->data;
    return (Worker){assignment, .capabilities = t->scratch.capabilities, .random = assignment->seed,
                    .next_number = assignment->first_number};
}

void worker_run(Trial *t) {
    Worker w = begin(t);
    intercept_sharing(w.assignment->socket);
    for (int i = 0; i < STEPS; i++) {
        const uint64_t choice = random_below(&w.random, 100);
        (!w.s ? step_without_handle : w.is_reader ? step_as_reader : step_as_writer)(&w, choice);
    }
    close_store(&w);
}

void worker_conclude(Trial *t) {
    Worker w = begin(t);
    Tally tally;
    w.is_alone = true;
    for (int is_reader = 0; is_reader < 2; is_reader++) {
        open_store(&w, is_reader);
        CHECK(w.s && read_all(&w, &tally));
        check(&w);
        if (!is_reader)
            commit(&w);
        close_store(&w);
    }
    if (can_follow(&w)) {
        follow(&w);
        CHECK(tsp_deleteStore(w.assignment->replica_uri, NULL));
    }
    delete_store(&w);
    actor_check_no_files(w.assignment->directory);
}
