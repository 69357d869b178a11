/* Transactions over any bags. Only its session's thread uses one. */
#ifndef BAGD_TRANSACTION_H
#define BAGD_TRANSACTION_H

#include "servers/bags/state.h"

void transaction_start(Transaction *transaction, Session *session, TransactionKind kind);

/* Finds a bag by its number, for handles.c to open. A snapshot that is taken gets no more. */
Use *transaction_use(Transaction *transaction, int64_t bag, tsp_Error *error);

/* Gives a SNAPSHOT transaction, which has its bags, its moment. */
bool transaction_take_snapshot(Transaction *transaction, tsp_Error *error);

/* Logs any pending changes to the bag. It needs the bag's update lock, or its SPACE. */
bool transaction_place(Use *use, tsp_Error *error);

/* Takes the bag's mutex, unless the bag is not there for this transaction; and releases it. */
bool use_enter(const Use *use, tsp_Error *error);
void use_leave(const Use *use);
bool use_exists(const Use *use, tsp_Error *error);

Use *transaction_create_bag(Transaction *transaction, uint64_t item_length, int64_t directory,
                            tsp_Error *error);

/* Both end it, and may be repeated. If a commit fails with LOST, it may be stored. */
bool transaction_conclude(Transaction *transaction, bool is_careful, tsp_Error *error);
void transaction_abort(Transaction *transaction);

#endif
