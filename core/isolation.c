#include "core/isolation.h"

typedef struct {
    tsp_Batch batch;
    tsp_Store s;
    enum { NOT_YET, LISTED, TOO_MANY } needs;
    Bitset needed;
} Validation;

void isolation_add_read(tsp_Store s, Object *object) {
    if (object->stored && bitset_add(&s->reads.objects, tagged_number(object->oid)))
        object->was_read = true;
    else if (object->stored)
        s->reads.everything = true;
}

static void unmark(void *heap, uint64_t number) {
    Object *object = heap_find(heap, tagged_oid(number));
    if (object)
        object->was_read = false;
}

void isolation_reset(tsp_Store s) {
    bitset_for_each(&s->reads.objects, unmark, &s->heap);
    bitset_free(&s->reads.objects);
    s->reads.root = s->reads.everything = false;
}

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
    const Reads *reads = &v->s->reads;
    if (oid == tsp_NIL)
        return reads->root || batch->setsRoot;
    if (!isFreed)
        return reads->everything || bitset_has(&reads->objects, tagged_number(oid));
    if (v->needs == NOT_YET)
        v->needs = list_needs(v) ? LISTED : TOO_MANY;
    return v->needs == TOO_MANY || bitset_has(&v->needed, tagged_number(oid));
}

bool isolation_commit(tsp_Store s, const tsp_Batch *batch) {
    Validation v = {*batch, s, NOT_YET, {{0}}};
    v.batch.conflicts = conflicts;
    const bool committed = s->backend->commit(s->backend_state, &v.batch, &s->cause);
    bitset_free(&v.needed);
    return committed;
}
