#include "core/follow/source.h"

#include "core/api/lifecycle.h"

static bool blame(const Source *source, tsp_Error *error) {
    address_blame(&source->s->address, error);
    return false;
}

static bool has_positions(const Source *source) {
    const tsp_Backend *backend = source->s->storage.backend;
    return backend->version >= 2 && backend->tell;
}

static void note(Source *source, tsp_OID oid) {
    source->is_vague =
        source->is_vague || oid == tsp_NIL || !bitset_add(&source->changed, tagged_number(oid));
}

static void note_stale(tsp_Store s, tsp_OID oid) {
    note(tsp_getClientData(s), oid);
}

void source_close(Source *source) {
    tsp_closeStore(source->s);
    bitset_free(&source->changed);
    *source = (Source){0};
}

/* To compare states, the handle needs its snapshot. */
static void let_go(const Source *source) {
    const Storage *storage = &source->s->storage;
    if (storage->backend->rest && !lookout_compares(&source->s->lookout))
        storage->backend->rest(storage->state);
}

static bool move(Source *source, tsp_Error *error) {
    const Storage *storage = &source->s->storage;
    tsp_rollback(source->s);
    if (tsp_lastError(source->s)) {
        *error = *tsp_lastError(source->s);
        return false;
    }
    return !has_positions(source) ||
           storage->backend->tell(storage->state, &source->position, error) || blame(source, error);
}

/* A backend makes allowances for a reader that rests, so it does from the start. */
static bool open_and_move(Source *source, const char *uri, tsp_Error *error) {
    source_close(source);
    source->s = lifecycle_open(uri, tsp_Intent_OPEN, PURPOSE_SOURCE, error);
    if (!source->s)
        return false;
    tsp_setFailureHandler(source->s, NULL);
    tsp_setClientData(source->s, source);
    tsp_setStaleHandler(source->s, has_positions(source) ? NULL : note_stale);
    let_go(source);
    return move(source, error);
}

/* The last commit of a killed writer may be recovered only once every handle has closed. */
static bool may_hide_a_commit(const Source *source, uint64_t sequence_before) {
    return source->position.store != 0 && source->position.sequence == sequence_before &&
           !source->s->storage.is_shared;
}

/* A store that has been compacted, or whose server has come back, may only need opening again. */
bool source_advance(Source *source, const char *uri, tsp_Error *error) {
    const uint64_t sequence = source->position.sequence;
    return (source->s && move(source, error) && !may_hide_a_commit(source, sequence)) ||
           open_and_move(source, uri, error);
}

typedef struct {
    tsp_View view;
    Source *source;
} Recall;

static void note_recalled(tsp_View *view, tsp_OID oid) {
    note(((Recall *)view)->source, oid);
}

bool source_recall(Source *source, const tsp_Position *since, Kinship *kinship, tsp_Error *error) {
    const Storage *storage = &source->s->storage;
    const tsp_Position *now = &source->position;
    tsp_Bool is_foreign = since->store != 0 && now->store != 0 && since->store != now->store;
    if (!has_positions(source))
        source->is_vague |= !source->is_continuous;
    else if (!is_foreign &&
             !storage->backend->recall(storage->state, since,
                                       &(Recall){{.forget = note_recalled}, source}.view,
                                       &is_foreign, error))
        return blame(source, error);
    const bool is_sure = !source->is_vague || source->is_continuous ||
                         (since->store != 0 ? since->store == now->store
                                            : since->place != 0 && since->place == now->place);
    *kinship = is_foreign ? KINSHIP_NONE : is_sure ? KINSHIP_SURE : KINSHIP_UNSURE;
    return true;
}

bool source_read(const Source *source, tsp_OID oid, Want want, StoredObject *object,
                 tsp_Error *error) {
    return storage_read(&source->s->storage, oid, want, object, error) || blame(source, error);
}

void source_rest(Source *source) {
    bitset_free(&source->changed);
    source->is_vague = false;
    source->is_continuous = true;
    let_go(source);
}
