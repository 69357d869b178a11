#include "core/transaction/transaction.h"

#include "core/transaction/cover.h"
#include "support/invariant.h"

typedef struct {
    tsp_View view;
    Transaction *transaction;
} View;

static Storage *storage_of(const Transaction *transaction) {
    return transaction->changes->cache->storage;
}

void transaction_check(const Transaction *transaction) {
    const Changes *changes = transaction->changes;
    const Storage *storage = storage_of(transaction);
    heap_check(changes->heap);
    cache_check(changes->cache);
    oids_check(changes->oids);
    provenance_check(changes->reads->provenance);
    reads_check(changes->reads);
    changes_check(changes);
    INVARIANT(storage->is_half_swept || storage->survivors.blocks.count == 0);
    INVARIANT(transaction->state == STATE_COMMITTABLE || transaction->prepared.count == 0);
    INVARIANT((transaction->state == STATE_OPEN) == (changes->heap->table.window.mask != 0));
}

/* Between two transactions, memory holds nothing that a rollback would take back. */
static void boundary_check(const Transaction *transaction) {
    const Changes *changes = transaction->changes;
    transaction_check(transaction);
    INVARIANT(changes->births.first_new == changes->births.oids.count);
    INVARIANT(changes->edits.list.count == 0 && opens_count(&changes->opens) == 0);
    INVARIANT(changes->root == changes->committed_root);
}

State transaction_set_state(Transaction *transaction, State state) {
    const State before = transaction->state;
    transaction->state = state;
    table_set_window(&transaction->changes->heap->table, state == STATE_OPEN);
    return before;
}

static void forget(tsp_View *view, tsp_OID oid) {
    Transaction *transaction = ((View *)view)->transaction;
    transaction->forgotten++;
    transaction->client->report_stale(transaction->client, oid);
    cache_invalidate(transaction->changes->cache, oid);
    reclaimer_hear(transaction->reclaimer, oid);
}

static void note_made(tsp_View *view, tsp_OID oid) {
    reclaimer_hear(((View *)view)->transaction->reclaimer, oid);
}

/* No store gets a cover while it is open, so one that has none is not asked again. */
static bool refresh(View *self, bool is_exclusive, tsp_Error *error) {
    Transaction *transaction = self->transaction;
    Changes *changes = transaction->changes;
    Storage *storage = storage_of(transaction);
    const bool may_have_cover =
        !transaction->keeps_cover && (transaction->begun == 0 || changes->cover != tsp_NIL);
    self->view.made = reclaimer_listens(transaction->reclaimer) ? note_made : NULL;
    if (!storage_refresh(storage, is_exclusive, &self->view, error) ||
        (may_have_cover && !cover_lift(changes, &self->view.root, error)) ||
        (storage->lens && !storage->lens->follow(storage->lens, &self->view, error)))
        return false;
    transaction->begun++;
    return true;
}

void transaction_fail_to_begin(Transaction *transaction, tsp_Failure cause) {
    const bool may_pass = storage_of(transaction)->is_shared && cause != tsp_Failure_ERROR &&
                          cause != tsp_Failure_CORRUPT && cause != tsp_Failure_UNSUPPORTED;
    transaction_rest(transaction);
    transaction_set_state(transaction, may_pass ? STATE_IDLE : STATE_BROKEN);
}

bool transaction_begin(Transaction *transaction, bool is_exclusive, tsp_Error *error) {
    Changes *changes = transaction->changes;
    View self = {.view.forget = forget, .transaction = transaction};
    reads_begin_transaction(changes->reads);
    transaction_set_state(transaction, STATE_OPEN);
    if (!refresh(&self, is_exclusive, error)) {
        transaction_fail_to_begin(transaction, error->code);
        return false;
    }
    changes->root = changes->committed_root = changes->root_before_call = self.view.root;
    provenance_vouch(changes->reads->provenance, changes->root);
    return true;
}

typedef struct {
    View view;
    Bitset stale_headers;
    Moved moved;
    bool has_conflict;
} CatchingUp;

static void forget_and_compare(tsp_View *view, tsp_OID oid) {
    CatchingUp *self = (CatchingUp *)view;
    const ReadSet *set = &self->view.transaction->changes->reads->set;
    const uint64_t number = tagged_number(oid);
    forget(view, oid);
    self->has_conflict |= oid == tsp_NIL || bitset_has(&set->objects, number);
    if (bitset_has(&set->with_headers, number)) {
        self->has_conflict |= !bitset_add(&self->stale_headers, number);
        self->moved = self->moved == MOVED_PAST_NOTHING ? MOVED_PAST_HEADERS : self->moved;
    }
    if (bitset_has(&set->indirect, number))
        self->moved = MOVED_PAST_OPERATIONS;
}

bool transaction_catch_up(Transaction *transaction, Moved *moved, tsp_Error *error) {
    Changes *changes = transaction->changes;
    CatchingUp self = {.view = {{.forget = forget_and_compare}, transaction}};
    const tsp_Tagged *root = &self.view.view.root;
    const bool ok =
        refresh(&self.view, true, error) &&
        ((!self.has_conflict && (*root == changes->committed_root || !changes->reads->set.root)) ||
         conflicts_refuse(error)) &&
        conflicts_check_headers(changes->reads, &self.stale_headers, error);
    if (ok && *root != changes->committed_root)
        changes->root = changes->committed_root = *root;
    bitset_free(&self.stale_headers);
    *moved = self.moved;
    return ok;
}

void transaction_rest(Transaction *transaction) {
    const Storage *storage = storage_of(transaction);
    if (!storage->has_concurrent_writers)
        return;
    if (storage->backend->rest)
        storage->backend->rest(storage->state);
    transaction_set_state(transaction, STATE_IDLE);
}

static tsp_Batch batch_of(const Transaction *transaction) {
    const Changes *changes = transaction->changes;
    return (tsp_Batch){changes->root,
                       transaction->prepared.items,
                       transaction->prepared.count,
                       changes->root != changes->committed_root ||
                           (changes->cover != tsp_NIL && transaction->prepared.count > 0),
                       NULL,
                       NULL};
}

/* An exclusive refresh may show commits that are not yet durable. A commit after them, even an
 * empty one, returns only once they are. */
static bool has_work(const Transaction *transaction, const tsp_Batch *batch) {
    return batch->nChanges > 0 || batch->setsRoot || storage_of(transaction)->is_exclusive;
}

bool transaction_gather(Transaction *transaction, bool has_private, tsp_Error *error) {
    const size_t open = opens_count(&transaction->changes->opens);
    if (open > 0)
        return error_set(error, tsp_Failure_ERROR,
                         "cannot commit while objects are open (%zu); call tsp_close on each",
                         open);
    return batch_gather(&transaction->prepared, transaction->changes, has_private, error);
}

bool transaction_prepare(Transaction *transaction, tsp_Error *error) {
    const Storage *storage = storage_of(transaction);
    const tsp_Batch batch = batch_of(transaction);
    if (has_work(transaction, &batch) && storage->backend->prepare &&
        !storage->backend->prepare(storage->state, &batch, error)) {
        batch_clear(&transaction->prepared);
        return false;
    }
    transaction_set_state(transaction, STATE_COMMITTABLE);
    return true;
}

void transaction_unprepare(Transaction *transaction) {
    if (transaction->state != STATE_COMMITTABLE)
        return;
    const Storage *storage = storage_of(transaction);
    const tsp_Batch batch = batch_of(transaction);
    if (has_work(transaction, &batch) && storage->backend->abort)
        storage->backend->abort(storage->state);
    batch_clear(&transaction->prepared);
    transaction_set_state(transaction, STATE_OPEN);
}

void transaction_roll_back(Transaction *transaction) {
    changes_roll_back(transaction->changes, transaction->client);
    RUN_CHECK(boundary_check(transaction));
}

bool transaction_commit(Transaction *transaction, tsp_Error *error) {
    const tsp_Batch batch = batch_of(transaction);
    RUN_CHECK(batch_check(&transaction->prepared, transaction->changes));
    transaction_set_state(transaction, STATE_OPEN);
    if (has_work(transaction, &batch) &&
        !conflicts_commit(transaction->changes->reads, &batch, error)) {
        batch_clear(&transaction->prepared);
        if (error->code == tsp_Failure_COMMIT_UNKNOWN)
            transaction_set_state(transaction, STATE_BROKEN);
        return false;
    }
    reclaimer_note_commit(transaction->reclaimer, &batch);
    if (batch.setsRoot)
        transaction->changes->cover = tsp_NIL;
    changes_commit(transaction->changes, batch.changes, batch.nChanges);
    batch_clear(&transaction->prepared);
    RUN_CHECK(boundary_check(transaction));
    transaction->commits++;
    transaction->written += batch.nChanges;
    transaction_rest(transaction);
    return true;
}
