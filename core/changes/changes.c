#include "core/changes/changes.h"

#include "support/invariant.h"

#include <inttypes.h>

void changes_init(Changes *changes, Reads *reads, Oids *oids) {
    Heap *heap = reads->cache->heap;
    *changes = (Changes){heap,
                         reads->cache,
                         oids,
                         reads,
                         .births.heap = heap,
                         .edits.heap = heap,
                         .remembered.heap = heap,
                         .opens.cache = reads->cache,
                         .journal = {.births = &changes->births, .opens = &changes->opens}};
}

void changes_free(Changes *changes) {
    journal_free(&changes->journal);
    remembered_free(&changes->remembered);
    edits_free(&changes->edits);
    map_free(&changes->opens.counts);
    array_free(&changes->births.oids);
}

void changes_check(const Changes *changes) {
    births_check(&changes->births);
    edits_check(&changes->edits);
    remembered_check(&changes->remembered);
    opens_check(&changes->opens);
    journal_check(&changes->journal);
    const size_t counted = changes->cache->count + births_count(&changes->births);
    INVARIANT(counted <= changes->heap->table.count &&
              changes->heap->table.count <=
                  counted + changes->edits.list.count + changes->opens.counts.count);
}

Object *changes_create(Changes *changes, Shape shape, bool zeroed, tsp_Error *error) {
    Memory *memory = &changes->heap->memory;
    OidSupply *supply = changes_supply(changes, shape);
    if (!oids_prepare(changes->oids, supply, error))
        return NULL;
    Object *object =
        array_reserve(&changes->births.oids, 1)
            ? memory_allocate(memory, shape.slots * format_slot_size(shape.format), zeroed)
            : NULL;
    if (object)
        object->oid = oids_take(supply);
    if (!object || !table_add(&changes->heap->table, object, true)) {
        memory_release_elsewhere(memory, object);
        error_memory(error);
        return NULL;
    }
    changes_record_birth(changes, object, shape, object->flags);
    return object;
}

bool changes_allow(const Object *object, tsp_Error *error) {
    return !object_is(object, IS_IMMUTABLE | IS_OPEN) ||
           error_set(error, tsp_Failure_ERROR, "object %#" PRIx64 " is %s", object->oid,
                     object_is(object, IS_IMMUTABLE)
                         ? "immutable"
                         : "open; close it before changing it through its OID");
}

static bool join_write_set(Changes *changes, Object *object, tsp_Error *error) {
    const bool is_stored = object_is_stored(object);
    if (is_stored && !storage_is_writable(changes->cache->storage, error))
        return false;
    if (!edits_add(&changes->edits, object))
        return error_memory(error);
    cache_leave(changes->cache, object);
    object_set_state(object, is_stored ? DIRTY : UNSTORED_DIRTY);
    return true;
}

static void extend_edit(Changes *changes, const Object *object, uint64_t from, uint64_t to) {
    if (object_state(object) != DIRTY)
        return;
    Edit *edit = edits_find(&changes->edits, object->oid);
    edit->from = (uint32_t)min64(edit->from, from);
    edit->to = (uint32_t)max64(edit->to, to);
}

bool changes_note(Changes *changes, Object *object, uint64_t offset, uint64_t size,
                  tsp_Error *error) {
    const ObjectState state = object_state(object);
    if ((state == CLEAN || state == UNSTORED) && !join_write_set(changes, object, error))
        return false;
    if (size > 0)
        extend_edit(changes, object, offset, offset + size);
    remembered_add(&changes->remembered, object, offset, size);
    if ((state == NEW || state == TRANSIENT) && object_is(object, IS_YOUNG | IS_REMEMBERED) &&
        !object_is(object, IS_IMMUTABLE | IS_OPEN))
        object_set(object, IS_WRITABLE);
    return journal_save(&changes->journal, object, offset, size) || error_memory(error);
}

void changes_widen(Changes *changes, Object *object, uint64_t offset) {
    extend_edit(changes, object, offset, UINT32_MAX);
    remembered_add(&changes->remembered, object, offset, object_bytes(object) - offset);
}

bool changes_resize(Changes *changes, Object *object, uint32_t slots, tsp_Error *error) {
    const uint64_t before = object_bytes(object);
    if (!changes_begin(changes, object, 0, 0, error))
        return false;
    object = journal_resize(&changes->journal, object, slots);
    if (!object)
        return error_memory(error);
    const uint64_t kept = min64(before, object_bytes(object));
    extend_edit(changes, object, kept, UINT32_MAX);
    changes->births.allocated += object_bytes(object) - kept;
    if (!object_is(object, IS_YOUNG) && !object_is_stored(object))
        changes->births.promoted += object_bytes(object) - kept;
    return true;
}

void changes_begin_call(Changes *changes) {
    changes->root_before_call = changes->root;
    journal_begin(&changes->journal);
}

void changes_end_call(Changes *changes, bool is_undone) {
    RUN_CHECK(journal_check(&changes->journal));
    if (is_undone) {
        journal_undo(&changes->journal);
        changes->root = changes->root_before_call;
    }
    journal_end(&changes->journal);
}

static Object *object_of(const tsp_Change *change) {
    return (Object *)(void *)((char *)(uintptr_t)change->slots - offsetof(Object, slots));
}

/* A grant that came with its birth is in no list, and the next transaction must see it read. */
static void store(Changes *changes, Object *object) {
    changes->births.stale += !object_is_stored(object);
    object_set_state(object, CLEAN);
    object_clear(object, IS_YOUNG | IS_WRITABLE);
    if (changes->cache->storage->has_concurrent_writers)
        object_set_readable(object, false);
    Object *moved = heap_evacuate(changes->heap, object);
    cache_join(changes->cache, moved ? moved : object);
}

static bool outlive_commit(void *unused, Object *object) {
    (void)unused;
    if (object_state(object) == NEW)
        object_set_state(object, UNSTORED);
    return true;
}

void changes_commit(Changes *changes, const tsp_Change *batch, size_t count) {
    Births *births = &changes->births;
    const Edits *edits = &changes->edits;
    remembered_clear(&changes->remembered);
    for (size_t i = 0; i < edits->list.count; i++)
        if (edits->list.items[i].before)
            object_set_state(heap_find(changes->heap, edits->list.items[i].oid), UNSTORED);
    edits_clear(&changes->edits);
    const size_t first_new = births->first_new;
    size_t stored_new = 0;
    for (size_t i = 0; i < count; i++) {
        stored_new += object_state(object_of(&batch[i])) == NEW;
        store(changes, object_of(&batch[i]));
    }
    if (stored_new == births->oids.count - first_new) { /* which spares a bulk load a second pass */
        births->oids.count = births->first_young = first_new;
        births->stale -= stored_new;
    }
    births_sift(births, births->stale > births->oids.count / 2 ? 0 : first_new, outlive_commit,
                NULL);
    births->first_new = births->oids.count;
    changes->committed_root = changes->root;
    provenance_vouch(changes->reads->provenance, changes->root);
    cache_trim(changes->cache);
}

static void restore(Heap *heap, Edit *edit) {
    Object *object = heap_find(heap, edit->oid);
    if (!edit->before) {
        heap_drop(heap, object);
        return;
    }
    heap_replace(heap, object, edit->before);
    object_set_state(edit->before, UNSTORED);
    edit->before = object; /* to be released with the edit */
}

typedef struct {
    Heap *heap;
    const Bitset *made;
} TakingBack;

static bool outlive_taking_back(void *context, Object *object) {
    const TakingBack *self = context;
    if (object_is(object, IS_IMMUTABLE) || !bitset_has(self->made, tagged_number(object->oid)))
        return true;
    heap_drop(self->heap, object);
    return false;
}

void changes_take_back(Changes *changes, const Bitset *dirty, const Bitset *made) {
    const Edits *edits = &changes->edits;
    remembered_clear(&changes->remembered);
    for (size_t i = edits->list.count; i-- > 0;)
        if (!edits->list.items[i].before &&
            bitset_has(dirty, tagged_number(edits->list.items[i].oid)))
            changes_forget(changes, heap_find(changes->heap, edits->list.items[i].oid));
    births_sift(&changes->births, changes->births.first_new, outlive_taking_back,
                &(TakingBack){changes->heap, made});
}

static bool outlive_rollback(void *heap, Object *object) {
    if (object_state(object) == TRANSIENT)
        return true;
    heap_drop(heap, object);
    return false;
}

void changes_roll_back(Changes *changes, Client *client) {
    Births *births = &changes->births;
    opens_close_all(&changes->opens);
    remembered_clear(&changes->remembered);
    for (size_t i = changes->edits.list.count; i-- > 0;) {
        client->report_stale(client, changes->edits.list.items[i].oid);
        restore(changes->heap, &changes->edits.list.items[i]);
    }
    edits_clear(&changes->edits);
    births_sift(births, births->first_new, outlive_rollback, changes->heap);
    births->first_new = births->oids.count;
    changes->root = changes->committed_root;
    cache_trim(changes->cache);
}
