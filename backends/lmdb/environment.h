/* A handle's LMDB environment and its transactions. */
#ifndef LMDB_ENVIRONMENT_H
#define LMDB_ENVIRONMENT_H

#include "backends/lmdb/lock_table.h"

#include <lmdb.h>

typedef struct {
    MDB_env *env;
    LockFile *main;
    LockTable table;
    bool has_no_slot; /* a reader, which then keeps some writers out */
    bool is_unmapped; /* by a resize that failed */
} Environment;

/* Call environment_close whether or not this succeeds. */
bool environment_open(Environment *environment, const EngineFile *file, tsp_Error *error);
void environment_close(Environment *environment);

/* Begins a transaction, following the file if another process has grown it. One at a time. */
bool environment_begin(Environment *environment, unsigned flags, MDB_txn **txn, tsp_Error *error);

/* The newest transaction in the file. */
size_t environment_newest(const Environment *environment);

/* Doubles the map. No transaction may be live. */
bool environment_grow(Environment *environment, tsp_Error *error);

/* Describes one of LMDB's return codes, and returns false. */
bool environment_failed(int code, const char *action, tsp_Error *error);

#endif
