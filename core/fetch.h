/* Getting objects from the backend. */
#ifndef CORE_FETCH_H
#define CORE_FETCH_H

#include "core/isolation.h"
#include "core/provenance.h"

/* OIDs from here up name the objects of a read-only handle, and mean nothing to the backend. */
#define FIRST_PRIVATE_OID (UINT64_C(1) << 63 | 1)

/* Loads into the cache an object that is not resident. */
Object *fetch_missing(tsp_Store s, tsp_OID oid);

/* Says that the word names no object, and returns NULL. */
Object *fetch_refuse(tsp_Store s, tsp_OID oid);

/* The object, in an OPEN store; or NULL. */
static inline Object *fetch(tsp_Store s, tsp_OID oid) {
    if (!store_is_open(s))
        return NULL;
    Object *object = heap_find(&s->heap, oid);
    if (!object)
        object = fetch_missing(s, oid);
    if (!object || (object->is_private && !s->stack.is_inside))
        return object ? fetch_refuse(s, oid) : NULL;
    object->used = true;
    isolation_note_read(s, object);
    provenance_note_fetch(s, object);
    return object;
}

/* An object read past the cache, as the backend has it. */
typedef struct {
    bool found;
    tsp_Header header;
    Buffer slots;
} Glimpse;

typedef enum { WANT_HEADER, WANT_REFERENCES, WANT_EVERYTHING } Want;

/* An absent object is no failure here. */
bool fetch_glimpse(tsp_Store s, tsp_OID oid, Want want, Glimpse *glimpse);

bool fetch_exists(tsp_Store s, tsp_OID oid, bool *exists);

#endif
