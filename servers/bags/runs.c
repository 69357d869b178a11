/* Runs never overlap, and are kept by their ends. */
#include "servers/bags/runs.h"

#include "support/invariant.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { MAIN_TREE = 1, CHANGES_BETWEEN_COMMITS = 16384 };

#define TREE_BYTES ((size_t)1 << (sizeof(size_t) > 4 ? 34 : 28))

static bool check(int code, tsp_Error *error) {
    return code == 0 ||
           error_set(error, tsp_Failure_IO, "a large transaction's map: %s", mdb_strerror(code));
}

static size_t first_ending_after(const Runs *runs, uint64_t key) {
    size_t low = 0, high = runs->array.count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (runs->array.items[middle].to > key)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

/* The runs in memory around a key, which are all that adding one there touches. */
static void runs_check(const Runs *runs, uint64_t key) {
    const size_t at = first_ending_after(runs, key);
    const Run *items = runs->array.items;
    INVARIANT(!runs->env || runs->array.count == 0);
    for (size_t i = at - (at > 0); i < runs->array.count && i <= at + 1; i++)
        INVARIANT(items[i].from < items[i].to && (i == 0 || items[i - 1].to <= items[i].from));
}

bool runs_find(Runs *runs, uint64_t key, Run *run, tsp_Error *error) {
    *run = (Run){UINT64_MAX, UINT64_MAX, 0};
    if (!runs->env) {
        const size_t index = first_ending_after(runs, key);
        if (index < runs->array.count)
            *run = runs->array.items[index];
        return true;
    }
    uint64_t least_end = htobe64(key + 1);
    MDB_val wanted = {sizeof least_end, &least_end}, value;
    MDB_cursor *cursor;
    if (!check(mdb_cursor_open(runs->txn, MAIN_TREE, &cursor), error))
        return false;
    const int code = mdb_cursor_get(cursor, &wanted, &value, MDB_SET_RANGE);
    if (code == 0)
        memcpy(run, value.mv_data, sizeof *run);
    mdb_cursor_close(cursor);
    return code == MDB_NOTFOUND || check(code, error);
}

/* Puts a run in the place of the one with the same end, if any; an empty one removes that. */
static bool set(Runs *runs, Run run, tsp_Error *error) {
    if (runs->env) {
        uint64_t end = htobe64(run.to);
        MDB_val key = {sizeof end, &end};
        runs->changes++;
        return check(run.from < run.to
                         ? mdb_put(runs->txn, MAIN_TREE, &key, &(MDB_val){sizeof run, &run}, 0)
                         : mdb_del(runs->txn, MAIN_TREE, &key, NULL),
                     error);
    }
    if (!array_reserve(&runs->array, 1))
        return error_memory(error);
    const size_t index = first_ending_after(runs, run.to - 1);
    const size_t old = index < runs->array.count && runs->array.items[index].to == run.to,
                 new = run.from < run.to;
    Run *at = runs->array.items + index;
    memmove(at + new, at + old, (runs->array.count - index - old) * sizeof run);
    runs->array.count += new - old;
    if (new)
        *at = run;
    return true;
}

static bool begin_tree(Runs *runs, tsp_Error *error) {
    MDB_dbi tree;
    runs->changes = 0;
    return check(mdb_txn_begin(runs->env, NULL, 0, &runs->txn), error) &&
           check(mdb_dbi_open(runs->txn, NULL, 0, &tree), error);
}

static bool overflow(Runs *runs, int directory, tsp_Error *error) {
    char name[SCRATCH_NAME_BYTES], path[2 * SCRATCH_NAME_BYTES];
    scratch_name(name);
    snprintf(path, sizeof path, "/proc/self/fd/%d/%s", directory, name);
    bool ok =
        check(mdb_env_create(&runs->env), error) &&
        check(mdb_env_set_mapsize(runs->env, TREE_BYTES), error) &&
        check(mdb_env_open(runs->env, path, MDB_NOSUBDIR | MDB_NOLOCK | MDB_NOSYNC, 0600), error) &&
        begin_tree(runs, error);
    unlinkat(directory, name, 0);
    for (size_t i = 0; ok && i < runs->array.count; i++)
        ok = set(runs, runs->array.items[i], error);
    array_free(&runs->array);
    return ok;
}

/* LMDB keeps a transaction's pages in memory. */
static bool bound_memory(Runs *runs, int directory, tsp_Error *error) {
    if (!runs->env)
        return runs->array.count < MOST_RUNS_IN_MEMORY || overflow(runs, directory, error);
    if (runs->changes < CHANGES_BETWEEN_COMMITS)
        return true;
    const int code = mdb_txn_commit(runs->txn);
    runs->txn = NULL;
    return check(code, error) && begin_tree(runs, error);
}

bool runs_add(Runs *runs, Run run, int directory, tsp_Error *error) {
    Run old;
    if (!bound_memory(runs, directory, error))
        return false;
    for (;;) {
        if (!runs_find(runs, run.from, &old, error))
            return false;
        if (old.from >= run.to) {
            const bool ok = set(runs, run, error);
            RUN_CHECK(runs_check(runs, run.from));
            return ok;
        }
        const uint64_t kept_from = min64(run.to, old.to);
        if (!set(runs, (Run){kept_from, old.to, old.place + (kept_from - old.from) * PAGE_BYTES},
                 error) ||
            (old.from < run.from && !set(runs, (Run){old.from, run.from, old.place}, error)))
            return false;
    }
}

void runs_free(Runs *runs) {
    if (runs->txn)
        mdb_txn_abort(runs->txn);
    if (runs->env)
        mdb_env_close(runs->env);
    array_free(&runs->array);
    *runs = (Runs){0};
}
