#include "core/changes/edits.h"

#include "support/invariant.h"

enum { EDITS_TO_CHECK = 32, KEPT_EDITS = 4096 };

void edits_check(const Edits *edits) {
    const size_t count = edits->list.count;
    INVARIANT(edits->positions.count == count);
    for (size_t i = count - min64(count, EDITS_TO_CHECK); i < count; i++) {
        const Edit *edit = &edits->list.items[i];
        const Object *object = heap_find(edits->heap, edit->oid);
        INVARIANT(object && map_get(&edits->positions, edit->oid) == i + 1);
        INVARIANT(object_state(object) == (edit->before ? UNSTORED_DIRTY : DIRTY));
        INVARIANT(!edit->before || edit->before->oid == edit->oid);
    }
}

/* A stored object needs no copy: rollback drops it, and the backend has the committed version. */
bool edits_add(Edits *edits, const Object *object) {
    Edit edit = {object->oid, .from = UINT32_MAX};
    if (!object_is_stored(object) &&
        !(edit.before = heap_copy(edits->heap, object, object_slots(object))))
        return false;
    if (!array_reserve(&edits->list, 1) ||
        !map_put(&edits->positions, object->oid, edits->list.count + 1)) {
        memory_release(&edits->heap->memory, edit.before);
        return false;
    }
    edits->list.items[edits->list.count++] = edit;
    return true;
}

void edits_remove(Edits *edits, tsp_OID oid) {
    Edit *edit = edits_find(edits, oid);
    memory_release(&edits->heap->memory, edit->before);
    *edit = edits->list.items[--edits->list.count];
    map_put(&edits->positions, edit->oid, (uint64_t)(edit - edits->list.items) + 1);
    map_put(&edits->positions, oid, 0);
}

void edits_clear(Edits *edits) {
    for (size_t i = 0; i < edits->list.count; i++)
        memory_release(&edits->heap->memory, edits->list.items[i].before);
    edits->list.count = 0;
    map_free(&edits->positions);
    if (edits->list.capacity > KEPT_EDITS)
        array_free(&edits->list);
}

void edits_free(Edits *edits) {
    edits_clear(edits);
    array_free(&edits->list);
}
