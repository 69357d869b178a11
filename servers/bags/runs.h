/* A map from runs of a bag's pages to where their contents are. It is a sorted array while it is
 * small, and then overflows to a B-tree in a temporary file. */
#ifndef BAGD_RUNS_H
#define BAGD_RUNS_H

#include "servers/bags/common.h"

#include <lmdb.h>

enum { MOST_RUNS_IN_MEMORY = 2048 };

#define PAGE_KEY(file, page) ((uint64_t)(file) << 60 | (page))

typedef struct {
    uint64_t from, to; /* page keys */
    uint64_t place;    /* of the first page's bytes */
} Run;

typedef struct {
    ARRAY_OF(Run) array;
    MDB_env *env;
    MDB_txn *txn;
    unsigned changes; /* in `txn` */
} Runs;

/* The first run that ends after a key. If there is none, it starts at UINT64_MAX. */
bool runs_find(Runs *runs, uint64_t key, Run *run, tsp_Error *error);

/* The run overrules what it overlaps. After a failure the map is only fit to be freed. */
bool runs_add(Runs *runs, Run run, int directory, tsp_Error *error);
void runs_free(Runs *runs);

#endif
