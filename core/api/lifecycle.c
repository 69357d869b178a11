/* Creating, opening, closing and deleting stores. */
#include "core/api/lifecycle.h"

#include "core/api/collection.h"
#include "core/api/compound.h"
#include "core/api/failure.h"
#include "core/api/layering.h"
#include "core/api/state.h"
#include "core/api/view.h"
#include "core/outcome.h"
#include "core/registry.h"
#include "support/file.h"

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

static bool attach(tsp_Store s, tsp_Intent intent, Purpose purpose) {
    s->address.public.readOnly |= purpose == PURPOSE_SOURCE;
    s->address.reclaims |= purpose == PURPOSE_REPLICA;
    if (!handle_init(s))
        return error_memory(&s->cause);
    s->transaction.keeps_cover = purpose == PURPOSE_REPLICA;
    if (intent != tsp_Intent_OPEN && s->storage.is_read_only)
        return error_set(&s->cause, tsp_Failure_READ_ONLY, "cannot create a store under %s",
                         address_read_only_option(&s->address));
    if (intent == tsp_Intent_REPLACE && !s->storage.backend->publish)
        intent = tsp_Intent_CREATE;
    file_guard_standard_descriptors(); /* for the files and sockets of any backend */
    s->storage.state = s->storage.backend->open(&s->address.public, intent, &s->cause);
    s->is_draft = s->storage.state && intent != tsp_Intent_OPEN;
    return s->storage.state && state_begin(s, false) &&
           (purpose == PURPOSE_REPLICA || layering_apply_option(s, s->is_draft)) &&
           view_apply_option(s);
}

tsp_Store lifecycle_open(const char *uri, tsp_Intent intent, Purpose purpose, tsp_Error *error) {
    tsp_Store s = calloc(1, sizeof *s);
    if (!s) {
        error_memory(error);
        return NULL;
    }
    s->handlers.failure = tsp_defaultFailureHandler;
    s->handlers.warning = tsp_defaultWarningHandler;
    s->handlers.gc = tsp_garbageCollect;
    if (address_parse(&s->address, uri, &s->cause) && attach(s, intent, purpose))
        return s;
    *error = s->cause;
    explain(&s->address, error);
    tsp_closeStore(s);
    return NULL;
}

static tsp_Store open_handle(const char *uri, tsp_Intent intent, tsp_Error *error) {
    return lifecycle_open(uri, intent, PURPOSE_CLIENT, error);
}

static void detach(tsp_Store s) {
    tsp_Error ignored;
    transaction_unprepare(&s->transaction);
    lookout_close(&s->lookout);
    s->storage.backend->close(s->storage.state);
    if (s->is_draft && !s->storage.backend->publish)
        s->storage.backend->destroy(&s->address.public, &ignored);
}

void tsp_closeStore(tsp_Store s) {
    if (!s)
        return;
    /* After a fork the backend's state describes the parent's files and locks: leave it alone. */
    if (s->storage.state && storage_is_ours(&s->storage, &s->cause))
        detach(s);
    handle_free(s);
}

static bool publish(tsp_Store s) {
    if (!s->is_draft)
        return error_set(&s->cause, tsp_Failure_ERROR, "the store is not a draft");
    if (s->storage.backend->publish && !s->storage.backend->publish(s->storage.state, &s->cause)) {
        transaction_set_state(&s->transaction, STATE_BROKEN);
        return false;
    }
    s->is_draft = false;
    return true;
}

tsp_Bool tsp_publishStore(tsp_Store s) {
    return (state_is_between_calls(s) && publish(s)) || failure_raise(s);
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
        if (!compound_leave_quietly(s) || !state_complete(s) || !publish(s))
            s = give_up(s, &cause);
        else
            transaction_rest(&s->transaction);
    }
    outcome_deliver(s != NULL, &cause, error);
    return s;
}

static tsp_Store open_for_client(const char *uri, tsp_Intent intent, tsp_Error *error) {
    tsp_Error cause;
    tsp_Store s = open_handle(uri, intent, &cause);
    outcome_deliver(s != NULL, &cause, error);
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
          error_set(&cause, tsp_Failure_READ_ONLY, "a store cannot be deleted with %s",
                    address_read_only_option(&address))) &&
         address.backend->destroy(&address.public, &cause)) ||
        explain(&address, &cause);
    address_free(&address);
    return outcome_deliver(deleted, &cause, error);
}

/* A backend with only one layout has nothing to do, but the store must be there. */
static bool upgrade(const char *uri, const Address *address, tsp_Error *error) {
    const tsp_Backend *backend = address->backend;
    if (backend->version >= 2 && backend->upgrade)
        return backend->upgrade(&address->public, error) || explain(address, error);
    tsp_Store s = open_handle(uri, tsp_Intent_OPEN, error);
    const bool exists = s != NULL;
    tsp_closeStore(s);
    return exists;
}

tsp_Bool tsp_upgradeStore(const char *uri, tsp_Error *error) {
    tsp_Error cause;
    Address address;
    file_guard_standard_descriptors();
    const bool may_write =
        address_parse(&address, uri, &cause) &&
        (!address.public.readOnly ||
         error_set(&cause, tsp_Failure_READ_ONLY, "a store cannot be upgraded with %s",
                   address_read_only_option(&address)));
    const bool upgraded = may_write ? upgrade(uri, &address, &cause) : explain(&address, &cause);
    address_free(&address);
    return outcome_deliver(upgraded, &cause, error);
}

tsp_Bool tsp_compactStore(const char *uri, tsp_Error *error) {
    tsp_Error cause;
    tsp_Store s = open_handle(uri, tsp_Intent_OPEN, &cause);
    if (s && !collection_compact(s))
        s = give_up(s, &cause);
    const bool compacted = s != NULL;
    tsp_closeStore(s);
    return outcome_deliver(compacted, &cause, error);
}
