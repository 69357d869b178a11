/* A handle's state checks and settings. */
#include "core/store.h"

#include "core/edit.h"
#include "core/failure.h"
#include "core/journal.h"
#include "core/provenance.h"
#include "core/stack.h"
#include "core/transaction.h"
#include "support/lock.h"

void store_check(tsp_Store s) {
    if (s->state == STATE_CALLBACK) /* a call is under way */
        return;
    heap_check(&s->heap);
    edit_check(s);
    journal_check(s);
    stack_check(s);
    provenance_check(s);
    INVARIANT(s->state == STATE_COMMITTABLE || s->prepared.count == 0);
    INVARIANT(s->is_half_swept || s->survivors.blocks.count == 0);
    INVARIANT(s->has_rivals || s->reads.objects.blocks.count == 0);
}

bool store_wake(tsp_Store s) {
    static const char *const reasons[] = {
        [STATE_COMMITTABLE] = "a commit is prepared; only tsp_commit or tsp_rollback may follow",
        [STATE_CALLBACK] = "this callback may not use the store",
        [STATE_BROKEN] = "an earlier failure broke this handle; close it and open the store again"};
    if (s->state == STATE_RESTING)
        return store_is_ours(s) && transaction_wake(s);
    return error_set(&s->cause, tsp_Failure_ERROR, "%s", reasons[s->state]);
}

bool store_is_ours(tsp_Store s) {
    return s->process_epoch == lock_process_epoch() ||
           error_set(&s->cause, tsp_Failure_ERROR,
                     "the handle was opened before a fork; open the store again in this process");
}

bool store_is_idle(tsp_Store s) {
    return store_is_open(s) && store_is_ours(s) &&
           (s->journal.depth == 0 ||
            error_set(&s->cause, tsp_Failure_ERROR,
                      "this call is not allowed inside a compound call or a TXR handler"));
}

bool store_is_writable(tsp_Store s) {
    return !s->address.public.readOnly ||
           error_set(&s->cause, tsp_Failure_READ_ONLY,
                     "the store is open read-only; open it without mode=ro to change it");
}

State store_begin_callback(tsp_Store s) {
    const State before = s->state;
    s->state = STATE_CALLBACK;
    return before;
}

void store_end_callback(tsp_Store s, State before) {
    s->state = before;
}

bool store_proceed(tsp_Store s, const char *task, tsp_Word done, tsp_Error *error) {
    if (!s->on_progress || s->state == STATE_CALLBACK)
        return true;
    const State before = store_begin_callback(s);
    const bool proceed = s->on_progress(s, task, done);
    store_end_callback(s, before);
    return proceed || error_set(error, tsp_Failure_CANCELLED, "cancelled while %s", task);
}

tsp_Bool tsp_reportProgress(tsp_Store s, const char *task, tsp_Word done) {
    return store_proceed(s, task, done, &s->cause) || failure_raise(s);
}

void tsp_setProgressHandler(tsp_Store s, tsp_ProgressHandler handler) {
    s->on_progress = handler;
}

void store_report_stale(tsp_Store s, tsp_OID oid) {
    if (!s->on_stale)
        return;
    const State before = store_begin_callback(s);
    s->on_stale(s, oid);
    store_end_callback(s, before);
}

void tsp_setStaleHandler(tsp_Store s, tsp_StaleHandler handler) {
    s->on_stale = handler;
}

void tsp_setClientData(tsp_Store s, void *data) {
    s->client_data = data;
}

void *tsp_getClientData(tsp_Store s) {
    return s->client_data;
}

void *tsp_attachment(tsp_Store s, const void *key, tsp_Word nBytes) {
    for (Attachment *known = s->attachments; known; known = known->next)
        if (known->key == key)
            return known->data;
    Attachment *added = nBytes < SIZE_MAX / 2 ? calloc(1, sizeof *added + nBytes) : NULL;
    if (!added) {
        error_memory(&s->cause);
        failure_raise(s);
        return NULL;
    }
    added->key = key;
    added->next = s->attachments;
    s->attachments = added;
    return added->data;
}

const char *tsp_storeName(tsp_Store s) {
    return s->address.name;
}

const char *tsp_storeScheme(tsp_Store s) {
    return s->backend->scheme;
}

static tsp_Word capabilities_at(const Address *address) {
    const tsp_Backend *backend = address->backend;
    return backend->capabilities(&address->public) |
           (backend->prepare ? tsp_Capability_TWO_PHASE : 0) |
           (backend->publish ? tsp_Capability_DRAFTS : 0);
}

tsp_Word tsp_capabilities(tsp_Store s) {
    return capabilities_at(&s->address);
}

tsp_Bool tsp_uriCapabilities(const char *uri, tsp_Word *capabilities, tsp_Error *error) {
    tsp_Error cause;
    Address address;
    const bool parsed = address_parse(&address, uri, &cause);
    *capabilities = parsed ? capabilities_at(&address) : 0;
    if (!parsed)
        address_blame(&address, &cause);
    address_free(&address);
    return failure_deliver(parsed, &cause, error);
}

tsp_Bool tsp_hasTwoPhaseCommit(tsp_Store s) {
    return s->backend->prepare != NULL;
}

tsp_Word tsp_nWordsPerPage(tsp_Store s) {
    return s->backend->nWordsPerPage;
}

static tsp_Word count_unstored(tsp_Store s) {
    tsp_Word count = s->heap.lists[FRESH].count + s->heap.lists[LOOSE].count;
    for (size_t i = 0; i < s->edits.count; i++)
        count += s->edits.items[i].before != NULL;
    return count;
}

tsp_Word tsp_statistic(tsp_Store s, tsp_Statistic which) {
    switch (which) {
    case tsp_Statistic_DISK_BYTES:
        if (!store_is_ours(s))
            return failure_raise(s);
        return s->backend->diskBytes ? s->backend->diskBytes(s->backend_state) : 0;
    case tsp_Statistic_CACHE_BYTES:
        return s->heap.clean_bytes;
    case tsp_Statistic_CACHE_LIMIT:
        return s->heap.cache_bytes;
    case tsp_Statistic_UNSTORED_OBJECTS:
        return count_unstored(s);
    case tsp_Statistic_OPEN_OBJECTS:
        return s->open_counts.count;
    case tsp_Statistic_CHANGED_OBJECTS:
        return s->edits.count;
    default:
        if ((unsigned)which < STATISTICS)
            return s->statistics[which];
        tsp_fail(s, tsp_Failure_UNSUPPORTED, "there is no statistic numbered %d", (int)which);
        return 0;
    }
}

void *tsp_backendState(tsp_Store s, const tsp_Backend *backend) {
    if (store_is_open(s) && store_is_ours(s) &&
        (s->backend == backend || error_set(&s->cause, tsp_Failure_UNSUPPORTED,
                                            "this call is only for %s stores", backend->scheme)) &&
        (s->stack.count == 0 || s->stack.is_inside ||
         error_set(&s->cause, tsp_Failure_UNSUPPORTED,
                   "this call would go round the store's layers")) &&
        (!s->is_half_swept || error_set(&s->cause, tsp_Failure_ERROR,
                                        "a collection stopped half way; collect again first")))
        return s->backend_state;
    failure_raise(s);
    return NULL;
}
