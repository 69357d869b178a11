/* The backends that are linked into the library. */
#include "core/registry.h"

#include <stddef.h>

extern const tsp_Backend lmdb_backend, sqlite_backend, mem_backend, cpoms_backend,
    postgresql_backend, postgres_backend, bags_backend;

const tsp_Backend *const builtin_backends[] = {
    &lmdb_backend,
#ifdef HAVE_SQLITE
    &sqlite_backend,
#endif
    &mem_backend,    &cpoms_backend, &bags_backend, &postgresql_backend, &postgres_backend, NULL};
