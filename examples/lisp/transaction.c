/* A rollback restores the objects that are older than its target, and ends the others. After
 * tsp_rollback, tsp_exists tells which are which. After a rollback to a savepoint it does not, so
 * the image counts eras:
 *
 * 1. Every object but a symbol records the era in which it was made.
 * 2. No object is made in an odd era: the first moves the image on to the next.
 * 3. We set savepoints only in odd eras. So a rollback to one restores an era that lies between the
 *    older objects and the younger.
 * 4. That rollback then moves to a new era, so other handles can tell that it has happened.
 */
#include "transaction.h"

#include "cargo.h"
#include "value.h"

#include <tsp/savepoint.h>

/* A new transaction sees the commits of other handles. Returns whether they left the era alone. */
static bool beginTransaction(Lisp *L, tsp_Value expectedEra) {
    L->committedEra = value_era(L);
    return L->committedEra == expectedEra;
}

bool transaction_commit(Lisp *L) {
    if (L->readOnly) /* the store would allow it, as nothing stored has changed */
        tsp_fail(L->store, tsp_Failure_READ_ONLY, "cannot commit under mode=ro");
    tsp_Value era = value_era(L);
    tsp_prepareAndCommit(L->store);
    return beginTransaction(L, era);
}

bool transaction_rollback(Lisp *L) {
    cargo_pack(L);
    tsp_rollback(L->store);
    bool isFit = beginTransaction(L, L->committedEra); /* before a new object moves the era */
    cargo_unpack(L, L->committedEra);
    return isFit;
}

void transaction_setSavepoint(Lisp *L, const char *name) {
    tsp_enter(L->store);
    value_setEra(L, value_era(L) | 1);
    tsp_setSavepoint(L->store, name);
    tsp_leave(L->store);
}

bool transaction_rollbackTo(Lisp *L, const char *savepoint) {
    tsp_Value era = value_era(L);
    cargo_pack(L);
    tsp_rollbackToSavepoint(L->store, savepoint);
    tsp_Value savedEra = value_era(L);
    value_setEra(L, era + 2);
    cargo_unpack(L, savedEra);
    return savedEra % 2 == 1;
}
