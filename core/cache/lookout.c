#include "core/cache/lookout.h"

#include "support/checksum.h"
#include "support/clock.h"
#include "support/file.h"

/* A pause also outlasts the look before it many times over, however large the store. */
enum { LONGEST_PAUSE_MS = 250, PAUSES_FOR_A_LOOK = 10 };

typedef struct {
    tsp_Loader loader;
    tsp_Header header; /* of the last offer, which has yet to be added unless its OID is 0 */
    Buffer slots;
    uint64_t sum;
    bool is_starved;
} Digest;

static void add_last_offer(Digest *digest) {
    const tsp_Header *h = &digest->header;
    const uint64_t fields[] = {h->oid, h->meta, h->format, h->immutable};
    if (h->oid != tsp_NIL)
        digest->sum += checksum_of(digest->slots.items, tsp_slotBytes(h),
                                   checksum_of(fields, sizeof fields, 0));
}

static void *take_offer(tsp_Loader *loader, const tsp_Header *header) {
    Digest *digest = (Digest *)loader;
    add_last_offer(digest);
    void *slots = buffer_reset(&digest->slots, tsp_slotBytes(header));
    digest->header = slots ? *header : (tsp_Header){0};
    digest->is_starved |= !slots;
    return slots;
}

static void step_over(tsp_Loader *loader, const char *problem) {
    (void)loader, (void)problem;
}

static tsp_Bool proceed(tsp_Loader *loader, tsp_Error *error) {
    return !((Digest *)loader)->is_starved || error_memory(error);
}

static bool digest_of(const tsp_Backend *backend, void *state, uint64_t *sum, tsp_Error *error) {
    Digest digest = {.loader = {.offer = take_offer, .damaged = step_over, .proceed = proceed}};
    const bool ok = backend->scan(state, &digest.loader, error) && proceed(&digest.loader, error);
    add_last_offer(&digest);
    array_free(&digest.slots);
    *sum = digest.sum;
    return ok;
}

typedef struct {
    tsp_View view;
    bool has_moved;
} TwinView;

static void note_move(tsp_View *view, tsp_OID oid) {
    (void)oid;
    ((TwinView *)view)->has_moved = true;
}

static bool compare(Lookout *lookout, Outlook outlook, tsp_Bool *is_newer, tsp_Error *error) {
    const Storage *storage = lookout->storage;
    const tsp_Backend *backend = storage->backend;
    TwinView seen = {.view.forget = note_move};
    uint64_t ours = 0, theirs = 0;
    file_guard_standard_descriptors();
    if (!(lookout->twin ||
          (lookout->twin = backend->open(lookout->address, tsp_Intent_OPEN, error))) ||
        !backend->refresh(lookout->twin, &seen.view, error))
        return false;
    const bool is_known = !seen.has_moved && seen.view.root == lookout->twins_root &&
                          lookout->agreed_at == outlook.moves + 1;
    if (!is_known && !(digest_of(backend, storage->state, &ours, error) &&
                       digest_of(backend, lookout->twin, &theirs, error)))
        return false;
    *is_newer = seen.view.root != outlook.root || ours != theirs;
    lookout->twins_root = seen.view.root;
    lookout->agreed_at = outlook.moves + 1;
    if (storage->is_shared && backend->rest)
        backend->rest(lookout->twin);
    return true;
}

static bool poll_twin(Lookout *lookout, Outlook outlook, uint64_t timeout_ms, tsp_Bool *is_newer,
                      tsp_Error *error) {
    const uint64_t start = clock_ms();
    clock_sleep_ms(min64(lookout->pause_ms, timeout_ms));
    const uint64_t woken = clock_ms();
    const bool ok = compare(lookout, outlook, is_newer, error);
    lookout->pause_ms = max64(min64(2 * (woken - start) + 1, LONGEST_PAUSE_MS),
                              PAUSES_FOR_A_LOOK * (clock_ms() - woken));
    if (!ok || *is_newer)
        lookout_close(lookout);
    return ok;
}

bool lookout_compares(const Lookout *lookout) {
    const tsp_Backend *backend = lookout->storage->backend;
    return !lookout->is_alone && (backend->version < 2 || !backend->wait);
}

bool lookout_wait(Lookout *lookout, Outlook outlook, uint64_t timeout_ms, tsp_Bool *is_newer,
                  tsp_Error *error) {
    const Storage *storage = lookout->storage;
    *is_newer = tsp_FALSE;
    if (lookout_compares(lookout))
        return poll_twin(lookout, outlook, timeout_ms, is_newer, error);
    if (!lookout->is_alone)
        return storage->backend->wait(storage->state, timeout_ms, is_newer, error);
    clock_sleep_ms(timeout_ms);
    return true;
}

void lookout_close(Lookout *lookout) {
    if (lookout->twin)
        lookout->storage->backend->close(lookout->twin);
    lookout->twin = NULL;
    lookout->agreed_at = lookout->pause_ms = 0;
}
