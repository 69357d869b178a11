#include "core/transaction/conflicts.h"

typedef struct {
    tsp_Batch batch;
    const ReadSet *reads;
    enum { NOT_YET, LISTED, TOO_MANY } needs;
    Bitset needed;
} Validation;

static bool need(Validation *v, tsp_Tagged word) {
    return !tagged_is_oid(word) || bitset_add(&v->needed, tagged_number(word));
}

/* What an object already referred to lives as long as it does. */
static bool list_needs(Validation *v) {
    bool ok = !v->batch.setsRoot || need(v, v->batch.root);
    for (size_t i = 0; ok && i < v->batch.nChanges; i++) {
        const tsp_Change *change = &v->batch.changes[i];
        const size_t end =
            format_is_tagged(change->header.format) ? change->changedTo / sizeof(tsp_Word) : 0;
        ok = need(v, change->header.oid) && need(v, change->header.meta);
        for (size_t slot = change->changedFrom / sizeof(tsp_Word); ok && slot < end; slot++)
            ok = need(v, ((const tsp_Word *)change->slots)[slot]);
    }
    return ok;
}

static tsp_Bool conflicts(const tsp_Batch *batch, tsp_OID oid, tsp_Bool isFreed) {
    Validation *v = (Validation *)(uintptr_t)batch;
    const ReadSet *reads = v->reads;
    if (oid == tsp_NIL)
        return reads->root || batch->setsRoot;
    if (!isFreed)
        return read_set_has(reads, oid);
    if (v->needs == NOT_YET)
        v->needs = list_needs(v) ? LISTED : TOO_MANY;
    return v->needs == TOO_MANY || bitset_has(&v->needed, tagged_number(oid));
}

typedef struct {
    tsp_OID *oids;
    tsp_Word count, most;
} Listing;

static void list_oid(Listing *listing, tsp_OID oid) {
    if (listing->count < listing->most)
        listing->oids[listing->count] = oid;
    listing->count++;
}

static void list_number(void *listing, uint64_t number) {
    list_oid(listing, tagged_oid(number));
}

/* NOLINTNEXTLINE(readability-non-const-parameter): it is written through the listing */
static tsp_Word list_conflicts(const tsp_Batch *batch, tsp_OID *oids, tsp_Word most) {
    const ReadSet *reads = ((const Validation *)batch)->reads;
    Listing listing = {oids, 0, most};
    if (reads->everything)
        return UINT64_MAX;
    if (conflicts(batch, tsp_NIL, false))
        list_oid(&listing, tsp_NIL);
    bitset_for_each(&reads->objects, list_number, &listing);
    bitset_for_each(&reads->indirect, list_number, &listing);
    bitset_for_each(&reads->with_headers, list_number, &listing);
    return listing.count;
}

bool conflicts_commit(const Reads *reads, const tsp_Batch *batch, tsp_Error *error) {
    const Storage *storage = reads->cache->storage;
    Validation v = {*batch, &reads->set, NOT_YET, {{0}}};
    v.batch.conflicts = conflicts;
    v.batch.listConflicts = list_conflicts;
    const bool committed = storage->backend->commit(storage->state, &v.batch, error);
    bitset_free(&v.needed);
    return committed;
}

bool conflicts_refuse(tsp_Error *error) {
    return error_set(
        error, tsp_Failure_CONFLICT,
        "another writer has changed what this transaction used; try the transaction again");
}

bool conflicts_check_headers(Reads *reads, const Bitset *stale, tsp_Error *error) {
    for (size_t i = 0; i < reads->set.headers.count; i++) {
        const HeaderRead *read = &reads->set.headers.items[i];
        StoredObject now = {0};
        if (!bitset_has(stale, tagged_number(read->oid)))
            continue;
        if (!storage_read(reads->cache->storage, read->oid, WANT_HEADER, &now, error))
            return false;
        if (!now.found || now.header.meta != read->meta || now.header.immutable ||
            (read->has_format && now.header.format != read->format))
            return conflicts_refuse(error);
    }
    return true;
}
