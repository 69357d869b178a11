#include "core/cache/oids.h"

#include "support/invariant.h"

#include <string.h>

enum { MOST_RUNS = 4096 };

void oids_init(Oids *oids, Storage *storage, Table *table) {
    const uint64_t half = (UINT64_C(1) << 61) - 1;
    *oids = (Oids){storage, table, .local = {FIRST_LOCAL_OID, half, 2},
                   .transient = {FIRST_LOCAL_OID + 4 * half, half, -2}};
    oids->ordinary = storage->is_read_only ? &oids->local : &oids->reserved;
}

void oids_free(Oids *oids) {
    array_free(&oids->earlier);
}

void oids_check(const Oids *oids) {
    const OidRun *last = oids->earlier.count ? &oids->earlier.items[oids->earlier.count - 1] : NULL;
    INVARIANT(oids->latest.first <= oids->reserved.next && oids->local.next >= FIRST_LOCAL_OID);
    INVARIANT(oids->local.next <= oids->transient.next);
    INVARIANT(!last || (last->first + 2 * last->count <= oids->latest.first &&
                        last->before + last->count <= oids->latest.before));
}

static uint64_t latest_count(const Oids *oids) {
    return (oids->reserved.next - oids->latest.first) / 2;
}

uint64_t oids_count(const Oids *oids) {
    return oids->latest.before + latest_count(oids);
}

/* Old runs are forgotten, so that memory stays bounded and the rest stay in order. */
static void start_run(Oids *oids, tsp_OID first) {
    OidRun *runs = oids->earlier.items;
    if (oids->earlier.count == MOST_RUNS) {
        oids->earlier.count = MOST_RUNS / 2;
        memcpy(runs, runs + MOST_RUNS / 2, MOST_RUNS / 2 * sizeof *runs);
    }
    oids->latest.count = latest_count(oids);
    if (first < oids->reserved.next ||
        (oids->latest.count > 0 && !array_push(&oids->earlier, oids->latest)))
        oids->earlier.count = 0;
    oids->latest = (OidRun){first, .before = oids_count(oids)};
}

static bool reserve(Oids *oids, tsp_Error *error) {
    Storage *storage = oids->storage;
    OidSupply more = {.step = 2};
    if (!storage_is_ours(storage, error) ||
        !storage->backend->reserve(storage->state, &more.next, &more.left, error))
        return false;
    if (more.next != oids->reserved.next)
        start_run(oids, more.next);
    oids->reserved = more;
    return true;
}

/* A backend that gives few OIDs at a time may have to ask a server for more, so none is skipped. */
bool oids_prepare_slowly(Oids *oids, OidSupply *supply, tsp_Error *error) {
    Table *table = oids->table;
    if (supply->left == 0 && !reserve(oids, error))
        return false;
    if ((oids->may_skip || supply != &oids->reserved) && supply->left > 2 * table_size(table)) {
        table_make_room(table);
        for (uint64_t i = table_size(table); i > 0 && !table_is_vacant(table, supply->next); i--)
            oids_take(supply);
    }
    return true;
}

uint64_t oids_order(const Oids *oids, tsp_OID oid) {
    const OidRun *runs = oids->earlier.items;
    size_t low = 0, high = oids->earlier.count;
    if (oid >= oids->latest.first)
        return oid < oids->reserved.next ? oids->latest.before + (oid - oids->latest.first) / 2 + 1
                                         : 0;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        const OidRun *run = &runs[middle];
        if (oid < run->first)
            high = middle;
        else if ((oid - run->first) / 2 >= run->count)
            low = middle + 1;
        else
            return run->before + (oid - run->first) / 2 + 1;
    }
    return 0;
}
