/* Verifying, for one commit, the references that it would store to objects that are stored already.
 * It loads nothing into the cache. */
#ifndef CORE_TRANSACTION_VERIFY_H
#define CORE_TRANSACTION_VERIFY_H

#include "core/changes/changes.h"

/* All but the first are zeroed at first. */
typedef struct {
    Changes *changes;
    Bitset existing;
    tsp_OID source;       /* see verify_expect_moved, or tsp_NIL */
    Frontier inquiry;     /* through objects that are not known to be whole */
    bool has_met_changes; /* so its findings would not survive a rollback */
} Verifier;

/* Says that the references to come are these slots of a DIRTY object. If they look as if they have
 * only been moved, as in a table's node, its stored version can vouch for them all. */
void verify_expect_moved(Verifier *verifier, const Object *object, Span slots);

/* Fails unless the word names a stored object that will be whole after the commit. */
bool verify_stored(Verifier *verifier, tsp_OID oid, tsp_Error *error);

/* Fails if the word names a private object, which to a client is none. */
bool verify_public(const Verifier *verifier, tsp_Tagged word, tsp_Error *error);

void verify_end(Verifier *verifier, bool has_succeeded);

#endif
