/* The calls of tsp/follow.h. */
#include "core/follow/round.h"
#include "core/outcome.h"
#include "support/clock.h"

#include <string.h>

/* An engine reuses its log only while nobody has a snapshot, so each round is followed by a rest.
 */
enum { MS_BETWEEN_ROUNDS = 200, SHORTEST_REST_MS = 50, ROUND_FOR_A_REST = 4 };

struct tsp_Following {
    char *from, *to;
    bool may_replace; /* until there is a replica */
    Source source;
    Replica replica;
    Account account;
    uint64_t due_at;     /* the next round, on clock_ms */
    uint64_t current_at; /* when the replica last had all of the source's commits, or 0 */
    uint64_t lag_ms;
};

static bool can_be_followed(const Address *from, tsp_Error *error) {
    const tsp_Word capabilities = handle_capabilities_at(from);
    if (from->savepoint)
        return error_set(error, tsp_Failure_UNSUPPORTED,
                         "a savepoint never changes, so there is nothing to follow; copy it once");
    return (capabilities & tsp_Capability_SNAPSHOTS) ||
           error_set(error, tsp_Failure_UNSUPPORTED,
                     "it cannot be followed: %s; stop the writer, and copy it once",
                     capabilities & tsp_Capability_DURABLE
                         ? "this backend has no readers beside a writer, so a follower would lock "
                           "the writer out"
                         : "no other handle can open a volatile store");
}

static bool can_follow(const Address *to, tsp_Error *error) {
    return (!to->public.readOnly && !to->savepoint) ||
           error_set(error, tsp_Failure_READ_ONLY, "a follower must be able to write its replica");
}

static bool check_uri(const char *uri, bool (*check)(const Address *, tsp_Error *),
                      tsp_Error *error) {
    Address address;
    const bool ok = address_parse(&address, uri, error) && check(&address, error);
    if (!ok)
        address_blame(&address, error);
    address_free(&address);
    return ok;
}

tsp_Follower tsp_newFollower(const char *from, const char *to, tsp_Bool replace, tsp_Error *error) {
    tsp_Error cause;
    tsp_Follower f = NULL;
    if (check_uri(from, can_be_followed, &cause) && check_uri(to, can_follow, &cause)) {
        f = calloc(1, sizeof *f);
        if (f)
            *f = (struct tsp_Following){strdup(from), strdup(to), .may_replace = replace};
        if (!f || !f->from || !f->to) {
            tsp_closeFollower(f);
            f = NULL;
            error_memory(&cause);
        }
    }
    outcome_deliver(f != NULL, &cause, error);
    return f;
}

static void close_stores(tsp_Follower f) {
    source_close(&f->source);
    replica_close(&f->replica);
}

void tsp_closeFollower(tsp_Follower f) {
    if (!f)
        return;
    close_stores(f);
    free(f->from);
    free(f->to);
    free(f);
}

static bool has_same_layers(tsp_Follower f, tsp_Error *error) {
    const Address *to = &f->replica.s->address;
    const char *layers = tsp_layers(f->source.s);
    if (!to->layers || strcmp(to->layers, layers) == 0)
        return true;
    error_set(error, tsp_Failure_ERROR,
              "a replica has the layers of its source, \"%s\"; leave out the option layers",
              layers);
    address_blame(to, error);
    return false;
}

/* One that has been there must still be. */
static bool find_replica(tsp_Follower f, tsp_Error *error) {
    if (f->replica.s || replica_resume(&f->replica, f->to, error))
        return true;
    return !f->replica.s && error->code == tsp_Failure_NOT_FOUND && f->account.updates == 0 &&
           replica_draft(&f->replica, f->to, false, error);
}

static bool run_round(tsp_Follower f, tsp_Error *error) {
    return has_same_layers(f, error) && replica_begin(&f->replica, error) &&
           round_run(&f->source, &f->replica, &f->account, error);
}

static bool resume_or_replace(tsp_Follower f, tsp_Error *error) {
    const bool is_found = find_replica(f, error);
    if (is_found && run_round(f, error))
        return true;
    if (!f->may_replace ||
        (error->code != tsp_Failure_EXISTS && (is_found || error->code != tsp_Failure_CORRUPT)))
        return false;
    replica_close(&f->replica);
    return replica_draft(&f->replica, f->to, true, error) && run_round(f, error);
}

static bool catch_up(tsp_Follower f, tsp_Error *error) {
    const uint64_t updates = f->account.updates, began_at = clock_ms();
    f->due_at = began_at + MS_BETWEEN_ROUNDS;
    f->current_at = f->current_at ? f->current_at : began_at;
    if ((f->replica.s && !storage_is_ours(&f->replica.s->storage, error)) ||
        !source_advance(&f->source, f->from, error)) {
        source_close(&f->source);
        return false;
    }
    if (!resume_or_replace(f, error)) {
        close_stores(f);
        return false;
    }
    source_rest(&f->source);
    replica_rest(&f->replica);
    f->may_replace = false;
    const uint64_t now = clock_ms();
    f->lag_ms = f->account.updates == updates ? 0 : now - f->current_at;
    f->current_at = began_at;
    f->due_at =
        max64(f->due_at, now + max64(SHORTEST_REST_MS, (now - began_at) / ROUND_FOR_A_REST));
    return true;
}

tsp_Bool tsp_catchUp(tsp_Follower f, tsp_Error *error) {
    tsp_Error cause;
    return outcome_deliver(catch_up(f, &cause), &cause, error);
}

/* A source that cannot be asked is for tsp_catchUp to open again, or to report. */
static bool has_news(tsp_Follower f, uint64_t timeout_ms) {
    return !f->source.s || tsp_waitForCommit(f->source.s, timeout_ms) || tsp_lastError(f->source.s);
}

static bool wait_for_news(tsp_Follower f, uint64_t timeout_ms) {
    if (has_news(f, 0))
        return true;
    const bool has_come = timeout_ms > 0 && has_news(f, timeout_ms);
    f->current_at = clock_ms();
    f->lag_ms = 0;
    return has_come;
}

tsp_Bool tsp_waitForSource(tsp_Follower f, tsp_Word timeoutMs) {
    const uint64_t start = clock_ms(), due = f->due_at;
    if (!wait_for_news(f, timeoutMs))
        return tsp_FALSE;
    const uint64_t end = due > start ? start + min64(due - start, timeoutMs) : start;
    for (uint64_t now; (now = clock_ms()) < end;)
        clock_sleep_ms(end - now);
    return tsp_TRUE;
}

void tsp_setFollowerProgress(tsp_Follower f, tsp_FollowerProgress handler, void *context) {
    f->account.progress = handler;
    f->account.context = context;
}

tsp_Word tsp_followerStatistic(tsp_Follower f, tsp_FollowerStatistic which) {
    const tsp_Word values[] = {[tsp_Following_LAG_MS] = f->lag_ms,
                               [tsp_Following_UPDATES] = f->account.updates,
                               [tsp_Following_WRITTEN_OBJECTS] = f->account.written,
                               [tsp_Following_COMPARED_OBJECTS] = f->account.compared};
    return (size_t)which < COUNT_OF(values) ? values[which] : 0;
}
