#include "core/gc/suspects.h"

enum { OIDS_IN_A_PAGE = 64, WEIGHT_OF_A_PAGE = 4, BYTES_FOR_A_WEIGHT = 2048 };

/* A suspect's note. Its references follow. */
enum { NOTE_WEIGHT, NOTE_COUNT, NOTE_WORDS };

typedef struct {
    tsp_Loader loader;
    Suspects *suspects;
    Marking *marking;
    Budget *budget;
    uint64_t copied; /* the words that the backend has room for, after the last note */
} Lister;

static Storage *storage_of(const Marking *marking) {
    return marking->changes->cache->storage;
}

static bool is_suspect(const Suspects *suspects, const Marking *marking, tsp_Tagged word) {
    return tagged_is_oid(word) && bitset_has(&suspects->all, tagged_number(word)) &&
           !marking_has(marking, word);
}

uint64_t suspects_weight(uint64_t objects, uint64_t bytes) {
    return objects * (1 + WEIGHT_OF_A_PAGE) + bytes / BYTES_FOR_A_WEIGHT;
}

static const tsp_Word *note_on(const Suspects *suspects, tsp_OID oid) {
    return suspects->notes.items + dense_get(&suspects->places, tagged_number(oid)) - 1;
}

/* Of the words that were copied, it keeps those that may refer to a suspect. */
static void finish_note(Lister *self) {
    Words *notes = &self->suspects->notes;
    const size_t start = notes->count;
    for (size_t i = start; i < start + self->copied; i++)
        if (tagged_is_oid(notes->items[i]) && !marking_has(self->marking, notes->items[i]))
            notes->items[notes->count++] = notes->items[i];
    if (self->copied > 0)
        notes->items[start - NOTE_WORDS + NOTE_COUNT] = notes->count - start;
    self->copied = 0;
}

static void *suspect(tsp_Loader *loader, const tsp_Header *header) {
    Lister *self = (Lister *)loader;
    Suspects *suspects = self->suspects;
    Words *notes = &suspects->notes;
    const uint64_t number = tagged_number(header->oid),
                   slots = format_is_tagged(header->format) ? header->nSlots : 0;
    finish_note(self);
    budget_spend(self->budget, BYTES_FOR_LISTING);
    if (marking_has(self->marking, header->oid))
        return NULL;
    self->marking->is_starved |=
        notes->count >= UINT32_MAX || !array_reserve(notes, NOTE_WORDS + 1 + slots) ||
        !dense_put(&suspects->places, number, (uint32_t)notes->count + 1) ||
        !bitset_add(&suspects->all, number) || !queue_push(&suspects->unsorted, number);
    if (self->marking->is_starved)
        return NULL;
    notes->items[notes->count++] = suspects_weight(1, tsp_slotBytes(header)) - WEIGHT_OF_A_PAGE;
    notes->items[notes->count++] = 0;
    notes->items[notes->count] = header->meta;
    self->copied = 1 + slots;
    return slots > 0 ? notes->items + notes->count + 1 : NULL;
}

static void *mark_newcomer(tsp_Loader *loader, const tsp_Header *header) {
    const Lister *self = (Lister *)loader;
    if (!bitset_has(&self->suspects->all, tagged_number(header->oid)))
        marking_add(self->marking, header->oid);
    return NULL;
}

/* The sweep will meet the damage too. */
static void step_over(tsp_Loader *loader, const char *problem) {
    (void)loader, (void)problem;
}

static tsp_Bool has_memory(tsp_Loader *loader, tsp_Error *error) {
    return !((Lister *)loader)->marking->is_starved || error_memory(error);
}

static bool list_some(Suspects *suspects, Marking *marking, Budget *budget, tsp_Error *error) {
    const Storage *storage = storage_of(marking);
    Lister lister = {{suspect, false, step_over, has_memory}, suspects, marking, budget, 0};
    if (!(storage_works_in_steps(storage)
              ? storage->backend->list(storage->state, &suspects->cursor, &lister.loader, error)
              : storage->backend->scan(storage->state, &lister.loader, error)))
        return false;
    finish_note(&lister);
    suspects->is_listed = suspects->cursor == 0;
    return has_memory(&lister.loader, error);
}

static bool enter(Suspects *suspects, const Marking *marking, tsp_OID oid, tsp_Error *error) {
    const tsp_Word *note = note_on(suspects, oid);
    const uint32_t depth = dense_get(&suspects->depths, tagged_number(oid));
    if (depth != 0 && (suspects->cycle_depth == 0 || depth < suspects->cycle_depth))
        suspects->cycle_depth = depth;
    if (bitset_has(&suspects->met, tagged_number(oid)))
        return true;
    bool ok = bitset_add(&suspects->met, tagged_number(oid)) &&
              dense_put(&suspects->depths, tagged_number(oid), ++suspects->depth) &&
              array_push(&suspects->stack, oid - 1);
    for (uint64_t i = NOTE_WORDS; ok && i < NOTE_WORDS + note[NOTE_COUNT]; i++)
        ok = !is_suspect(suspects, marking, note[i]) || array_push(&suspects->stack, note[i]);
    return ok || error_memory(error);
}

static bool leave(Suspects *suspects, tsp_OID oid, tsp_Error *error) {
    const bool is_in_cycle = suspects->cycle_depth != 0 && suspects->depth > suspects->cycle_depth;
    suspects->cycle_depth = is_in_cycle ? suspects->cycle_depth : 0;
    suspects->depth--;
    dense_put(&suspects->depths, tagged_number(oid), 0);
    return array_push(&suspects->order, oid - is_in_cycle) || error_memory(error);
}

static bool sort_one(Suspects *suspects, Marking *marking, Budget *budget, tsp_Error *error) {
    uint64_t number;
    budget_spend(budget, BYTES_FOR_AN_OBJECT / 2);
    if (suspects->stack.count > 0) {
        const tsp_Word top = suspects->stack.items[--suspects->stack.count];
        return tagged_is_oid(top) ? enter(suspects, marking, top, error)
                                  : leave(suspects, top + 1, error);
    }
    suspects->is_sorted = !queue_pop(&suspects->unsorted, &number);
    return suspects->is_sorted || enter(suspects, marking, tagged_oid(number), error);
}

bool suspects_gather(Suspects *suspects, Marking *marking, Budget *budget, tsp_Error *error) {
    bool ok = true;
    while (ok && !suspects->is_sorted && budget_lasts(budget))
        ok = (suspects->is_listed ? sort_one : list_some)(suspects, marking, budget, error);
    return ok;
}

typedef struct {
    tsp_Marks marks;
    const Suspects *suspects;
    const Marking *marking;
} Verdict;

static tsp_Bool is_cleared(tsp_Marks *marks, tsp_OID oid) {
    const Verdict *verdict = (Verdict *)marks;
    return !is_suspect(verdict->suspects, verdict->marking, oid);
}

static tsp_Bool go_on(tsp_Marks *marks, tsp_Error *error) {
    (void)marks, (void)error;
    return tsp_TRUE;
}

/* Such a backend may not have told of the objects that others have made. */
static bool sweep_at_once(Suspects *suspects, Marking *marking, tsp_Error *error) {
    const Storage *storage = storage_of(marking);
    Lister lister = {{mark_newcomer, false, step_over, has_memory}, suspects, marking, NULL, 0};
    Verdict verdict = {{is_cleared, go_on, tsp_FALSE}, suspects, marking};
    return storage->backend->scan(storage->state, &lister.loader, error) &&
           marking_advance(marking, &ENDLESS_BUDGET, error) &&
           storage->backend->sweep(storage->state, &verdict.marks, error);
}

static bool take_last(Suspects *suspects, const Marking *marking, uint64_t most, Words *taken) {
    Words *order = &suspects->order;
    uint64_t weight = 0, last_page = 0;
    while (order->count > 0 && (weight < most || !tagged_is_oid(order->items[order->count - 1]))) {
        const tsp_OID oid = order->items[--order->count] | 1;
        const uint64_t page = tagged_number(oid) / OIDS_IN_A_PAGE;
        if (marking_has(marking, oid))
            continue;
        if (!array_push(taken, oid))
            return false;
        weight += note_on(suspects, oid)[NOTE_WEIGHT] + (page != last_page ? WEIGHT_OF_A_PAGE : 0);
        last_page = page;
    }
    words_sort(taken);
    return true;
}

/* This only spares work, and is quicker now than when the news comes. */
static void note_if_freed(Suspects *suspects, Marking *marking, tsp_OID oid) {
    tsp_Error ignored;
    if (storage_read(storage_of(marking), oid, WANT_REFERENCES, &marking->stored, &ignored) &&
        !marking->stored.found)
        bitset_add(&suspects->freed, tagged_number(oid));
}

bool suspects_free_some(Suspects *suspects, Marking *marking, uint64_t weight, tsp_Error *error) {
    const Storage *storage = storage_of(marking);
    const bool has_steps = storage_works_in_steps(storage);
    Words taken = {0};
    const bool ok =
        (take_last(suspects, marking, has_steps ? weight : UINT64_MAX, &taken) ||
         error_memory(error)) &&
        (taken.count == 0 ||
         (has_steps ? storage->backend->discard(storage->state, taken.items, taken.count, error)
                    : sweep_at_once(suspects, marking, error)));
    for (size_t i = 0; i < taken.count; i++) {
        cache_invalidate(marking->changes->cache, taken.items[i]);
        if (ok && has_steps)
            note_if_freed(suspects, marking, taken.items[i]);
    }
    array_free(&taken);
    return ok;
}

void suspects_free(Suspects *suspects) {
    bitset_free(&suspects->all);
    bitset_free(&suspects->freed);
    bitset_free(&suspects->met);
    queue_free(&suspects->unsorted);
    array_free(&suspects->stack);
    array_free(&suspects->order);
    array_free(&suspects->notes);
    dense_free(&suspects->places);
    dense_free(&suspects->depths);
    *suspects = (Suspects){0};
}
