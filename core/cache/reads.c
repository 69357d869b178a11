#include "core/cache/reads.h"

#include "support/invariant.h"

enum { SPARE_GRANTS = 1024 };

static bool keeps_read_set(const Reads *reads) {
    return reads->cache->storage->has_concurrent_writers;
}

static bool are_revocable(const Reads *reads) {
    return reads->is_watched || keeps_read_set(reads);
}

void reads_free(Reads *reads) {
    bitset_free(&reads->set.objects);
    array_free(&reads->granted);
}

void reads_check(const Reads *reads) {
    const Words *granted = &reads->granted;
    const Object *last =
        granted->count ? heap_find(reads->cache->heap, granted->items[granted->count - 1]) : NULL;
    INVARIANT(keeps_read_set(reads) || reads->set.objects.blocks.count == 0);
    INVARIANT(!last || !object_is(last, IS_PRIVATE));
    INVARIANT(!last || !object_is(last, IS_READABLE) || !object_is_stored(last) ||
              !keeps_read_set(reads) || reads->set.everything ||
              bitset_has(&reads->set.objects, tagged_number(last->oid)));
}

Object *reads_fetch_any(Reads *reads, tsp_Tagged word, tsp_Error *error) {
    Table *table = &reads->cache->heap->table;
    Object *object = table_find(table, word);
    if (object && object != *table_bucket(table, word))
        table_promote(table, object);
    if (!object && !(object = cache_load(reads->cache, word, error)))
        return NULL;
    if (object_is(object, IS_READABLE))
        return object;
    object_set(object, IS_USED);
    if (keeps_read_set(reads) && object_is_stored(object))
        reads->set.everything |= !bitset_add(&reads->set.objects, tagged_number(word));
    if (!object_is(object, IS_FOLLOWED))
        provenance_follow(reads->provenance, object);
    if (!reads->is_watched)
        reads_grant(reads, object);
    return object;
}

/* The list also has objects that have been evicted or collected since, so it is emptied now and
 * then. */
void reads_grant(Reads *reads, Object *object) {
    if (object_is(object, IS_PRIVATE | IS_READABLE))
        return;
    if (reads->granted.count > 2 * reads->cache->heap->table.count + SPARE_GRANTS)
        reads_revoke(reads);
    if (!are_revocable(reads) || array_push(&reads->granted, object->oid))
        object_set_readable(object, true);
}

static void revoke_grant(void *unused, Object *object) {
    (void)unused;
    if (object)
        object_set_readable(object, false);
}

void reads_revoke(Reads *reads) {
    for (size_t i = 0; i < reads->granted.count; i++)
        revoke_grant(NULL, heap_find(reads->cache->heap, reads->granted.items[i]));
    reads->granted.count = 0;
}

void reads_set_watched(Reads *reads, bool is_watched) {
    if (is_watched && !reads->is_watched)
        table_for_each(&reads->cache->heap->table, revoke_grant, NULL);
    reads->is_watched = is_watched;
}

void reads_begin_transaction(Reads *reads) {
    reads_revoke(reads);
    bitset_free(&reads->set.objects);
    reads->set.root = reads->set.everything = false;
}
