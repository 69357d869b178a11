/* Prepare, commit and rollback. */
#include "core/api/collection.h"
#include "core/api/dispatch.h"
#include "core/api/failure.h"
#include "core/api/state.h"

static bool tell_layers(tsp_Store s, tsp_Op op) {
    return !stack_wants(&s->stack, op) || dispatch(s, &(tsp_Call){.op = op});
}

tsp_Bool tsp_prepareCommit(tsp_Store s) {
    if (!state_is_between_calls(s))
        return failure_raise(s);
    if (!s->failures.blocks_commit)
        collection_run_if_due(s, tsp_NIL);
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

void tsp_rollback(tsp_Store s) {
    const bool may_end = s->compound.depth == 0 && storage_is_ours(&s->storage, &s->cause);
    if (may_end)
        transaction_unprepare(&s->transaction);
    if (!(may_end && s->transaction.state == STATE_IDLE) && !state_is_between_calls(s)) {
        failure_raise(s);
        return;
    }
    transaction_roll_back(&s->transaction);
    tsp_clearError(s);
    if (state_begin(s))
        tell_layers(s, tsp_Op_ROLLED_BACK);
    else
        failure_raise(s);
}
