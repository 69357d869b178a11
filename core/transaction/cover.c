#include "core/transaction/cover.h"

/* Damage to an ordinary root is left for whoever goes on to read it. */
bool cover_lift(Changes *changes, tsp_Tagged *root, tsp_Error *error) {
    Storage *storage = changes->cache->storage;
    StoredObject stored = {0};
    if (!storage_read(storage, *root, WANT_HEADER, &stored, error) &&
        (error->code != tsp_Failure_CORRUPT || changes->cover == *root))
        return false;
    changes->cover = stored.found && cover_is(&stored.header) ? *root : tsp_NIL;
    if (changes->cover == tsp_NIL)
        return true;
    const bool ok =
        storage_read(storage, *root, WANT_REFERENCES, &stored, error) &&
        (stored_words(&stored)[COVER_STAGE] != TSP_IMMEDIATE(STAGE_PARTIAL) ||
         error_set(
             error, tsp_Failure_NOT_FOUND,
             "the first copy into this replica is not finished; tsp copy --follow resumes it"));
    if (ok)
        *root = stored_words(&stored)[COVER_ROOT];
    array_free(&stored.slots);
    /* A follower's commit changes the root without the backend knowing. */
    if (storage->has_concurrent_writers)
        changes->reads->set.everything |=
            !bitset_add(&changes->reads->set.objects, tagged_number(changes->cover));
    return ok;
}
