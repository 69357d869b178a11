#include "core/api/compound.h"

#include "core/api/failure.h"
#include "support/invariant.h"

void tsp_enter(tsp_Store s) {
    Compound *compound = &s->compound;
    if (compound->depth++ == 0) {
        compound->failed = compound->is_beyond_repair = false;
        changes_begin_call(&s->changes);
    }
}

tsp_Bool tsp_leave(tsp_Store s) {
    Compound *compound = &s->compound;
    if (compound->depth == 0) {
        tsp_fail(s, tsp_Failure_ERROR, "tsp_leave has no matching tsp_enter");
        return tsp_FALSE;
    }
    compound->is_beyond_repair = compound->failed;
    if (--compound->depth > 0)
        return !compound->failed;
    changes_end_call(&s->changes, compound->failed);
    if (!compound->failed)
        return tsp_TRUE;
    s->merge.is_forbidden |= s->merge.log.count > 0; /* some of which may just have been undone */
    stack_new_epoch(&s->stack);
    RUN_CHECK(handle_check(s));
    s->failures.last = compound->error;
    return failure_signal(s);
}

bool compound_leave_quietly(tsp_Store s) {
    const tsp_FailureHandler handler = s->handlers.failure;
    const bool blocked = s->failures.blocks_commit;
    if (s->compound.failed)
        s->cause = s->compound.first_cause;
    s->handlers.failure = NULL;
    const bool ok = tsp_leave(s);
    s->handlers.failure = handler;
    s->failures.blocks_commit = blocked;
    return ok;
}
