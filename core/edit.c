#include "core/edit.h"

#include "core/journal.h"

#include <inttypes.h>

enum { ENTRIES_TO_CHECK = 32 };

void edit_check(tsp_Store s) {
    const ObjectList *changed = &s->heap.lists[CHANGED];
    INVARIANT(s->edits.count == changed->count);
    for (size_t i = changed->count - min64(changed->count, ENTRIES_TO_CHECK); i < changed->count;
         i++) {
        const Object *object = changed->items[i], *before = s->edits.items[i].before;
        INVARIANT(object->stored ? !before && !s->address.public.readOnly
                                 : before && before->oid == object->oid);
        INVARIANT(object->open == (map_get(&s->open_counts, object->oid) > 0));
    }
    for (size_t i = 0; i < min64(s->open_counts.capacity, ENTRIES_TO_CHECK); i++) {
        const MapEntry *entry = &s->open_counts.entries[i];
        const Object *object = entry->value > 0 ? heap_find(&s->heap, entry->key) : NULL;
        INVARIANT(entry->value == 0 || (object && object->open));
    }
}

bool edit_is_allowed(tsp_Store s, const Object *object) {
    return (!object->immutable && !object->open) ||
           error_set(&s->cause, tsp_Failure_ERROR, "object %#" PRIx64 " is %s", object->oid,
                     object->immutable ? "immutable"
                                       : "open; close it before changing it through its OID");
}

/* A stored object needs no copy: rollback drops it, and the backend has the committed version. */
static bool join_write_set(tsp_Store s, Object *object) {
    Edit edit = {.from = UINT32_MAX};
    if (object->stored && !store_is_writable(s))
        return false;
    if (!heap_reserve(&s->heap, CHANGED, 1) || !array_reserve(&s->edits, 1))
        return error_memory(&s->cause);
    if (!object->stored) {
        edit.before = object_copy(&s->heap, object, object->nSlots);
        if (!edit.before)
            return error_memory(&s->cause);
    }
    s->edits.items[s->edits.count++] = edit;
    heap_move(&s->heap, object, CHANGED);
    return true;
}

bool edit_note(tsp_Store s, Object *object, uint64_t offset, uint64_t size) {
    if ((object->standing == CLEAN || object->standing == LOOSE) && !join_write_set(s, object))
        return false;
    if (object->standing == CHANGED && size > 0) {
        Edit *edit = &s->edits.items[object->position];
        edit->from = (uint32_t)min64(edit->from, offset);
        edit->to = (uint32_t)max64(edit->to, offset + size);
    }
    return journal_save(s, object, offset, size);
}

bool edit_note_opening(tsp_Store s, Object *object) {
    if (!edit_note(s, object, 0, s->journal.ignores_opening ? 0 : object_bytes(object)))
        return false;
    edit_widen(s, object, 0);
    return true;
}

void edit_widen(tsp_Store s, const Object *object, uint64_t offset) {
    if (object->standing == CHANGED) {
        Edit *edit = &s->edits.items[object->position];
        edit->from = (uint32_t)min64(edit->from, offset);
        edit->to = UINT32_MAX;
    }
}

void edit_forget(tsp_Store s, Object *object) {
    INVARIANT(!object->open);
    if (object->standing == CHANGED) {
        object_free(&s->heap, s->edits.items[object->position].before);
        s->edits.items[object->position] = s->edits.items[--s->edits.count];
    }
    heap_drop(&s->heap, object);
}

static void close_all(tsp_Store s) {
    for (size_t i = 0; i < s->open_counts.capacity; i++)
        if (s->open_counts.entries[i].value != 0)
            heap_find(&s->heap, s->open_counts.entries[i].key)->open = false;
    map_free(&s->open_counts);
}

void edit_discard_all(tsp_Store s) {
    close_all(s);
    while (s->edits.count > 0) {
        Object *before = s->edits.items[--s->edits.count].before;
        Object *object = s->heap.lists[CHANGED].items[s->edits.count];
        store_report_stale(s, object->oid);
        if (before) {
            heap_replace(&s->heap, object, before);
            object_free(&s->heap, object);
            /* The list still has the room that this object left. */
            heap_move(&s->heap, before, LOOSE);
        } else {
            heap_drop(&s->heap, object);
        }
    }
    heap_drop_all(&s->heap, FRESH);
    s->root = s->committed_root;
}
