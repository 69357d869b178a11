/* LMDB's lock file, PATH-lock: a table of readers, which LMDB's writer consults before it uses a
 * freed page again.
 *
 * LMDB's own way into the table goes by process id, and by POSIX locks that any close of the file
 * drops. So handles claim their slots here instead, under an id and a lock of their own, in the way
 * that LMDB's other users expect. Those include release 1.0.0. */
#ifndef LMDB_LOCK_TABLE_H
#define LMDB_LOCK_TABLE_H

#include "backends/packed/engine.h"

#define NO_TRANSACTION SIZE_MAX

typedef struct {
    char *path;
    LockFile *lock;
    struct TableHeader *header; /* NULL unless it has joined */
    size_t bytes;
    struct TableSlot *slot;
} LockTable;

/* Makes the file if there is none, sets it up if nobody uses it, and takes a slot. Call
 * lock_table_leave whether or not this succeeds. */
bool lock_table_join(LockTable *table, const EngineFile *file, tsp_Error *error);

/* For a reader that cannot join: keeps out all who go by the table alone. Fails if one is there. */
bool lock_table_close_to_others(LockTable *table, const EngineFile *file, tsp_Error *error);
void lock_table_leave(LockTable *table);

/* Keeps the pages of this transaction, and of later ones, from being used again. */
void lock_table_hold(LockTable *table, size_t transaction);

/* For the writer: says which transaction is the newest, as a killed one may have failed to. */
void lock_table_set_newest(LockTable *table, size_t transaction);

/* The oldest transaction in any other slot, or NO_TRANSACTION. */
size_t lock_table_oldest_of_others(const LockTable *table);

enum { MOST_READERS = 500 };

#endif
