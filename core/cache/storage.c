#include "core/cache/storage.h"

#include "support/lock.h"

typedef struct {
    tsp_Loader loader;
    tsp_OID wanted;
    Want want;
    StoredObject *object;
    bool starved;
} Reader;

void storage_free(Storage *storage) {
    bitset_free(&storage->survivors);
    if (storage->lens)
        storage->lens->release(storage->lens);
}

bool storage_is_ours(const Storage *storage, tsp_Error *error) {
    return storage->process_epoch == lock_process_epoch() ||
           error_set(error, tsp_Failure_ERROR,
                     "the handle was opened before a fork; open the store again in this process");
}

bool storage_is_writable(const Storage *storage, tsp_Error *error) {
    return !storage->is_read_only ||
           error_set(error, tsp_Failure_READ_ONLY,
                     "the store is open read-only; open it without %s to change it",
                     storage->lens ? "at=" : "mode=ro");
}

typedef struct {
    tsp_View view;
    Lens *lens;
    tsp_View *outer;
} LensView;

static void forget_through_lens(tsp_View *view, tsp_OID oid) {
    const LensView *self = (LensView *)view;
    self->lens->forget(self->lens, self->outer, oid);
}

static bool refresh_through_lens(Storage *storage, tsp_View *view, tsp_Error *error) {
    LensView self = {{.forget = forget_through_lens}, storage->lens, view};
    if (!storage->backend->refresh(storage->state, &self.view, error))
        return false;
    view->root = self.view.root;
    return true;
}

bool storage_refresh(Storage *storage, bool is_exclusive, tsp_View *view, tsp_Error *error) {
    const tsp_Backend *backend = storage->backend;
    if (storage->lens)
        return refresh_through_lens(storage, view, error);
    storage->is_exclusive = is_exclusive && storage->has_concurrent_writers &&
                            backend->version >= 2 && backend->refreshExclusively;
    return storage->is_exclusive ? backend->refreshExclusively(storage->state, view, error)
                                 : backend->refresh(storage->state, view, error);
}

static bool may_be_stored(const Storage *storage, tsp_Tagged word) {
    return tagged_is_oid(word) && word < FIRST_LOCAL_OID &&
           (!storage->is_half_swept || bitset_has(&storage->survivors, tagged_number(word)));
}

bool storage_load_directly(Storage *storage, tsp_Tagged word, tsp_Loader *loader,
                           tsp_Error *error) {
    return !may_be_stored(storage, word) ||
           (storage_is_ours(storage, error) &&
            storage->backend->load(storage->state, word, loader, error));
}

bool storage_load(Storage *storage, tsp_Tagged word, tsp_Loader *loader, tsp_Error *error) {
    return storage->lens && may_be_stored(storage, word)
               ? storage->lens->load(storage->lens, word, loader, error)
               : storage_load_directly(storage, word, loader, error);
}

typedef struct {
    tsp_Loader loader;
    tsp_OID wanted;
    tsp_Header *header;
    void *slots;
    size_t room;
} Peeker;

static void *take_if_it_fits(tsp_Loader *loader, const tsp_Header *header) {
    const Peeker *self = (Peeker *)loader;
    if (header->oid != self->wanted)
        return NULL;
    *self->header = *header;
    return tsp_slotBytes(header) <= self->room ? self->slots : NULL;
}

bool storage_peek(Storage *storage, tsp_Tagged word, tsp_Header *header, void *slots, size_t room,
                  tsp_Error *error) {
    Peeker self = {{.offer = take_if_it_fits}, word, header, slots, room};
    *header = (tsp_Header){0};
    return storage_load_directly(storage, word, &self.loader, error);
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
