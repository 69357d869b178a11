/* Merging a transaction with the commits that have come since its snapshot.
 *
 * Beside concurrent writers, each operation on a stored container is logged with its result, and
 * what it reads is kept apart from what the program reads directly. If only the former has been
 * changed by others, the commit moves to the newest state, takes back what the operations wrote,
 * and does them again. If each gives the same result, the whole transaction is as if it had run at
 * that moment.
 *
 * Invariants:
 * 1. No stored object that is both changed and in both sets is ever merged, as the operations' part
 * of it could not be taken back.
 * 2. An operation is repeated at the level, and with the layers' context, that it had.
 * 3. The objects that operations have made are deleted with their work, unless they are immutable.
 *    Only those can have reached the program, or be shared.
 * 4. Whatever cannot be logged exactly forbids merging. The transaction then conflicts object by
 *    object.
 */
#ifndef CORE_API_MERGE_H
#define CORE_API_MERGE_H

#include "core/api/handle.h"

/* Call as a transaction begins. */
void merge_reset(tsp_Store s);

/* Whether operations are being logged. */
static inline bool merge_is_possible(tsp_Store s) {
    return s->storage.has_concurrent_writers && !s->merge.is_forbidden;
}

/* These bracket an operation on a public object, the first time and when it is repeated. */
void merge_enter(tsp_Store s);
void merge_leave(tsp_Store s);

void merge_log(tsp_Store s, const Operation *operation, bool is_public);

/* Call as the program reads the format of a DIRTY object. If operations have changed that object,
 * the format is a result of theirs. */
void merge_log_format(tsp_Store s, const Object *object);

/* transaction_commit, merging if that helps. */
bool merge_commit(tsp_Store s, tsp_Error *error);

#endif
