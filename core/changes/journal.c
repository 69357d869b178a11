#include "core/changes/journal.h"

#include "support/invariant.h"

#include <string.h>

enum { KEPT_LOG_BYTES = 1 << 20 };

void journal_check(const Journal *journal) {
    INVARIANT(journal->exempting ? journal->first_birth >= journal->births->first_young &&
                                       journal->first_birth <= journal->births->oids.count
                                 : journal->undos.count == 0);
    INVARIANT(journal->undos.count > 0 || journal->bytes.count == 0);
    if (journal->undos.count > 0) {
        const Undo *last = &journal->undos.items[journal->undos.count - 1];
        const Object *object = heap_find(journal->births->heap, last->header.oid);
        INVARIANT(object && object_state(object) != CLEAN && object_state(object) != UNSTORED);
        INVARIANT(last->size <= journal->bytes.count);
        INVARIANT(last->offset + (uint64_t)last->size <= tsp_slotBytes(&last->header));
    }
}

static bool needs_undo(const Journal *journal, const Object *object) {
    return journal->exempting & ~(unsigned)object->flags;
}

bool journal_save(Journal *journal, const Object *object, uint64_t offset, uint64_t size) {
    if (!needs_undo(journal, object))
        return true;
    if (!array_reserve(&journal->undos, 1) ||
        !buffer_append(&journal->bytes, (const uint8_t *)object->slots + offset, size))
        return false;
    journal->undos.items[journal->undos.count++] =
        (Undo){object_header(object), NULL, (uint32_t)offset, (uint32_t)size};
    return true;
}

Object *journal_resize(Journal *journal, Object *object, uint32_t slots) {
    Heap *heap = journal->births->heap;
    const uint64_t kept = min64(slots, object_slots(object)) * format_slot_size(object->format),
                   cut = object_bytes(object) - kept;
    /* Growth is undone by the header that was saved before it, and a small cut by saving it. */
    if (!needs_undo(journal, object) || cut <= kept)
        return cut == 0 || journal_save(journal, object, kept, cut)
                   ? heap_resize(heap, object, slots, needs_undo(journal, object))
                   : NULL;
    Object *resized = array_reserve(&journal->undos, 1) ? heap_copy(heap, object, slots) : NULL;
    if (resized) {
        heap_replace(heap, object, resized);
        journal->undos.items[journal->undos.count++] = (Undo){object_header(object), object, 0, 0};
    }
    return resized;
}

static void undo_last(Journal *journal) {
    Heap *heap = journal->births->heap;
    const Undo *undo = &journal->undos.items[--journal->undos.count];
    Object *object = heap_find(heap, undo->header.oid);
    if (undo->whole) {
        opens_close_fully(journal->opens, object);
        heap_replace(heap, object, undo->whole);
        memory_release(&heap->memory, object);
        return;
    }
    object->meta = undo->header.meta;
    object->format = undo->header.format;
    object_clear(object, IS_IMMUTABLE | IS_WRITABLE);
    object_set(object, undo->header.immutable ? IS_IMMUTABLE : 0);
    object_set_slots(object, undo->header.nSlots);
    journal->bytes.count -= undo->size;
    memcpy((uint8_t *)object->slots + undo->offset, journal->bytes.items + journal->bytes.count,
           undo->size);
}

void journal_undo(Journal *journal) {
    Births *births = journal->births;
    while (journal->undos.count > 0)
        undo_last(journal);
    while (births->oids.count > journal->first_birth) {
        Object *object = births_object(births, --births->oids.count);
        opens_close_fully(journal->opens, object);
        heap_drop(births->heap, object);
    }
}

static void forget_undos(Journal *journal) {
    for (size_t i = 0; i < journal->undos.count; i++)
        if (journal->undos.items[i].whole)
            memory_release(&journal->births->heap->memory, journal->undos.items[i].whole);
    journal->undos.count = journal->bytes.count = 0;
}

void journal_end(Journal *journal) {
    const Births *births = journal->births;
    for (size_t i = journal->first_birth; i < births->oids.count; i++)
        object_clear(births_object(births, i), IS_FROM_CALL);
    journal->exempting = 0;
    if (journal->bytes.capacity + journal->undos.capacity * sizeof(Undo) > KEPT_LOG_BYTES)
        journal_free(journal);
    forget_undos(journal);
}

void journal_free(Journal *journal) {
    forget_undos(journal);
    array_free(&journal->undos);
    array_free(&journal->bytes);
}
