/* Invariants:
 * 1. A transaction is read only if it was still the newest after it was pinned. The write that is
 *    under way then touches none of its pages, and every later write sees the pin.
 * 2. A reader also holds its slot in the lock table, if it has one, for a writer of release 1.0.0.
 */
#include "backends/lmdb/snapshots.h"

#include "support/invariant.h"

#define FIRST_PIN FIRST_ENGINE_BYTE
#define PINS (UINT64_C(1) << 62)

static void unpin(Environment *environment) {
    tsp_Error ignored;
    lock_set_range(environment->main, FIRST_PIN, PINS, LOCK_NONE, &ignored);
    lock_table_hold(&environment->table, NO_TRANSACTION);
}

bool snapshot_begin(Environment *environment, MDB_txn **txn, tsp_Error *error) {
    for (;;) {
        const size_t pinned = environment_newest(environment);
        lock_table_hold(&environment->table, pinned);
        if (!lock_await(environment->main, FIRST_PIN + pinned % PINS, 1, LOCK_SHARED, error) ||
            !environment_begin(environment, MDB_RDONLY, txn, error)) {
            unpin(environment);
            return false;
        }
        if (mdb_txn_id(*txn) == pinned && environment_newest(environment) == pinned)
            return true;
        snapshot_end(environment, *txn);
        *txn = NULL;
    }
}

void snapshot_end(Environment *environment, MDB_txn *txn) {
    mdb_txn_abort(txn);
    unpin(environment);
}

bool snapshots_respect(Environment *environment, size_t *oldest, tsp_Error *error) {
    const size_t newest = environment_newest(environment);
    uint64_t pinned;
    int dead;
    if (!lock_find_lowest(environment->main, FIRST_PIN, newest % PINS, &pinned, error))
        return false;
    INVARIANT(pinned <= newest);
    lock_table_hold(&environment->table, pinned);
    if (lock_table_oldest_of_others(&environment->table) < pinned)
        mdb_reader_check(environment->env, &dead);
    *oldest = min64(pinned, lock_table_oldest_of_others(&environment->table));
    return true;
}

/* Without the lock a reader could only see a commit a moment before it is acknowledged. */
void snapshots_withhold(Environment *environment, size_t transaction, bool is_withheld) {
    tsp_Error ignored;
    lock_set(environment->main, FIRST_PIN + transaction % PINS,
             is_withheld ? LOCK_EXCLUSIVE : LOCK_NONE, &ignored);
}
