#include "core/transaction/verify.h"

#include <inttypes.h>

enum { FEWEST_MOVED_SLOTS = 16, MOST_SOURCE_SLOTS = 512 };

static bool refuse(tsp_OID oid, tsp_Error *error) {
    return error_set(error, tsp_Failure_ERROR,
                     "cannot commit the word %#" PRIx64
                     ", which names no object: it was rolled back or collected, or is an integer "
                     "that has not been through tsp_valueToImmediate",
                     oid);
}

/* With many writers a sweep is one step, so all that a stored object refers to exists. */
void verify_expect_moved(Verifier *verifier, const Object *object, Span slots) {
    const bool is_worth_reading = verifier->changes->cache->storage->has_concurrent_writers &&
                                  slots.to >= slots.from + FEWEST_MOVED_SLOTS &&
                                  object_slots(object) <= MOST_SOURCE_SLOTS;
    verifier->source = is_worth_reading ? object->oid : tsp_NIL;
}

/* It only spares reads, so it can do without memory. */
static bool learn_from_source(Verifier *verifier, tsp_Error *error) {
    StoredObject stored = {0};
    const bool ok = storage_read(verifier->changes->cache->storage, verifier->source,
                                 WANT_REFERENCES, &stored, error);
    verifier->source = tsp_NIL;
    for (uint32_t i = 0; ok && i < stored_tagged_slots(&stored); i++)
        if (tagged_is_oid(stored_words(&stored)[i]))
            bitset_add(&verifier->existing, tagged_number(stored_words(&stored)[i]));
    array_free(&stored.slots);
    return ok;
}

static bool verify_exists(Verifier *verifier, tsp_OID oid, tsp_Error *error) {
    Cache *cache = verifier->changes->cache;
    StoredObject stored = {0};
    if (bitset_has(&cache->evicted, tagged_number(oid)) || heap_find(cache->heap, oid) ||
        bitset_has(&verifier->existing, tagged_number(oid)))
        return true;
    if (verifier->source != tsp_NIL && !learn_from_source(verifier, error))
        return false;
    if (bitset_has(&verifier->existing, tagged_number(oid)))
        return true;
    return storage_read(cache->storage, oid, WANT_HEADER, &stored, error) &&
           (stored.found || refuse(oid, error)) &&
           (bitset_add(&verifier->existing, tagged_number(oid)) || error_memory(error));
}

static bool meet(Verifier *verifier, const tsp_Word *words, uint64_t from, uint64_t to,
                 tsp_Error *error) {
    for (uint64_t i = from; i < to; i++)
        if (tagged_is_oid(words[i]) && !frontier_meet(&verifier->inquiry, tagged_number(words[i])))
            return error_memory(error);
    return true;
}

/* The program may have mended the object. The commit itself follows what has changed. */
static bool meet_unchanged(Verifier *verifier, const Object *object, tsp_Error *error) {
    const Span written =
        edit_references(edits_find(&verifier->changes->edits, object->oid), object);
    verifier->has_met_changes = true;
    return meet(verifier, object->slots, 0, written.from, error) &&
           meet(verifier, object->slots, written.to, object_tagged_slots(object), error);
}

static bool examine(Verifier *verifier, tsp_OID oid, StoredObject *stored, tsp_Error *error) {
    const Changes *changes = verifier->changes;
    const Object *object = heap_find(changes->heap, oid);
    const bool is_whole = provenance_is_whole(changes->reads->provenance, oid);
    if (!is_whole && object && object_state(object) == DIRTY)
        return meet_unchanged(verifier, object, error);
    if (!storage_read(changes->cache->storage, oid, is_whole ? WANT_HEADER : WANT_REFERENCES,
                      stored, error))
        return false;
    if (!stored->found)
        return error_set(error, tsp_Failure_ERROR,
                         "it is garbage that leads to the word %#" PRIx64
                         ", which names no object; tsp_salvage copies what is left of it",
                         oid);
    return is_whole ||
           (meet(verifier, &stored->header.meta, 0, 1, error) &&
            meet(verifier, stored_words(stored), 0, stored_tagged_slots(stored), error));
}

bool verify_stored(Verifier *verifier, tsp_OID oid, tsp_Error *error) {
    if (!verify_exists(verifier, oid, error))
        return false;
    if (provenance_is_whole(verifier->changes->reads->provenance, oid))
        return true;
    StoredObject stored = {0};
    bool ok = meet(verifier, &oid, 0, 1, error);
    for (uint64_t number; ok && queue_pop(&verifier->inquiry.waiting, &number);)
        ok = examine(verifier, tagged_oid(number), &stored, error);
    array_free(&stored.slots);
    return ok || error_prefix(error, "cannot commit a reference to object %#" PRIx64, oid);
}

bool verify_public(const Verifier *verifier, tsp_Tagged word, tsp_Error *error) {
    const Cache *cache = verifier->changes->cache;
    const Object *object = heap_find(cache->heap, word);
    StoredObject stored = {.header.isPrivate = object && object_is(object, IS_PRIVATE)};
    return (object || storage_read(cache->storage, word, WANT_HEADER, &stored, error)) &&
           (!stored.header.isPrivate || refuse(word, error));
}

static void vouch_for_number(void *provenance, uint64_t number) {
    provenance_vouch(provenance, tagged_oid(number));
}

void verify_end(Verifier *verifier, bool has_succeeded) {
    if (has_succeeded && !verifier->has_met_changes)
        bitset_for_each(&verifier->inquiry.seen, vouch_for_number,
                        verifier->changes->reads->provenance);
    frontier_free(&verifier->inquiry);
    bitset_free(&verifier->existing);
}
