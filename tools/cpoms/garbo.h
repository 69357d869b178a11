/* Garbo and metro (PPRR-29, sections 4 and 5): the run over a whole store. */
#ifndef TOOLS_CPOMS_GARBO_H
#define TOOLS_CPOMS_GARBO_H

#include "backends/cpoms/compact.h"

typedef struct Garbo Garbo;
struct Garbo {
    bool is_metro;
    /* The databases to work on: all if `count` is 0. */
    char *const *names;
    int count;
    bool names_are_suffixes;

    /* Told of each database. `figures` is NULL if it was recycled. */
    void (*done)(const Database *db, uint64_t bytes_before, const Statistics *figures);
    void (*skipped)(const Database *db, const char *reason);
    /* Asked now and then whether to go on. */
    bool (*proceed)(const char *task, uint64_t done);
};

bool garbo_run(Cpoms *cpoms, const Garbo *garbo, tsp_Error *error);

/* The number of the database with this name or suffix, in the directory as last read; or -1. */
int garbo_find(const Cpoms *cpoms, const char *name, bool is_suffix, tsp_Error *error);

#endif
