/* Which stored objects are whole, which means that all they reach exists.
 *
 * What the committed root reaches is whole. Garbage need not be: a sweep that was cancelled or
 * killed leaves some that refers to freed objects, and no trace of that in the store. A program can
 * still name it, by tsp_findOrphans or with a word that it kept from another handle. So before a
 * commit stores a reference, it must know where the OID came from, or else follow it to the end.
 *
 * Invariants:
 * 1. An object that is known to be whole either is, or no longer exists. That covers the committed
 *    roots, the objects that this handle made, and all that it has read of in a whole object.
 * 2. Knowing less only costs time. So nothing is kept that there is no memory for.
 * 3. A reader stores nothing, and with many writers a sweep is one step. Neither keeps any account.
 */
#ifndef CORE_PROVENANCE_H
#define CORE_PROVENANCE_H

#include "core/store.h"

void provenance_check(tsp_Store s);

/* Says that the word is the committed root. */
void provenance_note_root(tsp_Store s, tsp_Tagged root);

/* Call when the handle has used up its OIDs, and the next ones begin at `first`. */
void provenance_note_reserved(tsp_Store s, tsp_OID first);

void provenance_follow(tsp_Store s, Object *object);

/* Call before the client sees what the object holds. */
static inline void provenance_note_fetch(tsp_Store s, Object *object) {
    if (!object->is_followed)
        provenance_follow(s, object);
}

/* Forgets the objects that a collection did not mark. */
void provenance_prune(tsp_Store s, const Bitset *marked);

/* The search, for one commit, through objects that are not known to be whole. Zeroed at first. */
typedef struct {
    Frontier numbers;
    bool has_met_changes; /* so its findings would not survive a rollback */
} Inquiry;

/* Fails unless this stored object will be whole after the commit. It loads nothing into the cache.
 */
bool provenance_demand(tsp_Store s, Inquiry *inquiry, tsp_OID oid);
void provenance_end_inquiry(tsp_Store s, Inquiry *inquiry, bool has_succeeded);

#endif
