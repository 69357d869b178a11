/* Creating, opening, closing and deleting stores. */
#include "core/collect.h"
#include "core/edit.h"
#include "core/failure.h"
#include "core/journal.h"
#include "core/registry.h"
#include "core/stack.h"
#include "core/transaction.h"
#include "support/lock.h"

void tsp_init(void) {
}

const char *tsp_version(void) {
    return TSP_VERSION;
}

/* Names the store, and says so if the place holds a store of another backend. */
static bool explain(const Address *address, tsp_Error *error) {
    const bool may_be_other = error->code == tsp_Failure_CORRUPT ||
                              error->code == tsp_Failure_EXISTS ||
                              error->code == tsp_Failure_NOT_FOUND;
    const tsp_Backend *actual =
        may_be_other && address->backend ? registry_recognize(address->public.place) : NULL;
    if (actual && actual != address->backend)
        error_set(error, error->code, "%s; it looks like a store for the scheme \"%s:\"",
                  error->message, actual->scheme);
    address_blame(address, error);
    return false;
}

static bool attach(tsp_Store s, tsp_Intent intent) {
    s->backend = s->address.backend;
    if (intent != tsp_Intent_OPEN && !store_is_writable(s))
        return false;
    if (!heap_init(&s->heap, s->address.public.cacheBytes))
        return error_memory(&s->cause);
    if (intent == tsp_Intent_REPLACE && !s->backend->publish)
        intent = tsp_Intent_CREATE;
    s->has_rivals =
        !s->address.public.readOnly && (tsp_capabilities(s) & tsp_Capability_MANY_WRITERS);
    file_guard_standard_descriptors(); /* for the files and sockets of any backend */
    s->backend_state = s->backend->open(&s->address.public, intent, &s->cause);
    s->is_draft = s->backend_state && intent != tsp_Intent_OPEN;
    return s->backend_state && transaction_refresh(s) && layering_apply_option(s, s->is_draft);
}

static tsp_Store open_handle(const char *uri, tsp_Intent intent, tsp_Error *error) {
    tsp_Store s = calloc(1, sizeof *s);
    if (!s) {
        error_memory(error);
        return NULL;
    }
    s->on_failure = tsp_defaultFailureHandler;
    s->on_warning = tsp_defaultWarningHandler;
    s->on_gc = tsp_garbageCollect;
    s->process_epoch = lock_process_epoch();
    if (address_parse(&s->address, uri, &s->cause) && attach(s, intent))
        return s;
    *error = s->cause;
    explain(&s->address, error);
    tsp_closeStore(s);
    return NULL;
}

static void detach(tsp_Store s) {
    tsp_Error ignored;
    transaction_unprepare(s);
    s->backend->close(s->backend_state);
    if (s->is_draft && !s->backend->publish)
        s->backend->destroy(&s->address.public, &ignored);
}

void tsp_closeStore(tsp_Store s) {
    if (!s)
        return;
    /* After a fork the backend's state describes the parent's files and locks: leave it alone. */
    if (s->backend_state && store_is_ours(s))
        detach(s);
    for (Attachment *attachment = s->attachments, *next; attachment; attachment = next) {
        next = attachment->next;
        free(attachment);
    }
    for (size_t i = 0; i < s->edits.count; i++)
        object_free(&s->heap, s->edits.items[i].before);
    layering_free(s);
    array_free(&s->edits);
    array_free(&s->prepared);
    map_free(&s->open_counts);
    bitset_free(&s->survivors);
    bitset_free(&s->provenance.whole);
    bitset_free(&s->reads.objects);
    journal_free(s);
    heap_free(&s->heap);
    address_free(&s->address);
    free(s);
}

static bool publish(tsp_Store s) {
    if (!s->is_draft)
        return error_set(&s->cause, tsp_Failure_ERROR, "the store is not a draft");
    if (s->backend->publish && !s->backend->publish(s->backend_state, &s->cause)) {
        s->state = STATE_BROKEN;
        return false;
    }
    s->is_draft = false;
    return true;
}

tsp_Bool tsp_publishStore(tsp_Store s) {
    return (store_is_idle(s) && publish(s)) || failure_raise(s);
}

/* Closes a handle that the client never saw, and passes on why. */
static tsp_Store give_up(tsp_Store s, tsp_Error *error) {
    *error = s->cause;
    address_blame(&s->address, error);
    tsp_closeStore(s);
    return NULL;
}

tsp_Store tsp_createStore(const char *uri, tsp_Immediate root, tsp_Error *error) {
    tsp_Error cause = {tsp_Failure_ERROR, "a new store's root must be an immediate"};
    tsp_Store s = tagged_is_oid(root) ? NULL : open_handle(uri, tsp_Intent_CREATE, &cause);
    if (s) {
        tsp_enter(s);
        tsp_setRoot(s, root);
        if (!journal_leave_quietly(s) || !transaction_complete(s) || !publish(s))
            s = give_up(s, &cause);
        else
            transaction_rest(s);
    }
    failure_deliver(s != NULL, &cause, error);
    return s;
}

static tsp_Store open_for_client(const char *uri, tsp_Intent intent, tsp_Error *error) {
    tsp_Error cause;
    tsp_Store s = open_handle(uri, intent, &cause);
    failure_deliver(s != NULL, &cause, error);
    return s;
}

tsp_Store tsp_draftStore(const char *uri, tsp_Bool replace, tsp_Error *error) {
    return open_for_client(uri, replace ? tsp_Intent_REPLACE : tsp_Intent_CREATE, error);
}

tsp_Store tsp_openStore(const char *uri, tsp_Error *error) {
    return open_for_client(uri, tsp_Intent_OPEN, error);
}

tsp_Bool tsp_deleteStore(const char *uri, tsp_Error *error) {
    tsp_Error cause;
    Address address;
    file_guard_standard_descriptors();
    const bool deleted =
        (address_parse(&address, uri, &cause) &&
         (!address.public.readOnly ||
          error_set(&cause, tsp_Failure_READ_ONLY, "a store cannot be deleted with mode=ro")) &&
         address.backend->destroy(&address.public, &cause)) ||
        explain(&address, &cause);
    address_free(&address);
    return failure_deliver(deleted, &cause, error);
}

tsp_Bool tsp_compactStore(const char *uri, tsp_Error *error) {
    tsp_Error cause;
    tsp_Store s = open_handle(uri, tsp_Intent_OPEN, &cause);
    if (s && !collect_and_compact(s))
        s = give_up(s, &cause);
    const bool compacted = s != NULL;
    tsp_closeStore(s);
    return failure_deliver(compacted, &cause, error);
}
