#include "core/follow/pairs.h"

#include "core/access/access.h"

/* A page has the one before it, and then each original's number, as an immediate, and its copy. */
enum { PAIRS_IN_PAGE = 124, PAGE_SLOTS = 1 + 2 * PAIRS_IN_PAGE };

static bool is_damaged(tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "the replica's list of copies is damaged");
}

static bool read_page(const Pairs *pairs, tsp_Tagged page, StoredObject *stored, tsp_Error *error) {
    return storage_read(pairs->changes->cache->storage, page, WANT_REFERENCES, stored, error) &&
           ((stored_tagged_slots(stored) == PAGE_SLOTS && stored->header.isPrivate) ||
            is_damaged(error));
}

/* The page is whole, so a commit need not follow what the copies lead to. */
static bool take_page(Pairs *pairs, const tsp_Word *slots, tsp_Error *error) {
    if (!array_reserve(&pairs->copies, PAIRS_IN_PAGE))
        return error_memory(error);
    for (const tsp_Word *pair = slots + 1; pair < slots + PAGE_SLOTS; pair += 2) {
        const size_t place = pairs->copies.count++;
        const bool is_vacant = !tagged_is_oid(pair[1]);
        pairs->copies.items[place] = is_vacant ? tsp_NIL : pair[1];
        provenance_vouch(pairs->changes->reads->provenance, pair[1]);
        if (!(is_vacant ? array_push(&pairs->vacancies, place)
                        : dense_put(&pairs->places, pair[0] >> 1, (uint32_t)place + 1)))
            return error_memory(error);
    }
    return true;
}

static bool has_room(const Pairs *pairs, tsp_Error *error) {
    return pairs->pages.count < UINT32_MAX / PAIRS_IN_PAGE ||
           error_set(error, tsp_Failure_STORE_FULL, "a replica holds at most 4 billion objects");
}

static bool list_pages(Pairs *pairs, tsp_Tagged page, StoredObject *stored, tsp_Error *error) {
    Words *pages = &pairs->pages;
    for (; page != tsp_NIL; page = stored_words(stored)[0]) {
        if (pages->count > 0 && pages->items[pages->count / 2] == page) /* a cycle */
            return is_damaged(error);
        if (!has_room(pairs, error) || !read_page(pairs, page, stored, error) ||
            !(array_push(pages, page) || error_memory(error)))
            return false;
        provenance_vouch(pairs->changes->reads->provenance, page);
    }
    for (size_t i = 0; i < pages->count / 2; i++) {
        const tsp_OID newer = pages->items[i];
        pages->items[i] = pages->items[pages->count - 1 - i];
        pages->items[pages->count - 1 - i] = newer;
    }
    return true;
}

bool pairs_load(Pairs *pairs, tsp_Tagged newest, tsp_Error *error) {
    StoredObject stored = {0};
    bool ok = list_pages(pairs, newest, &stored, error);
    for (size_t i = 0; ok && i < pairs->pages.count; i++)
        ok = read_page(pairs, pairs->pages.items[i], &stored, error) &&
             take_page(pairs, stored_words(&stored), error);
    array_free(&stored.slots);
    return ok;
}

void pairs_free(Pairs *pairs) {
    array_free(&pairs->pages);
    array_free(&pairs->copies);
    array_free(&pairs->vacancies);
    dense_free(&pairs->places);
}

static Run run_at(const Pairs *pairs, size_t place) {
    return (Run){pairs->pages.items[place / PAIRS_IN_PAGE], WORD, 1 + place % PAIRS_IN_PAGE * 2, 2};
}

static bool put(Pairs *pairs, size_t place, uint64_t number, tsp_Tagged copy, tsp_Error *error) {
    const Run run = run_at(pairs, place);
    pairs->copies.items[place] = copy;
    return access_write(pairs->changes, &run, (tsp_Word[]){number << 1, copy}, error);
}

static bool add_page(Pairs *pairs, tsp_Error *error) {
    const tsp_Tagged before = pairs_newest_page(pairs);
    if (!has_room(pairs, error))
        return false;
    const tsp_OID page =
        access_create(pairs->changes, shape_of(tsp_Format_TAGGED, PAGE_SLOTS, NEW, true), 0, error);
    if (!page || !access_write(pairs->changes, &(Run){page, WORD, 0, 1}, &before, error))
        return false;
    if (!array_push(&pairs->pages, page) || !array_reserve(&pairs->copies, PAIRS_IN_PAGE) ||
        !array_reserve(&pairs->vacancies, PAIRS_IN_PAGE))
        return error_memory(error);
    pairs->copies.count += PAIRS_IN_PAGE;
    for (size_t i = 1; i <= PAIRS_IN_PAGE; i++) {
        pairs->copies.items[pairs->copies.count - i] = tsp_NIL;
        pairs->vacancies.items[pairs->vacancies.count++] = pairs->copies.count - i;
    }
    return true;
}

bool pairs_add(Pairs *pairs, tsp_OID original, tsp_OID copy, tsp_Error *error) {
    if (pairs->vacancies.count == 0 && !add_page(pairs, error))
        return false;
    const size_t place = pairs->vacancies.items[--pairs->vacancies.count];
    return (dense_put(&pairs->places, tagged_number(original), (uint32_t)place + 1) ||
            error_memory(error)) &&
           put(pairs, place, tagged_number(original), copy, error);
}

bool pairs_remove(Pairs *pairs, tsp_OID original, tsp_Error *error) {
    const uint32_t place = dense_get(&pairs->places, tagged_number(original));
    dense_put(&pairs->places, tagged_number(original), 0);
    return place == 0 || ((array_push(&pairs->vacancies, place - 1) || error_memory(error)) &&
                          put(pairs, place - 1, 0, tsp_NIL, error));
}

bool pairs_keep_only(Pairs *pairs, const Bitset *originals, tsp_Error *error) {
    bool ok = true;
    for (size_t place = 0; ok && place < pairs->copies.count; place++) {
        const Run run = run_at(pairs, place);
        tsp_Word pair[2];
        ok = pairs->copies.items[place] == tsp_NIL ||
             (access_read(pairs->changes, &run, pair, error) &&
              (bitset_has(originals, pair[0] >> 1) || pairs_remove(pairs, pair[0] | 1, error)));
    }
    return ok;
}
