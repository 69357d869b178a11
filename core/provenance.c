#include "core/provenance.h"

#include "core/fetch.h"

#include <inttypes.h>

static bool keeps_account(tsp_Store s) {
    return !s->has_rivals && !s->address.public.readOnly;
}

static bool is_own(tsp_Store s, tsp_OID oid) {
    return oid >= s->provenance.first_own && oid < s->next_oid;
}

static bool is_known_whole(tsp_Store s, tsp_OID oid) {
    return !keeps_account(s) || is_own(s, oid) ||
           bitset_has(&s->provenance.whole, tagged_number(oid));
}

void provenance_check(tsp_Store s) {
    INVARIANT(keeps_account(s) || s->provenance.whole.blocks.count == 0);
    INVARIANT(s->provenance.first_own <= s->next_oid);
}

static void vouch_for(tsp_Store s, tsp_Tagged word) {
    if (tagged_is_oid(word))
        bitset_add(&s->provenance.whole, tagged_number(word));
}

void provenance_note_root(tsp_Store s, tsp_Tagged root) {
    if (keeps_account(s))
        vouch_for(s, root);
}

void provenance_note_reserved(tsp_Store s, tsp_OID first) {
    if (first == s->next_oid)
        return;
    for (tsp_OID oid = s->provenance.first_own; keeps_account(s) && oid < s->next_oid; oid += 2)
        vouch_for(s, oid);
    s->provenance.first_own = first;
}

/* What a changed object holds has not been through a commit yet. */
void provenance_follow(tsp_Store s, Object *object) {
    object->is_followed = !keeps_account(s) || is_own(s, object->oid);
    if (object->is_followed || object->standing != CLEAN || !is_known_whole(s, object->oid))
        return;
    object->is_followed = true;
    vouch_for(s, object->meta);
    if (format_is_tagged(object->format))
        for (uint32_t i = 0; i < object->nSlots; i++)
            vouch_for(s, object->slots[i]);
}

typedef struct {
    const Bitset *marked;
    Bitset kept;
} Pruning;

static void keep_if_marked(void *context, uint64_t number) {
    Pruning *pruning = context;
    if (bitset_has(pruning->marked, number))
        bitset_add(&pruning->kept, number);
}

void provenance_prune(tsp_Store s, const Bitset *marked) {
    Pruning pruning = {.marked = marked};
    bitset_for_each(&s->provenance.whole, keep_if_marked, &pruning);
    bitset_free(&s->provenance.whole);
    s->provenance.whole = pruning.kept;
}

static bool meet(tsp_Store s, Inquiry *inquiry, const tsp_Word *words, uint64_t from, uint64_t to) {
    for (uint64_t i = from; i < to; i++)
        if (tagged_is_oid(words[i]) && !frontier_meet(&inquiry->numbers, tagged_number(words[i])))
            return error_memory(&s->cause);
    return true;
}

/* The program may have mended the object. The commit itself follows what has changed. */
static bool meet_unchanged(tsp_Store s, Inquiry *inquiry, const Object *object) {
    const Edit *edit = &s->edits.items[object->position];
    const uint64_t count = format_is_tagged(object->format) ? object->nSlots : 0,
                   to = min64(edit->to / sizeof(tsp_Word), count),
                   from = min64(edit->from / sizeof(tsp_Word), to);
    inquiry->has_met_changes = true;
    return meet(s, inquiry, object->slots, 0, from) && meet(s, inquiry, object->slots, to, count);
}

static bool examine(tsp_Store s, Inquiry *inquiry, tsp_OID oid, Glimpse *glimpse) {
    const Object *object = heap_find(&s->heap, oid);
    const tsp_Header *header = &glimpse->header;
    const bool is_whole = is_known_whole(s, oid);
    if (!is_whole && object && object->standing == CHANGED && object->stored)
        return meet_unchanged(s, inquiry, object);
    if (!fetch_glimpse(s, oid, is_whole ? WANT_HEADER : WANT_REFERENCES, glimpse))
        return false;
    if (!glimpse->found)
        return error_set(&s->cause, tsp_Failure_ERROR,
                         "it is garbage that leads to the word %#" PRIx64
                         ", which names no object; tsp_salvage copies what is left of it",
                         oid);
    return is_whole || (meet(s, inquiry, &header->meta, 0, 1) &&
                        meet(s, inquiry, (const void *)glimpse->slots.items, 0,
                             format_is_tagged(header->format) ? header->nSlots : 0));
}

bool provenance_demand(tsp_Store s, Inquiry *inquiry, tsp_OID oid) {
    if (is_known_whole(s, oid))
        return true;
    Glimpse glimpse = {.found = false};
    bool ok = meet(s, inquiry, &oid, 0, 1);
    for (uint64_t number; ok && queue_pop(&inquiry->numbers.waiting, &number);)
        ok = examine(s, inquiry, tagged_oid(number), &glimpse);
    array_free(&glimpse.slots);
    return ok || error_prefix(&s->cause, "cannot commit a reference to object %#" PRIx64, oid);
}

static void vouch_for_number(void *s, uint64_t number) {
    vouch_for(s, tagged_oid(number));
}

void provenance_end_inquiry(tsp_Store s, Inquiry *inquiry, bool has_succeeded) {
    if (has_succeeded && !inquiry->has_met_changes)
        bitset_for_each(&inquiry->numbers.seen, vouch_for_number, s);
    frontier_free(&inquiry->numbers);
}
