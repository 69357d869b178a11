#include "core/gc/marking.h"

#include <inttypes.h>

/* Objects are visited in sorted batches, so that those stored together are read together. */
enum { MOST_IN_BATCH = 16384, MOST_CHARGED_FOR_SLOTS = 1024 };

static void make_wait(Marking *marking, uint64_t number) {
    if (bitset_has(&marking->waiting, number))
        return;
    marking->waiting_count++;
    marking->is_starved |= !bitset_add(&marking->marked, number) ||
                           !bitset_add(&marking->waiting, number) ||
                           !queue_push(&marking->queue, number);
}

void marking_add(Marking *marking, tsp_Tagged word) {
    if (tagged_is_oid(word) && !marking_has(marking, word))
        make_wait(marking, tagged_number(word));
}

static void add_words(Marking *marking, const tsp_Word *words, uint64_t from, uint64_t to) {
    for (uint64_t i = from; i < to; i++)
        marking_add(marking, words[i]);
}

void marking_add_batch(Marking *marking, const tsp_Batch *batch) {
    const tsp_Change *end = batch->changes + batch->nChanges;
    for (const tsp_Change *change = batch->changes; change < end; change++)
        if (change->isNew)
            marking->is_starved |= !bitset_add(&marking->marked, tagged_number(change->header.oid));
    for (const tsp_Change *change = batch->changes; change < end; change++) {
        marking_add(marking, change->header.oid);
        marking_add(marking, change->header.meta);
        if (format_is_tagged(change->header.format))
            add_words(marking, change->slots, change->changedFrom / sizeof(tsp_Word),
                      change->changedTo / sizeof(tsp_Word));
    }
    marking_add(marking, batch->root);
}

void marking_add_news(Marking *marking, tsp_OID oid) {
    make_wait(marking, tagged_number(oid));
    marking->is_starved |= !marking->is_lenient && !bitset_add(&marking->heard, tagged_number(oid));
}

typedef struct {
    Visitor visitor;
    Marking *marking;
} RootVisitor;

/* An unstored object may yet change, so it is looked at each time, and marked only by its commit.
 */
static void add_held(void *context, tsp_Tagged word) {
    Marking *marking = context;
    if (!tagged_is_oid(word) || word >= FIRST_LOCAL_OID || marking_has(marking, word))
        return;
    const Object *object = heap_find(marking->changes->heap, word);
    if (!object || object_is_stored(object))
        marking_add(marking, word);
}

static void add_held_by(Marking *marking, const Object *object) {
    add_held(marking, object->meta);
    for (uint32_t i = 0, count = object_tagged_slots(object); i < count; i++)
        add_held(marking, object->slots[i]);
}

static void add_enumerated(Visitor *visitor, tsp_Tagged word) {
    add_held(((RootVisitor *)visitor)->marking, word);
}

static void add_open(void *marking, const Object *object, bool may_be_written) {
    (void)may_be_written;
    add_held(marking, object->oid);
}

bool marking_add_roots(Marking *marking, Client *client, tsp_Error *error) {
    const Changes *changes = marking->changes;
    const Storage *storage = changes->cache->storage;
    marking->is_lenient = true;
    bitset_free(&marking->heard);
    add_held(marking, changes->root);
    opens_for_each(&changes->opens, add_open, marking);
    client->enumerate(client, &(RootVisitor){{add_enumerated}, marking}.visitor);
    for (size_t i = 0; i < changes->births.oids.count; i++)
        if (births_object(&changes->births, i))
            add_held_by(marking, births_object(&changes->births, i));
    for (size_t i = 0; i < changes->edits.list.count; i++) {
        const Edit *edit = &changes->edits.list.items[i];
        add_held(marking, edit->oid);
        add_held_by(marking, edit->before ? edit->before : heap_find(changes->heap, edit->oid));
    }
    return !storage->backend->anchors ||
           storage->backend->anchors(storage->state, add_held, marking, error);
}

static void scan(Marking *marking, const tsp_Header *header, const tsp_Word *slots,
                 Budget *budget) {
    const uint64_t count = format_is_tagged(header->format) ? header->nSlots : 0;
    marking_add(marking, header->meta);
    add_words(marking, slots, 0, count);
    marking->bytes += BYTES_FOR_AN_OBJECT + tsp_slotBytes(header);
    budget_spend(budget, BYTES_FOR_AN_OBJECT + min64(2 * count, MOST_CHARGED_FOR_SLOTS));
}

static bool visit(Marking *marking, tsp_OID oid, Budget *budget, tsp_Error *error) {
    const Object *object = heap_find(marking->changes->heap, oid);
    StoredObject *stored = &marking->stored;
    if (object && object_state(object) == CLEAN) {
        const tsp_Header header = object_header(object);
        scan(marking, &header, object->slots, budget);
        return true;
    }
    if (!storage_read(marking->changes->cache->storage, oid, WANT_REFERENCES, stored, error))
        return error_prefix(error, "object %#" PRIx64, oid);
    if (stored->found)
        scan(marking, &stored->header, stored_words(stored), budget);
    else
        bitset_remove(&marking->marked, tagged_number(oid));
    return stored->found || marking->is_lenient ||
           bitset_has(&marking->heard, tagged_number(oid)) ||
           error_set(error, tsp_Failure_CORRUPT, "object %#" PRIx64 " is referred to, but missing",
                     oid);
}

static void fill_batch(Marking *marking) {
    Words *batch = &marking->batch;
    batch->count = marking->next = 0;
    for (uint64_t number; batch->count < MOST_IN_BATCH && queue_pop(&marking->queue, &number);)
        marking->is_starved |= !array_push(batch, number);
    words_sort(batch);
}

bool marking_advance(Marking *marking, Budget *budget, tsp_Error *error) {
    while (!marking->is_starved && !marking_is_done(marking) && budget_lasts(budget)) {
        if (marking->next == marking->batch.count) {
            fill_batch(marking);
            continue;
        }
        const uint64_t number = marking->batch.items[marking->next];
        if (!visit(marking, tagged_oid(number), budget, error))
            return false;
        bitset_remove(&marking->waiting, number);
        marking->next++;
        marking->waiting_count--;
        if (budget->is_all_or_nothing &&
            (int64_t)(marking->waiting_count * BYTES_FOR_AN_OBJECT) > budget->credit)
            budget->credit = 0;
    }
    return !marking->is_starved || error_memory(error);
}

void marking_free(Marking *marking) {
    bitset_free(&marking->marked);
    bitset_free(&marking->waiting);
    bitset_free(&marking->heard);
    queue_free(&marking->queue);
    array_free(&marking->batch);
    array_free(&marking->stored.slots);
    *marking = (Marking){.changes = marking->changes};
}
