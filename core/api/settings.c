/* A handle's settings, and what it says of itself. */
#include "core/api/failure.h"
#include "core/api/state.h"
#include "core/outcome.h"

tsp_Bool tsp_reportProgress(tsp_Store s, const char *task, tsp_Word done) {
    return s->client.proceed(&s->client, task, done, &s->cause) || failure_raise(s);
}

void tsp_setProgressHandler(tsp_Store s, tsp_ProgressHandler handler) {
    s->handlers.progress = handler;
}

void tsp_setStaleHandler(tsp_Store s, tsp_StaleHandler handler) {
    s->handlers.stale = handler;
}

void tsp_setClientData(tsp_Store s, void *data) {
    s->handlers.client_data = data;
}

void *tsp_getClientData(tsp_Store s) {
    return s->handlers.client_data;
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
    return s->storage.backend->scheme;
}

tsp_Word tsp_capabilities(tsp_Store s) {
    return handle_capabilities_at(&s->address);
}

tsp_Bool tsp_uriCapabilities(const char *uri, tsp_Word *capabilities, tsp_Error *error) {
    tsp_Error cause;
    Address address;
    const bool parsed = address_parse(&address, uri, &cause);
    *capabilities = parsed ? handle_capabilities_at(&address) : 0;
    if (!parsed)
        address_blame(&address, &cause);
    address_free(&address);
    return outcome_deliver(parsed, &cause, error);
}

tsp_Bool tsp_hasTwoPhaseCommit(tsp_Store s) {
    return s->storage.backend->prepare != NULL;
}

tsp_Bool tsp_isReadOnly(tsp_Store s) {
    return s->storage.is_read_only;
}

tsp_Word tsp_nWordsPerPage(tsp_Store s) {
    return s->storage.backend->nWordsPerPage;
}

static tsp_Word disk_bytes(tsp_Store s) {
    const Storage *storage = &s->storage;
    if (!storage_is_ours(storage, &s->cause))
        return failure_raise(s);
    return storage->backend->diskBytes ? storage->backend->diskBytes(storage->state) : 0;
}

tsp_Word tsp_statistic(tsp_Store s, tsp_Statistic which) {
    /* clang-format off */
    switch (which) {
    case tsp_Statistic_DISK_BYTES:        return disk_bytes(s);
    case tsp_Statistic_CACHE_BYTES:       return s->cache.bytes;
    case tsp_Statistic_CACHE_LIMIT:       return s->cache.limit;
    case tsp_Statistic_UNSTORED_OBJECTS:  return births_count(&s->changes.births);
    case tsp_Statistic_CHANGED_OBJECTS:   return s->changes.edits.list.count;
    case tsp_Statistic_OPEN_OBJECTS:      return opens_count(&s->changes.opens);
    case tsp_Statistic_LOADED_OBJECTS:    return s->cache.loaded;
    case tsp_Statistic_WRITTEN_OBJECTS:   return s->transaction.written;
    case tsp_Statistic_COMMITS:           return s->transaction.commits;
    case tsp_Statistic_COLLECTIONS:       return s->collector.collections;
    case tsp_Statistic_STORED_OBJECTS:    return s->latest_check.stored.objects;
    case tsp_Statistic_STORED_BYTES:      return s->latest_check.stored.bytes;
    case tsp_Statistic_REACHABLE_OBJECTS: return s->latest_check.reachable.objects;
    case tsp_Statistic_REACHABLE_BYTES:   return s->latest_check.reachable.bytes;
    }
    /* clang-format on */
    tsp_fail(s, tsp_Failure_UNSUPPORTED, "there is no statistic numbered %d", (int)which);
    return 0;
}

void *tsp_backendState(tsp_Store s, const tsp_Backend *backend) {
    if (state_is_open(s) && storage_is_ours(&s->storage, &s->cause) &&
        (s->storage.backend == backend ||
         error_set(&s->cause, tsp_Failure_UNSUPPORTED, "this call is only for %s stores",
                   backend->scheme)) &&
        (s->stack.layers.count == 0 || stack_is_inside(&s->stack) ||
         error_set(&s->cause, tsp_Failure_UNSUPPORTED,
                   "this call would go round the store's layers")) &&
        (!s->storage.is_half_swept ||
         error_set(&s->cause, tsp_Failure_ERROR,
                   "a collection stopped half way; collect again first")))
        return s->storage.state;
    failure_raise(s);
    return NULL;
}
