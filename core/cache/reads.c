#include "core/cache/reads.h"

#include "support/invariant.h"

enum { SPARE_GRANTS = 1024 };

static bool keeps_read_set(const Reads *reads) {
    return reads->cache->storage->has_concurrent_writers;
}

static bool are_revocable(const Reads *reads) {
    return reads->is_watched || keeps_read_set(reads);
}

static void empty(ReadSet *set) {
    bitset_free(&set->objects);
    bitset_free(&set->indirect);
    bitset_free(&set->with_headers);
    bitset_free(&set->with_formats);
    array_free(&set->headers);
    set->root = set->everything = false;
}

void reads_free(Reads *reads) {
    empty(&reads->set);
    array_free(&reads->granted);
}

static bool is_indirect(const Reads *reads, const Object *object) {
    return reads->is_indirect[object_is(object, IS_PRIVATE)];
}

static bool is_recorded(const Reads *reads, const Object *object) {
    const ReadSet *set = &reads->set;
    return !keeps_read_set(reads) || !object_is_stored(object) || set->everything ||
           bitset_has(is_indirect(reads, object) ? &set->indirect : &set->objects,
                      tagged_number(object->oid));
}

void reads_check(const Reads *reads) {
    const Words *granted = &reads->granted;
    const Object *last =
        granted->count ? heap_find(reads->cache->heap, granted->items[granted->count - 1]) : NULL;
    INVARIANT(keeps_read_set(reads) || reads->set.objects.blocks.count == 0);
    INVARIANT(!last || !object_is(last, IS_PRIVATE));
    INVARIANT(!last || !object_is(last, IS_READABLE) || is_recorded(reads, last));
}

static inline Object *find(Reads *reads, tsp_Tagged word, tsp_Error *error) {
    Table *table = &reads->cache->heap->table;
    Object *object = table_find(table, word);
    if (object && object != *table_bucket(table, word))
        table_promote(table, object);
    if (object || (object = cache_load(reads->cache, word, error)))
        object_set(object, IS_USED);
    return object;
}

/* The list also has objects that have been evicted or collected since, so it is emptied now and
 * then. */
static void grant(Reads *reads, Object *object) {
    if (object_is(object, IS_PRIVATE | IS_READABLE))
        return;
    if (reads->granted.count > 2 * reads->cache->heap->table.count + SPARE_GRANTS)
        reads_revoke(reads);
    if (!are_revocable(reads) || array_push(&reads->granted, object->oid))
        object_set_readable(object, true);
}

static void record(Reads *reads, Object *object) {
    ReadSet *set = &reads->set;
    if (keeps_read_set(reads) && object_is_stored(object))
        set->everything |= !bitset_add(is_indirect(reads, object) ? &set->indirect : &set->objects,
                                       tagged_number(object->oid));
    if (!object_is(object, IS_FOLLOWED))
        provenance_follow(reads->provenance, object);
    if (!reads->is_watched || object_state(object) == TRANSIENT)
        grant(reads, object);
}

Object *reads_fetch_any(Reads *reads, tsp_Tagged word, tsp_Error *error) {
    Object *object = find(reads, word, error);
    if (object && !object_is(object, IS_READABLE))
        record(reads, object);
    return object;
}

Object *reads_find(Reads *reads, tsp_Tagged word, tsp_Error *error) {
    Object *object = find(reads, word, error);
    return object && object_is(object, IS_PRIVATE) && !reads->sees_private
               ? cache_refuse(word, error)
               : object;
}

static bool may_be_container(const Object *object) {
    return object_is_stored(object) && !object_is(object, IS_IMMUTABLE | IS_PRIVATE) &&
           object->format >> tsp_Format_CLIENT_SHIFT >= tsp_FIRST_RESERVED_CLIENT_BITS;
}

static void record_header(ReadSet *set, const Object *object, bool has_format) {
    const uint64_t number = tagged_number(object->oid);
    if (!bitset_has(has_format ? &set->with_formats : &set->with_headers, number))
        set->everything |= !bitset_add(&set->with_headers, number) ||
                           (has_format && !bitset_add(&set->with_formats, number)) ||
                           !array_push(&set->headers, (HeaderRead){object->oid, object->meta,
                                                                   object->format, has_format});
}

/* A format that operations have changed is covered by their results. */
Object *reads_fetch_header(Reads *reads, tsp_Tagged word, bool reads_format, tsp_Error *error) {
    ReadSet *set = &reads->set;
    const uint64_t number = tagged_number(word);
    Object *object = reads_find(reads, word, error);
    if (!object || object_is(object, IS_READABLE))
        return object;
    if (!keeps_read_set(reads) || reads->is_indirect[false] || !may_be_container(object) ||
        bitset_has(&set->objects, number))
        record(reads, object);
    else
        record_header(set, object, reads_format && object_state(object) == CLEAN);
    return object;
}

void reads_grant(Reads *reads, Object *object) {
    if (is_recorded(reads, object))
        grant(reads, object);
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

void reads_set_indirect(Reads *reads, bool of_private, bool is_indirect) {
    if (!of_private)
        reads_revoke(reads);
    reads->is_indirect[of_private] = is_indirect;
}

void reads_begin_transaction(Reads *reads) {
    reads_revoke(reads);
    empty(&reads->set);
}
