#include "core/cache/storage.h"

#include "support/lock.h"

typedef struct {
    tsp_Loader loader;
    tsp_OID wanted;
    Want want;
    StoredObject *object;
    bool starved;
} Reader;

bool storage_is_ours(const Storage *storage, tsp_Error *error) {
    return storage->process_epoch == lock_process_epoch() ||
           error_set(error, tsp_Failure_ERROR,
                     "the handle was opened before a fork; open the store again in this process");
}

bool storage_is_writable(const Storage *storage, tsp_Error *error) {
    return !storage->is_read_only ||
           error_set(error, tsp_Failure_READ_ONLY,
                     "the store is open read-only; open it without mode=ro to change it");
}

bool storage_refresh(Storage *storage, bool is_exclusive, tsp_View *view, tsp_Error *error) {
    const tsp_Backend *backend = storage->backend;
    storage->is_exclusive = is_exclusive && storage->has_concurrent_writers &&
                            backend->version >= 2 && backend->refreshExclusively;
    return storage->is_exclusive ? backend->refreshExclusively(storage->state, view, error)
                                 : backend->refresh(storage->state, view, error);
}

bool storage_load(Storage *storage, tsp_Tagged word, tsp_Loader *loader, tsp_Error *error) {
    if (!tagged_is_oid(word) || word >= FIRST_LOCAL_OID ||
        (storage->is_half_swept && !bitset_has(&storage->survivors, tagged_number(word))))
        return true;
    return storage_is_ours(storage, error) &&
           storage->backend->load(storage->state, word, loader, error);
}

static void *take_offer(tsp_Loader *loader, const tsp_Header *header) {
    Reader *self = (Reader *)loader;
    if (header->oid != self->wanted)
        return NULL;
    self->object->found = true;
    self->object->header = *header;
    if (self->want == WANT_HEADER ||
        (self->want == WANT_REFERENCES && !format_is_tagged(header->format)))
        return NULL;
    void *slots = buffer_reset(&self->object->slots, tsp_slotBytes(header));
    self->starved = !slots;
    return slots;
}

bool storage_read(Storage *storage, tsp_Tagged word, Want want, StoredObject *object,
                  tsp_Error *error) {
    Reader self = {.loader.offer = take_offer, .wanted = word, .want = want, .object = object};
    object->found = false;
    return storage_load(storage, word, &self.loader, error) &&
           (!self.starved || error_memory(error));
}
