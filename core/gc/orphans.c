/* A first walk looks for missing objects. Only if it finds any does a second one list the
 * references, which are then followed backwards from those. */
#include "core/gc/orphans.h"

typedef struct {
    tsp_OID target, source;
} Reference;

typedef struct {
    Storage *storage;
    tsp_Error *error;
    const Bitset *whole;
    Frontier met, broken;
    StoredObject stored;
    bool lists_references;
    ARRAY_OF(Reference) references;
} Search;

static bool meet(Search *search, tsp_OID source, tsp_Tagged word) {
    if (!tagged_is_oid(word) || bitset_has(search->whole, tagged_number(word)))
        return true;
    return frontier_meet(&search->met, tagged_number(word)) &&
           (!search->lists_references ||
            array_push(&search->references, (Reference){word, source}));
}

static bool visit(Search *search, tsp_OID oid) {
    StoredObject *stored = &search->stored;
    if (!storage_read(search->storage, oid, WANT_REFERENCES, stored, search->error))
        return false;
    bool ok = stored->found ? meet(search, oid, stored->header.meta)
                            : frontier_meet(&search->broken, tagged_number(oid));
    for (uint32_t i = 0; ok && i < stored_tagged_slots(stored); i++)
        ok = meet(search, oid, stored_words(stored)[i]);
    return ok || error_memory(search->error);
}

static bool walk(Search *search, const Words *orphans) {
    bool ok = true;
    for (size_t i = 0; ok && i < orphans->count; i++)
        ok = frontier_meet(&search->met, tagged_number(orphans->items[i])) ||
             error_memory(search->error);
    for (uint64_t number; ok && queue_pop(&search->met.waiting, &number);)
        ok = visit(search, tagged_oid(number));
    frontier_free(&search->met);
    return ok;
}

static int compare_targets(const void *left, const void *right) {
    const tsp_OID a = ((const Reference *)left)->target, b = ((const Reference *)right)->target;
    return (a > b) - (a < b);
}

static size_t first_reference_to(const Search *search, tsp_OID target) {
    size_t low = 0, high = search->references.count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (search->references.items[middle].target < target)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool spread_breakage(Search *search) {
    Reference *references = search->references.items;
    const size_t count = search->references.count;
    if (count > 0)
        qsort(references, count, sizeof *references, compare_targets);
    for (uint64_t number; queue_pop(&search->broken.waiting, &number);)
        for (size_t i = first_reference_to(search, tagged_oid(number));
             i < count && references[i].target == tagged_oid(number); i++)
            if (!frontier_meet(&search->broken, tagged_number(references[i].source)))
                return error_memory(search->error);
    return true;
}

bool orphans_keep_whole(Storage *storage, Words *orphans, const Bitset *whole, tsp_Error *error) {
    Search search = {storage, error, .whole = whole};
    bool ok = walk(&search, orphans);
    search.lists_references = search.broken.seen.blocks.count > 0;
    ok = ok && (!search.lists_references || (walk(&search, orphans) && spread_breakage(&search)));
    size_t kept = 0;
    for (size_t i = 0; i < orphans->count; i++)
        if (!bitset_has(&search.broken.seen, tagged_number(orphans->items[i])))
            orphans->items[kept++] = orphans->items[i];
    orphans->count = kept;
    frontier_free(&search.broken);
    array_free(&search.stored.slots);
    array_free(&search.references);
    return ok;
}
