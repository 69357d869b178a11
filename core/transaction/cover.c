#include "core/transaction/cover.h"

/* Damage to an ordinary root is left for whoever goes on to read it. */
bool cover_lift(Changes *changes, tsp_Tagged *root, tsp_Error *error) {
    Storage *storage = changes->cache->storage;
    tsp_Header header;
    tsp_Word slots[COVER_SLOTS];
    const bool is_read = storage_peek(storage, *root, &header, slots, sizeof slots, error);
    if (!is_read && (error->code != tsp_Failure_CORRUPT || changes->cover == *root))
        return false;
    changes->cover = is_read && cover_is(&header) ? *root : tsp_NIL;
    if (changes->cover == tsp_NIL)
        return true;
    if (slots[COVER_STAGE] == TSP_IMMEDIATE(STAGE_PARTIAL))
        return error_set(
            error, tsp_Failure_NOT_FOUND,
            "the first copy into this replica is not finished; tsp copy --follow resumes it");
    *root = slots[COVER_ROOT];
    /* A follower's commit changes the root without the backend knowing. */
    if (storage->has_concurrent_writers)
        changes->reads->set.everything |=
            !bitset_add(&changes->reads->set.objects, tagged_number(changes->cover));
    return true;
}
