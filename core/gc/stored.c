/* Mark and sweep.
 *
 * Invariants:
 * 1. Nothing is freed until marking has finished without failure.
 * 2. A changed object keeps alive what both its versions refer to, so that the transaction can
 *    still commit or roll back.
 * 3. Once the backend has freed anything, every dead object is gone for this handle, even if the
 *    sweep then fails. A sweep that fails sooner changes nothing.
 * 4. Other handles can still find what such a sweep has left. So a missing object is damage only if
 *    the committed root leads to it; provenance.h keeps it from ever doing so.
 */
#include "core/gc/stored.h"

#include "core/gc/trace.h"
#include "core/gc/unstored.h"
#include "support/invariant.h"

typedef struct {
    Visitor visitor;
    Trace trace;
} Marker;

typedef struct {
    tsp_Marks marks;
    const Trace *trace;
    tsp_Word asked;
} TraceMarks;

static void add_root(Visitor *visitor, tsp_Tagged word) {
    trace_add(&((Marker *)visitor)->trace, word);
}

static void add_open(void *trace, const Object *object, bool may_be_written) {
    (void)may_be_written;
    trace_add(trace, object->oid);
}

static bool mark(Marker *marker, tsp_Error *error) {
    Trace *trace = &marker->trace;
    const Changes *changes = trace->changes;
    if (!trace_committed_root(trace, error))
        return false;
    for (size_t i = 0; i < changes->edits.list.count; i++)
        if (trace_has(trace, changes->edits.list.items[i].oid))
            trace_add_references(trace, heap_find(changes->heap, changes->edits.list.items[i].oid));
    trace_add(trace, changes->root);
    opens_for_each(&changes->opens, add_open, trace);
    trace->client->enumerate(trace->client, &marker->visitor);
    return trace_the_rest(trace, error);
}

static void sweep_memory(Changes *changes, const Trace *trace) {
    const Edits *edits = &changes->edits;
    INVARIANT(!trace->starved && trace->frontier.count == 0);
    cache_keep_only(changes->cache, &trace->marked);
    for (size_t i = edits->list.count; i-- > 0;)
        if (!edits->list.items[i].before && !trace_has(trace, edits->list.items[i].oid))
            changes_forget(changes, heap_find(changes->heap, edits->list.items[i].oid));
    for (size_t i = 0; i < changes->births.oids.count; i++) {
        Object *object = births_object(&changes->births, i);
        if (object && trace_has(trace, object->oid))
            object_set(object, IS_MARKED);
    }
    unstored_sweep(changes, 0);
}

static tsp_Bool is_live(tsp_Marks *marks, tsp_OID oid) {
    TraceMarks *self = (TraceMarks *)marks;
    self->asked++;
    return trace_has(self->trace, oid);
}

static tsp_Bool proceed(tsp_Marks *marks, tsp_Error *error) {
    const TraceMarks *self = (TraceMarks *)marks;
    return self->trace->client->proceed(self->trace->client, "sweeping", self->asked, error);
}

static bool sweep(Changes *changes, Trace *trace, bool compacts, tsp_Error *error) {
    Storage *storage = changes->cache->storage;
    TraceMarks self = {{is_live, proceed, tsp_FALSE}, trace, 0};
    const bool swept = storage->backend->sweep(storage->state, &self.marks, error);
    const bool ok = swept && (!compacts || !storage->backend->compact ||
                              storage->backend->compact(storage->state, &self.marks, error));
    bitset_free(&changes->cache->evicted);
    if (swept || self.marks.hasFreed) {
        sweep_memory(changes, trace);
        provenance_prune(changes->reads->provenance, &trace->marked);
        bitset_free(&storage->survivors);
        storage->is_half_swept = !swept;
    }
    if (!swept && self.marks.hasFreed) {
        storage->survivors = trace->marked;
        trace->marked = (Bitset){0};
    }
    return ok;
}

bool stored_collect(Changes *changes, Client *client, bool compacts, tsp_Error *error) {
    Marker marker = {{add_root}, {changes, client, TRACE_ALL, .task = "marking"}};
    const bool ok = mark(&marker, error) && sweep(changes, &marker.trace, compacts, error);
    trace_free(&marker.trace);
    return ok;
}

bool stored_sweep(Changes *changes, Client *client, Bitset *marked, tsp_Error *error) {
    Trace trace = {changes, client, TRACE_ALL, .marked = *marked};
    bool ok = true;
    *marked = (Bitset){0};
    for (size_t i = 0; ok && i < changes->births.oids.count; i++)
        ok = bitset_add(&trace.marked, tagged_number(changes->births.oids.items[i]));
    ok = (ok || error_memory(error)) && sweep(changes, &trace, false, error);
    trace_free(&trace);
    return ok;
}
