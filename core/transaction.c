/* Invariants:
 * 1. Prepare does everything in the core that can fail, and a failed prepare changes nothing.
 * 2. Between prepare and commit no object changes, so the batch can point into the heap.
 * 3. After commit, memory and backend agree: both have the batch, or neither has and the
 *    transaction is rolled back. If the backend cannot tell, the handle is broken.
 */
#include "core/transaction.h"

#include "core/batch.h"
#include "core/collect.h"
#include "core/edit.h"
#include "core/failure.h"
#include "core/isolation.h"
#include "core/provenance.h"
#include "core/stack.h"

typedef struct {
    tsp_View view;
    tsp_Store s;
} HeapView;

/* Between two transactions, memory holds nothing that a rollback would take back. */
static void transaction_check(tsp_Store s) {
    store_check(s);
    INVARIANT(s->heap.lists[FRESH].count == 0 && s->heap.lists[CHANGED].count == 0);
    INVARIANT(s->open_counts.count == 0 && s->root == s->committed_root);
}

static void forget(tsp_View *view, tsp_OID oid) {
    tsp_Store s = ((HeapView *)view)->s;
    Heap *heap = &s->heap;
    Object *object = heap_find(heap, oid);
    store_report_stale(s, oid);
    bitset_free(&heap->evicted);
    if (oid == tsp_NIL)
        heap_drop_all(heap, CLEAN);
    else if (object && object->standing == CLEAN)
        heap_drop(heap, object);
}

static bool is_shared(tsp_Store s) {
    return tsp_capabilities(s) & tsp_Capability_MANY_WRITERS;
}

static bool move_to_newest(tsp_Store s) {
    HeapView self = {.view.forget = forget, .s = s};
    isolation_reset(s);
    stack_revoke_clearance(s);
    s->state = STATE_OPEN;
    if (!s->backend->refresh(s->backend_state, &self.view, &s->cause)) {
        const bool may_pass =
            s->cause.code == tsp_Failure_IO || s->cause.code == tsp_Failure_OUT_OF_MEMORY;
        s->state = may_pass && is_shared(s) ? STATE_RESTING : STATE_BROKEN;
        return false;
    }
    s->root = s->committed_root = s->journal.root = self.view.root;
    provenance_note_root(s, s->root);
    return true;
}

bool transaction_refresh(tsp_Store s) {
    return move_to_newest(s) && layering_read(s);
}

/* Work on the layers themselves commits along the way, and they must stay as it has set them. */
bool transaction_wake(tsp_Store s) {
    return move_to_newest(s) && (s->stack.is_suspended || s->stack.is_inside || layering_read(s));
}

/* The next snapshot waits for the next call: so it is fresher, and an idle handle holds none. */
void transaction_rest(tsp_Store s) {
    if (!s->has_rivals)
        return;
    if (s->backend->rest)
        s->backend->rest(s->backend_state);
    stack_revoke_clearance(s); /* or the read that wakes the handle would pass the layers by */
    s->state = STATE_RESTING;
}

static bool has_work(tsp_Store s) {
    return s->prepared.count > 0 || s->root != s->committed_root;
}

static tsp_Batch batch_of(tsp_Store s) {
    return (tsp_Batch){s->root, s->prepared.items, s->prepared.count, s->root != s->committed_root,
                       NULL};
}

static bool gather(tsp_Store s) {
    if (s->open_counts.count > 0)
        return error_set(&s->cause, tsp_Failure_ERROR,
                         "cannot commit while objects are open (%zu); call tsp_close on each",
                         s->open_counts.count);
    return batch_gather(s);
}

static bool prepare_backend(tsp_Store s) {
    const tsp_Batch batch = batch_of(s);
    if (has_work(s) && s->backend->prepare &&
        !s->backend->prepare(s->backend_state, &batch, &s->cause)) {
        batch_abandon(s);
        return false;
    }
    s->state = STATE_COMMITTABLE;
    return true;
}

void transaction_unprepare(tsp_Store s) {
    if (s->state != STATE_COMMITTABLE)
        return;
    if (has_work(s) && s->backend->abort)
        s->backend->abort(s->backend_state);
    batch_abandon(s);
    s->state = STATE_OPEN;
}

static bool recover_from_failed_commit(tsp_Store s) {
    tsp_Error reason = s->cause;
    batch_abandon(s);
    s->commit_cause = reason.code == tsp_Failure_COMMIT_UNKNOWN ? tsp_Failure_IO : reason.code;
    if (reason.code == tsp_Failure_COMMIT_UNKNOWN) {
        s->state = STATE_BROKEN;
        if (s->is_draft) { /* which can now never be published */
            s->cause.code = tsp_Failure_COMMIT;
            return false;
        }
        return error_prefix(&s->cause, "the commit may or may not be stored; open the store again "
                                       "to see");
    }
    edit_discard_all(s);
    RUN_CHECK(transaction_check(s));
    if (s->has_rivals)
        transaction_rest(s);
    else
        transaction_refresh(s);
    s->cause = reason;
    if (reason.code != tsp_Failure_CONFLICT && reason.code != tsp_Failure_DEADLOCK)
        s->cause.code = tsp_Failure_COMMIT;
    return error_prefix(&s->cause, "the commit failed and was rolled back");
}

static bool commit_prepared(tsp_Store s) {
    const tsp_Batch batch = batch_of(s);
    s->state = STATE_OPEN;
    if (has_work(s) && !isolation_commit(s, &batch))
        return recover_from_failed_commit(s);
    batch_settle(s);
    RUN_CHECK(transaction_check(s));
    s->statistics[tsp_Statistic_COMMITS]++;
    transaction_rest(s);
    return true;
}

bool transaction_complete(tsp_Store s) {
    return store_is_open(s) && gather(s) && prepare_backend(s) && commit_prepared(s);
}

tsp_Bool tsp_prepareCommit(tsp_Store s) {
    if (!store_is_idle(s))
        return failure_raise(s);
    if (!s->error_blocks_commit && collect_is_due(s))
        collect_automatically(s, tsp_NIL);
    if (s->error_blocks_commit)
        return tsp_FALSE;
    if (stack_wants(s, tsp_Op_PREPARE) && !stack_call(s, &(tsp_Call){.op = tsp_Op_PREPARE}))
        return tsp_FALSE;
    if (!store_is_idle(s) || !gather(s))
        return failure_raise(s);
    if (!prepare_backend(s)) {
        failure_record(s);
        return tsp_FALSE;
    }
    return tsp_TRUE;
}

tsp_Bool tsp_commit(tsp_Store s) {
    if (s->error_blocks_commit && s->journal.depth == 0)
        return failure_signal(s); /* with the error that is pending */
    if (s->state == STATE_COMMITTABLE && s->journal.depth == 0) {
        if (!store_is_ours(s) || !commit_prepared(s))
            return failure_raise(s);
        tsp_clearError(s);
        return tsp_TRUE;
    }
    if (store_is_open(s))
        error_set(
            &s->cause, tsp_Failure_ERROR,
            "tsp_commit needs a successful tsp_prepareCommit; tsp_prepareAndCommit does both");
    return failure_raise(s);
}

tsp_Bool tsp_prepareAndCommit(tsp_Store s) {
    return tsp_prepareCommit(s) ? tsp_commit(s) : failure_signal(s);
}

void tsp_rollback(tsp_Store s) {
    if (s->journal.depth == 0 && store_is_ours(s))
        transaction_unprepare(s);
    const bool is_resting = s->state == STATE_RESTING && s->journal.depth == 0;
    if (is_resting ? !store_is_ours(s) : !store_is_idle(s)) {
        failure_raise(s);
        return;
    }
    edit_discard_all(s);
    RUN_CHECK(transaction_check(s));
    tsp_clearError(s);
    if (!transaction_refresh(s))
        failure_raise(s);
    else if (stack_wants(s, tsp_Op_ROLLED_BACK))
        stack_call(s, &(tsp_Call){.op = tsp_Op_ROLLED_BACK});
}
