/* Prepare, commit, rollback and retry. */
#include "core/api/collection.h"
#include "core/api/dispatch.h"
#include "core/api/failure.h"
#include "core/api/state.h"
#include "support/random.h"

#include <time.h>

enum { RETRIES_BEFORE_EXCLUDING = 4, SHORTEST_PAUSE_NS = 50000, MOST_DOUBLINGS = 8 };

static _Thread_local uint64_t thread_commits;

static bool tell_layers(tsp_Store s, tsp_Op op) {
    return !stack_wants(&s->stack, op) || dispatch(s, &(tsp_Call){.op = op});
}

tsp_Bool tsp_prepareCommit(tsp_Store s) {
    if (!state_is_between_calls(s))
        return failure_raise(s);
    if (!s->failures.blocks_commit)
        collection_run_if_due(s, tsp_NIL);
    if (!s->failures.blocks_commit && !collection_reclaim(s))
        return failure_raise(s);
    if (s->failures.blocks_commit || !tell_layers(s, tsp_Op_PREPARE))
        return tsp_FALSE;
    if (!state_is_between_calls(s) || !state_gather(s))
        return failure_raise(s);
    if (!transaction_prepare(&s->transaction, &s->cause)) {
        failure_record(s);
        return tsp_FALSE;
    }
    return tsp_TRUE;
}

tsp_Bool tsp_commit(tsp_Store s) {
    if (s->failures.blocks_commit && s->compound.depth == 0)
        return failure_signal(s); /* with the error that is pending */
    if (s->transaction.state == STATE_COMMITTABLE && s->compound.depth == 0) {
        if (!storage_is_ours(&s->storage, &s->cause) || !state_commit(s))
            return failure_raise(s);
        tsp_clearError(s);
        s->retries.count = 0;
        thread_commits++;
        return tsp_TRUE;
    }
    if (state_is_open(s))
        error_set(
            &s->cause, tsp_Failure_ERROR,
            "tsp_commit needs a successful tsp_prepareCommit; tsp_prepareAndCommit does both");
    return failure_raise(s);
}

tsp_Bool tsp_prepareAndCommit(tsp_Store s) {
    return tsp_prepareCommit(s) ? tsp_commit(s) : failure_signal(s);
}

static bool roll_back(tsp_Store s, bool is_next_exclusive) {
    const bool may_end = s->compound.depth == 0 && storage_is_ours(&s->storage, &s->cause);
    if (may_end)
        transaction_unprepare(&s->transaction);
    if (!(may_end && s->transaction.state == STATE_IDLE) && !state_is_between_calls(s))
        return failure_raise(s);
    transaction_roll_back(&s->transaction);
    tsp_clearError(s);
    if (is_next_exclusive) /* a merge would take the lock anew, and let others in between */
        s->merge.is_likely = false;
    return state_begin(s, is_next_exclusive) ? tell_layers(s, tsp_Op_ROLLED_BACK)
                                             : failure_raise(s);
}

void tsp_rollback(tsp_Store s) {
    roll_back(s, false);
}

/* For a random time that doubles with each attempt, so that writers fall out of step. */
static void back_off(unsigned attempts) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    uint64_t seed = (uint64_t)now.tv_nsec;
    const uint64_t longest = (uint64_t)SHORTEST_PAUSE_NS << min64(attempts, MOST_DOUBLINGS);
    nanosleep(&(struct timespec){0, (long)random_below(&seed, longest)}, NULL);
}

/* An attempt in which this very thread commits on another handle would wait for itself. */
tsp_Bool tsp_retry(tsp_Store s) {
    Retries *retries = &s->retries;
    const tsp_Failure code = s->compound.depth == 0 ? s->failures.last.code : tsp_Failure_NONE;
    if (code != tsp_Failure_CONFLICT && code != tsp_Failure_DEADLOCK)
        return tsp_FALSE;
    const bool excludes =
        ++retries->count >= RETRIES_BEFORE_EXCLUDING && retries->thread_commits == thread_commits;
    retries->thread_commits = thread_commits;
    if (!excludes)
        back_off(retries->count);
    return roll_back(s, excludes);
}
