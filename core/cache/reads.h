/* Getting an object for the program, and recording that it has been read.
 *
 * The first read does all the work, and may then grant the object: make it IS_READABLE, so that
 * later reads are inline. Whatever would make a read need work again revokes the grants.
 *
 * Invariants:
 * 1. With concurrent writers, a stored object that is granted is in the read set, and in the part
 * of it that a read would now go to.
 * 2. While grants are revocable, each is listed; but for an unstored object's from its birth.
 * 3. A private object is never granted.
 */
#ifndef CORE_CACHE_READS_H
#define CORE_CACHE_READS_H

#include "core/cache/cache.h"
#include "core/cache/provenance.h"

typedef struct {
    tsp_OID oid;
    tsp_Tagged meta;
    uint16_t format;
    bool has_format;
} HeaderRead;

/* What this transaction has read. It is kept only beside concurrent writers. */
typedef struct {
    Bitset objects;
    Bitset indirect; /* by operations: see api/merge.h */
    /* Of a container, runtimes read the format and meta value as they use it. Only a change to just
     * those conflicts with that. */
    ARRAY_OF(HeaderRead) headers;
    Bitset with_headers, with_formats;
    bool root;
    bool everything; /* there was no memory to be exact */
} ReadSet;

/* Whether the object is in the set in any way. */
static inline bool read_set_has(const ReadSet *set, tsp_OID oid) {
    const uint64_t number = tagged_number(oid);
    return set->everything || bitset_has(&set->objects, number) ||
           bitset_has(&set->indirect, number) || bitset_has(&set->with_headers, number);
}

typedef struct {
    Cache *cache;
    Provenance *provenance;
    bool sees_private;   /* the caller may use private objects */
    bool is_watched;     /* someone above must see an object's first read, and alone may grant it */
    bool is_indirect[2]; /* an operation is reading: public objects, and private ones */
    ReadSet set;
    Words granted;
} Reads;

void reads_free(Reads *reads);
void reads_check(const Reads *reads);

/* The object, whether or not it is private; or NULL. */
Object *reads_fetch_any(Reads *reads, tsp_Tagged word, tsp_Error *error);

static inline Object *reads_fetch(Reads *reads, tsp_Tagged word, tsp_Error *error) {
    Object *object = *table_bucket(&reads->cache->heap->table, word);
    if (object->oid == word && object_is(object, IS_READABLE))
        return object;
    object = reads_fetch_any(reads, word, error);
    if (object && object_is(object, IS_PRIVATE) && !reads->sees_private)
        return cache_refuse(word, error);
    return object;
}

/* The same, but only to learn what can never change: that it exists, and whether it is private. */
Object *reads_find(Reads *reads, tsp_Tagged word, tsp_Error *error);

/* The same, to read only its format, its meta value or whether it is immutable. */
Object *reads_fetch_header(Reads *reads, tsp_Tagged word, bool reads_format, tsp_Error *error);

/* Grants an object, if it can, and if it is recorded as read. */
void reads_grant(Reads *reads, Object *object);
void reads_revoke(Reads *reads);

void reads_set_watched(Reads *reads, bool is_watched);

void reads_set_indirect(Reads *reads, bool of_private, bool is_indirect);

/* Starts an empty read set. */
void reads_begin_transaction(Reads *reads);

#endif
