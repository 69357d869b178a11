/* Transactions over any bags. Only its session's thread uses one. */
#ifndef BAGD_TRANSACTION_H
#define BAGD_TRANSACTION_H

#include "servers/bags/state.h"

void transaction_begin(Transaction *transaction, Session *session, TransactionKind kind);

/* Gives a SNAPSHOT transaction its bags, and its moment. */
bool transaction_take_snapshot(Transaction *transaction, const int64_t *numbers, size_t count,
                               tsp_Error *error);

/* Finds a bag by its number or a handle, and locks it if this kind of transaction does. */
Use *transaction_use(Transaction *transaction, int64_t bag, tsp_BagLock lock, bool changes,
                     tsp_Error *error);

/* Takes the bag's mutex, unless the bag is not there for this transaction; and releases it. */
bool use_enter(const Use *use, tsp_Error *error);
void use_leave(const Use *use);

Use *transaction_create_bag(Transaction *transaction, uint64_t item_length, int64_t directory,
                            tsp_Error *error);

/* Both end it, and may be repeated. If a commit fails with LOST, it may be stored. */
bool transaction_commit(Transaction *transaction, bool is_careful, tsp_Error *error);
void transaction_abort(Transaction *transaction);

#endif
