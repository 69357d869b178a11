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
        const Object *object = heap_find(journal->births->heap, last->oid);
        INVARIANT(object && object_state(object) != CLEAN && object_state(object) != UNSTORED);
        INVARIANT(last->size <= max64(journal->bytes.count, sizeof last->word));
        INVARIANT(last->offset + (uint64_t)last->size <=
                  last->slots * format_slot_size(last->format));
    }
}

static bool needs_undo(const Journal *journal, const Object *object) {
    return journal->exempting & ~(unsigned)object->flags;
}

static Undo *add_undo(Journal *journal, const Object *object, Object *whole) {
    Undo *undo = &journal->undos.items[journal->undos.count++];
    *undo = (Undo){object->oid,
                   object->meta,
                   object_slots(object),
                   object->format,
                   object_is(object, IS_IMMUTABLE),
                   .whole = whole};
    return undo;
}

bool journal_save(Journal *journal, const Object *object, uint64_t offset, uint64_t size) {
    if (!needs_undo(journal, object))
        return true;
    const uint8_t *bytes = (const uint8_t *)object->slots + offset;
    if (!array_reserve(&journal->undos, 1) ||
        (size > sizeof(tsp_Word) && !buffer_append(&journal->bytes, bytes, size)))
        return false;
    Undo *undo = add_undo(journal, object, NULL);
    undo->offset = (uint32_t)offset;
    undo->size = (uint32_t)size;
    if (size == sizeof undo->word)
        memcpy(&undo->word, bytes, sizeof undo->word);
    else if (size < sizeof undo->word)
        memcpy(&undo->word, bytes, size);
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
        add_undo(journal, object, object);
    }
    return resized;
}

static void undo_last(Journal *journal) {
    Heap *heap = journal->births->heap;
    const Undo *undo = &journal->undos.items[--journal->undos.count];
    Object *object = heap_find(heap, undo->oid);
    if (undo->whole) {
        opens_close_fully(journal->opens, object);
        heap_replace(heap, object, undo->whole);
        memory_release(&heap->memory, object);
        return;
    }
    object->meta = undo->meta;
    object->format = undo->format;
    object_clear(object, IS_IMMUTABLE | IS_WRITABLE);
    object_set(object, undo->immutable ? IS_IMMUTABLE : 0);
    object_set_slots(object, undo->slots);
    const bool is_long = undo->size > sizeof undo->word;
    journal->bytes.count -= is_long ? undo->size : 0;
    memcpy((uint8_t *)object->slots + undo->offset,
           is_long ? journal->bytes.items + journal->bytes.count : (const uint8_t *)&undo->word,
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
