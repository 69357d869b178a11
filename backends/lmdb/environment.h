/* LMDB environments: one for each file in each process, shared by all handles on it. */
#ifndef LMDB_ENVIRONMENT_H
#define LMDB_ENVIRONMENT_H

#include "backends/packed/engine.h"

#include <lmdb.h>

typedef struct Environment Environment;

Environment *environment_acquire(const EngineFile *file, tsp_Error *error);
void environment_release(Environment *environment);

/* Begins a transaction, following the map if another process has grown it. */
bool environment_begin(Environment *environment, unsigned flags, MDB_txn **txn, tsp_Error *error);

/* Call after committing or aborting a transaction. */
void environment_ended(Environment *environment);

/* Doubles the map. */
bool environment_grow(Environment *environment, tsp_Error *error);

/* Describes one of LMDB's return codes, and returns false. */
bool environment_failed(int code, const char *action, tsp_Error *error);

#endif
