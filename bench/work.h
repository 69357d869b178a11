/* The workloads. Each runs in a process of its own, which any failure ends. */
#ifndef BENCH_WORK_H
#define BENCH_WORK_H

#include "bench/results.h"
#include "support/array.h"
#include "support/random.h"
#include "tools/common/cli.h"
#include "tools/common/scratch.h"

#include <string.h>

typedef struct PartStore PartStore;

typedef struct {
    const Plan *plan;
    Subject *subject;
    const PartStore *kind;
    const char *uri, *second_uri;   /* of scratch stores, for a backend */
    const char *path, *second_path; /* of scratch files */
} Job;

void work_oo1(const Job *job);
void work_oo7(const Job *job);
void work_upkeep(const Job *job);
void work_large_arrays(const Job *job);

/* What the file system alone needs for a commit, and for large arrays. */
void work_plain_file(const Job *job);

enum { COMMITS = 200 };

/* Records the latencies of COMMITS commits, in seconds. */
void work_note_commits(const Job *job, double *latencies);

/* With the layer acl, these act as a principal who is checked. */
tsp_Store work_create(const char *uri);
tsp_Store work_open(const char *uri);

/* With the layer savepoint, commits one, so that later changes are logged. */
void work_end_building(tsp_Store s);
void work_delete(tsp_Store s, const char *uri);

/* Write a store's graph to a file, and read that into a new store. Each returns its seconds. */
double work_dump(tsp_Store s, const char *path);
double work_load(const char *path, const char *uri);

/* Ends the process with a message that has errno's text. */
_Noreturn void work_give_up(const char *action);

static inline void work_need(bool ok, const char *action) {
    if (!ok)
        work_give_up(action);
}

void *work_allocate(size_t count, size_t size);

static inline tsp_Tagged work_number(tsp_Store s, uint64_t number) {
    return tsp_valueToImmediate(s, (tsp_Value)number);
}

#endif
