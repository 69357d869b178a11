/* Undoing never allocates, and so never fails. Objects made during the call need no log: nothing
 * is collected meanwhile, so they are the tail of the FRESH list.
 *
 * Invariants:
 * 1. Outside a compound call the log is empty.
 * 2. An object that the log names is resident, and is not CLEAN, so it stays so.
 * 3. The log's bytes are those of its undos, in their order.
 */
#include "core/journal.h"

#include "core/failure.h"
#include "core/stack.h"

#include <string.h>

enum { KEPT_LOG_BYTES = 1 << 20 };

void journal_check(tsp_Store s) {
    const Journal *journal = &s->journal;
    INVARIANT(journal->older <= s->heap.lists[FRESH].count);
    INVARIANT(journal->depth > 0 || (journal->undos.count == 0 && journal->older == 0));
    INVARIANT(journal->undos.count > 0 || journal->bytes.count == 0);
    if (journal->undos.count > 0) {
        const Undo *last = &journal->undos.items[journal->undos.count - 1];
        const Object *object = heap_find(&s->heap, last->header.oid);
        INVARIANT(object && object->standing != CLEAN && object->standing != LOOSE);
        INVARIANT(last->size <= journal->bytes.count);
        INVARIANT(last->offset + (uint64_t)last->size <= tsp_slotBytes(&last->header));
    }
}

static bool needs_undo(const Journal *journal, const Object *object) {
    return journal->depth > 0 && (object->standing != FRESH || object->position < journal->older);
}

bool journal_save(tsp_Store s, const Object *object, uint64_t offset, uint64_t size) {
    Journal *journal = &s->journal;
    if (!needs_undo(journal, object))
        return true;
    if (!array_reserve(&journal->undos, 1) ||
        !buffer_append(&journal->bytes, (const uint8_t *)object->slots + offset, size))
        return error_memory(&s->cause);
    journal->undos.items[journal->undos.count++] =
        (Undo){object_header(object), NULL, (uint32_t)offset, (uint32_t)size};
    return true;
}

Object *journal_resize(tsp_Store s, Object *object, uint32_t nSlots) {
    Journal *journal = &s->journal;
    Object *resized = NULL;
    const uint64_t kept = min64(nSlots, object->nSlots) * format_slot_size(object->format),
                   cut = object_bytes(object) - kept;
    /* Growth is undone by the header that was saved before it, and a small cut by saving it. */
    if (!needs_undo(journal, object) || cut <= kept) {
        if (cut > 0 && !journal_save(s, object, kept, cut))
            return NULL;
        resized = heap_resize(&s->heap, object, nSlots, needs_undo(journal, object));
    } else if (array_reserve(&journal->undos, 1) &&
               (resized = object_copy(&s->heap, object, nSlots))) {
        heap_replace(&s->heap, object, resized);
        journal->undos.items[journal->undos.count++] = (Undo){object_header(object), object, 0, 0};
    }
    if (!resized)
        error_memory(&s->cause);
    return resized;
}

static void undo_last(tsp_Store s) {
    Journal *journal = &s->journal;
    const Undo *undo = &journal->undos.items[--journal->undos.count];
    Object *object = heap_find(&s->heap, undo->header.oid);
    if (undo->whole) {
        map_put(&s->open_counts, object->oid, 0);
        heap_replace(&s->heap, object, undo->whole);
        object_free(&s->heap, object);
        return;
    }
    object->nSlots = undo->header.nSlots;
    object->meta = undo->header.meta;
    object->format = undo->header.format;
    object->immutable = undo->header.immutable;
    journal->bytes.count -= undo->size;
    memcpy((uint8_t *)object->slots + undo->offset, journal->bytes.items + journal->bytes.count,
           undo->size);
}

static void undo_all(tsp_Store s) {
    const ObjectList *fresh = &s->heap.lists[FRESH];
    while (s->journal.undos.count > 0)
        undo_last(s);
    while (fresh->count > s->journal.older) {
        Object *object = fresh->items[fresh->count - 1];
        map_put(&s->open_counts, object->oid, 0);
        heap_drop(&s->heap, object);
    }
    s->root = s->journal.root;
    stack_revoke_clearance(s);
}

static void forget_undos(tsp_Store s) {
    Journal *journal = &s->journal;
    for (size_t i = 0; i < journal->undos.count; i++)
        if (journal->undos.items[i].whole)
            object_free(&s->heap, journal->undos.items[i].whole);
    journal->undos.count = journal->bytes.count = journal->older = 0;
}

void journal_free(tsp_Store s) {
    forget_undos(s);
    array_free(&s->journal.undos);
    array_free(&s->journal.bytes);
}

void tsp_enter(tsp_Store s) {
    Journal *journal = &s->journal;
    if (journal->depth++ == 0) {
        journal->failed = journal->is_beyond_repair = false;
        journal->root = s->root;
        journal->older = s->heap.lists[FRESH].count;
    }
}

tsp_Bool tsp_leave(tsp_Store s) {
    Journal *journal = &s->journal;
    if (journal->depth == 0) {
        tsp_fail(s, tsp_Failure_ERROR, "tsp_leave has no matching tsp_enter");
        return tsp_FALSE;
    }
    RUN_CHECK(journal_check(s));
    journal->is_beyond_repair = journal->failed;
    if (--journal->depth > 0)
        return !journal->failed;
    if (journal->failed)
        undo_all(s);
    if (journal->bytes.capacity + journal->undos.capacity * sizeof(Undo) > KEPT_LOG_BYTES)
        journal_free(s);
    forget_undos(s);
    if (!journal->failed)
        return tsp_TRUE;
    RUN_CHECK(store_check(s));
    s->error = journal->error;
    return failure_signal(s);
}

bool journal_leave_quietly(tsp_Store s) {
    const tsp_FailureHandler handler = s->on_failure;
    const bool blocked = s->error_blocks_commit;
    if (s->journal.failed)
        s->cause = s->journal.first_cause;
    s->on_failure = NULL;
    const bool ok = tsp_leave(s);
    s->on_failure = handler;
    s->error_blocks_commit = blocked;
    return ok;
}
