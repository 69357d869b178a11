/* Keeping a reader's pages from the writer.
 *
 * A reader pins its transaction with a kernel lock on a byte of the main file. So a pin needs no
 * right to write, holds under every name of the file, and ends with its process. The writer finds
 * the oldest pin, and tells LMDB of it through its own slot in the lock table. */
#ifndef LMDB_SNAPSHOTS_H
#define LMDB_SNAPSHOTS_H

#include "backends/lmdb/environment.h"

/* Pins the newest transaction, and begins to read it. */
bool snapshot_begin(Environment *environment, MDB_txn **txn, tsp_Error *error);
void snapshot_end(Environment *environment, MDB_txn *txn);

/* For the writer, before each transaction. Gives the oldest that any reader has, or the newest. */
bool snapshots_respect(Environment *environment, size_t *oldest, tsp_Error *error);

/* Keeps readers from a transaction that is in the file but not yet durable, or lets them have it.
 */
void snapshots_withhold(Environment *environment, size_t transaction, bool is_withheld);

#endif
