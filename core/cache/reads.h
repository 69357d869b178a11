/* Getting an object for the program, and recording that it has been read.
 *
 * The first read does all the work, and may then grant the object: make it IS_READABLE, so that
 * later reads are inline. Whatever would make a read need work again revokes the grants.
 *
 * Invariants:
 * 1. With concurrent writers, a stored object that is granted is in the read set.
 * 2. While grants are revocable, each is listed; but for an unstored object's from its birth.
 * 3. A private object is never granted.
 */
#ifndef CORE_CACHE_READS_H
#define CORE_CACHE_READS_H

#include "core/cache/cache.h"
#include "core/cache/provenance.h"

/* What this transaction has read. It is kept only beside concurrent writers. */
typedef struct {
    Bitset objects;
    bool root;
    bool everything; /* there was no memory to be exact */
} ReadSet;

typedef struct {
    Cache *cache;
    Provenance *provenance;
    bool sees_private; /* the caller may use private objects */
    bool is_watched;   /* someone above must see an object's first read, and alone may grant it */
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

/* Grants an object that has been fetched, if it can. */
void reads_grant(Reads *reads, Object *object);
void reads_revoke(Reads *reads);

void reads_set_watched(Reads *reads, bool is_watched);

/* Starts an empty read set. */
void reads_begin_transaction(Reads *reads);

#endif
