#include "core/api/state.h"

#include "core/api/header.h"
#include "core/api/merge.h"

static bool read_layers(tsp_Store s) {
    if (s->transaction.keeps_cover)
        stack_set_level(&s->stack, 0, true);
    if (s->transaction.keeps_cover || header_read_layers(s))
        return true;
    transaction_fail_to_begin(&s->transaction, s->cause.code);
    return false;
}

/* Work on the layers themselves commits along the way, and they must stay as it has set them. */
bool state_wake(tsp_Store s) {
    static const char *const reasons[] = {
        [STATE_COMMITTABLE] = "a commit is prepared; only tsp_commit or tsp_rollback may follow",
        [STATE_CALLBACK] = "this callback may not use the store",
        [STATE_BROKEN] = "an earlier failure broke this handle; close it and open the store again"};
    if (s->transaction.state != STATE_IDLE)
        return error_set(&s->cause, tsp_Failure_ERROR, "%s", reasons[s->transaction.state]);
    stack_new_epoch(&s->stack);
    const bool ok = storage_is_ours(&s->storage, &s->cause) &&
                    transaction_begin(&s->transaction, false, &s->cause) &&
                    (stack_is_inside(&s->stack) || read_layers(s));
    merge_reset(s);
    return ok;
}

bool state_is_between_calls(tsp_Store s) {
    return state_is_open(s) && storage_is_ours(&s->storage, &s->cause) &&
           (s->compound.depth == 0 ||
            error_set(&s->cause, tsp_Failure_ERROR,
                      "this call is not allowed inside a compound call or a TXR handler"));
}

bool state_begin(tsp_Store s, bool is_exclusive) {
    const bool ok = transaction_begin(&s->transaction, is_exclusive, &s->cause) && read_layers(s);
    merge_reset(s);
    return ok;
}

bool state_gather(tsp_Store s) {
    return transaction_gather(&s->transaction, s->stack.layers.count > 0 || s->stack.is_suspended,
                              &s->cause);
}

static bool explain_unknown_outcome(tsp_Store s) {
    s->failures.commit_cause = tsp_Failure_IO;
    if (s->is_draft) { /* which can now never be published */
        s->cause.code = tsp_Failure_COMMIT;
        return false;
    }
    return error_prefix(&s->cause,
                        "the commit may or may not be stored; open the store again to see");
}

bool state_commit(tsp_Store s) {
    tsp_Error reason;
    if (merge_commit(s, &reason))
        return true;
    if (reason.code == tsp_Failure_COMMIT_UNKNOWN) {
        s->cause = reason;
        return explain_unknown_outcome(s);
    }
    transaction_roll_back(&s->transaction);
    if (s->storage.has_concurrent_writers)
        transaction_rest(&s->transaction);
    else
        state_begin(s, false);
    s->cause = reason;
    s->failures.commit_cause = reason.code;
    if (reason.code != tsp_Failure_CONFLICT && reason.code != tsp_Failure_DEADLOCK)
        s->cause.code = tsp_Failure_COMMIT;
    return error_prefix(&s->cause, "the commit failed and was rolled back");
}

bool state_complete(tsp_Store s) {
    return state_is_open(s) && state_gather(s) && transaction_prepare(&s->transaction, &s->cause) &&
           state_commit(s);
}
