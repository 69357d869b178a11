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
#ifndef CORE_CACHE_PROVENANCE_H
#define CORE_CACHE_PROVENANCE_H

#include "core/cache/oids.h"

typedef struct {
    const Oids *oids;
    bool keeps_account;
    Bitset whole;
} Provenance;

void provenance_check(const Provenance *provenance);

bool provenance_is_whole(const Provenance *provenance, tsp_OID oid);

/* Says that the word is a committed root, or has been followed to the end. */
void provenance_vouch(Provenance *provenance, tsp_Tagged word);

/* Call before the client sees what an object holds, unless it IS_FOLLOWED. */
void provenance_follow(Provenance *provenance, Object *object);

/* Forgets the objects that a collection did not mark. */
void provenance_prune(Provenance *provenance, const Bitset *marked);

#endif
