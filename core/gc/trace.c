/* The trace is breadth first, and visits each level in order of OID, so that objects that are
 * stored together are read together. */
#include "core/gc/trace.h"

#include <inttypes.h>

enum { PROGRESS_INTERVAL = 4096 };

void trace_add(Trace *trace, tsp_Tagged word) {
    if (tagged_is_oid(word) && !trace_has(trace, word) &&
        (!bitset_add(&trace->marked, tagged_number(word)) || !array_push(&trace->frontier, word)))
        trace->starved = true;
}

static void add_words(Trace *trace, tsp_Tagged meta, const tsp_Word *slots, uint32_t count) {
    trace_add(trace, meta);
    for (uint32_t i = 0; i < count; i++)
        trace_add(trace, slots[i]);
}

void trace_add_references(Trace *trace, const Object *object) {
    add_words(trace, object->meta, object->slots, object_tagged_slots(object));
}

static bool visit_stored(Trace *trace, tsp_OID oid, tsp_Error *error) {
    StoredObject *stored = &trace->stored;
    const Want want = trace->scope == TRACE_COMMITTED ? WANT_EVERYTHING : WANT_REFERENCES;
    if (!storage_read(trace->changes->cache->storage, oid, want, stored, error))
        return error_prefix(error, "object %#" PRIx64, oid);
    if (!stored->found && !trace->is_strict) {
        trace->has_met_missing = true;
        bitset_remove(&trace->marked, tagged_number(oid));
        return true;
    }
    if (!stored->found)
        return error_set(error, tsp_Failure_CORRUPT,
                         "object %#" PRIx64 " is referred to, but missing", oid);
    add_words(trace, stored->header.meta, stored_words(stored), stored_tagged_slots(stored));
    trace->objects++;
    trace->bytes += tsp_slotBytes(&stored->header);
    return true;
}

/* A rollback would bring back the committed version, with all that it refers to. */
static bool visit(Trace *trace, tsp_OID oid, tsp_Error *error) {
    const Changes *changes = trace->changes;
    const Object *object = trace->scope == TRACE_COMMITTED ? NULL : heap_find(changes->heap, oid);
    if (object && (object_state(object) != DIRTY || !trace->is_strict))
        trace_add_references(trace, object);
    if (object && object_state(object) == UNSTORED_DIRTY)
        trace_add_references(trace, edits_find(&changes->edits, oid)->before);
    return (object && object_state(object) != DIRTY) || visit_stored(trace, oid, error);
}

static bool survives_failure(Trace *trace, const tsp_Error *error) {
    const bool survives = trace->on_damage && error->code == tsp_Failure_CORRUPT;
    if (survives)
        trace->on_damage(trace, error);
    return survives;
}

static bool visit_level(Trace *trace, const Words *level, tsp_Error *error) {
    for (size_t i = 0; i < level->count && !trace->starved; i++) {
        if (++trace->visits % PROGRESS_INTERVAL == 0 &&
            !trace->client->proceed(trace->client, trace->task, trace->visits, error))
            return false;
        if (!visit(trace, level->items[i], error) && !survives_failure(trace, error))
            return false;
    }
    return true;
}

static bool drain(Trace *trace, tsp_Error *error) {
    Words level = {0};
    bool ok = true;
    while (ok && trace->frontier.count > 0) {
        const Words spare = level;
        level = trace->frontier;
        trace->frontier = spare;
        trace->frontier.count = 0;
        words_sort(&level);
        ok = visit_level(trace, &level, error);
    }
    array_free(&level);
    return ok && (!trace->starved || error_memory(error));
}

static void add_anchor(void *trace, tsp_OID oid) {
    trace_add(trace, oid);
}

static bool add_anchors(Trace *trace, tsp_Error *error) {
    const Storage *storage = trace->changes->cache->storage;
    return !storage->backend->anchors ||
           storage->backend->anchors(storage->state, add_anchor, trace, error) ||
           survives_failure(trace, error);
}

bool trace_committed_root(Trace *trace, tsp_Error *error) {
    trace_add(trace, trace->changes->committed_root);
    if (!trace->changes->cache->storage->lens) /* the cover is no part of the past */
        trace_add(trace, trace->changes->cover);
    trace->is_strict = true;
    const bool ok = drain(trace, error);
    trace->is_strict = false;
    return ok;
}

bool trace_the_rest(Trace *trace, tsp_Error *error) {
    return add_anchors(trace, error) && drain(trace, error);
}

void trace_free(Trace *trace) {
    bitset_free(&trace->marked);
    array_free(&trace->frontier);
    array_free(&trace->stored.slots);
}
