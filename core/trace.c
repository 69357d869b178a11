/* The trace is breadth first, and visits each level in order of OID, so that objects that are
 * stored together are read together. */
#include "core/trace.h"

#include <inttypes.h>

enum { PROGRESS_INTERVAL = 4096 };

void trace_add(Trace *trace, tsp_Tagged word) {
    if (!tagged_is_oid(word) || trace_has(trace, word))
        return;
    if (trace->scope == TRACE_UNSTORED) {
        const Object *object = heap_find(&trace->s->heap, word);
        if (!object || object->stored)
            return;
    }
    if (!bitset_add(&trace->marked, tagged_number(word)) || !array_push(&trace->frontier, word))
        trace->starved = true;
}

static void add_slots(Trace *trace, const tsp_Header *header, const void *slots) {
    trace_add(trace, header->meta);
    if (format_is_tagged(header->format))
        for (uint32_t i = 0; i < header->nSlots; i++)
            trace_add(trace, ((const tsp_Word *)slots)[i]);
}

void trace_add_references(Trace *trace, const Object *object) {
    const tsp_Header header = object_header(object);
    add_slots(trace, &header, object->slots);
    if (object->standing != CLEAN)
        trace->memory_traced += object_footprint(object);
}

static bool visit_stored(Trace *trace, tsp_OID oid) {
    tsp_Store s = trace->s;
    Glimpse *glimpse = &trace->glimpse;
    if (!fetch_glimpse(s, oid, trace->scope == TRACE_COMMITTED ? WANT_EVERYTHING : WANT_REFERENCES,
                       glimpse))
        return error_prefix(&s->cause, "object %#" PRIx64, oid);
    if (!glimpse->found && !trace->is_strict) {
        trace->has_met_missing = true;
        bitset_remove(&trace->marked, tagged_number(oid));
        return true;
    }
    if (!glimpse->found)
        return error_set(&s->cause, tsp_Failure_CORRUPT,
                         "object %#" PRIx64 " is referred to, but missing", oid);
    add_slots(trace, &glimpse->header, glimpse->slots.items);
    trace->objects++;
    trace->bytes += tsp_slotBytes(&glimpse->header);
    return true;
}

static bool visit(Trace *trace, tsp_OID oid) {
    tsp_Store s = trace->s;
    const Object *object = trace->scope == TRACE_COMMITTED ? NULL : heap_find(&s->heap, oid);
    if (!object)
        return visit_stored(trace, oid);
    if (object->standing != CHANGED || !trace->is_strict)
        trace_add_references(trace, object);
    if (object->standing != CHANGED)
        return true;
    /* A rollback would bring back the committed version, with all that it refers to. */
    if (object->stored)
        return visit_stored(trace, oid);
    trace_add_references(trace, s->edits.items[object->position].before);
    return true;
}

static bool survives_failure(Trace *trace) {
    const bool survives = trace->on_damage && trace->s->cause.code == tsp_Failure_CORRUPT;
    if (survives)
        trace->on_damage(trace, &trace->s->cause);
    return survives;
}

static bool visit_level(Trace *trace, const Words *level) {
    tsp_Store s = trace->s;
    for (size_t i = 0; i < level->count && !trace->starved; i++) {
        if (++trace->visits % PROGRESS_INTERVAL == 0 && trace->scope != TRACE_UNSTORED &&
            !store_proceed(s, trace->task, trace->visits, &s->cause))
            return false;
        if (!visit(trace, level->items[i]) && !survives_failure(trace))
            return false;
    }
    return true;
}

static bool drain(Trace *trace) {
    Words level = {0};
    bool ok = true;
    while (ok && trace->frontier.count > 0) {
        const Words spare = level;
        level = trace->frontier;
        trace->frontier = spare;
        trace->frontier.count = 0;
        if (trace->scope != TRACE_UNSTORED)
            words_sort(&level);
        ok = visit_level(trace, &level);
    }
    array_free(&level);
    return ok && (!trace->starved || error_memory(&trace->s->cause));
}

static void add_anchor(void *trace, tsp_OID oid) {
    trace_add(trace, oid);
}

static bool add_anchors(Trace *trace) {
    tsp_Store s = trace->s;
    return !s->backend->anchors ||
           s->backend->anchors(s->backend_state, add_anchor, trace, &s->cause) ||
           survives_failure(trace);
}

bool trace_committed_root(Trace *trace) {
    trace_add(trace, trace->s->committed_root);
    trace->is_strict = true;
    const bool ok = drain(trace);
    trace->is_strict = false;
    return ok;
}

bool trace_the_rest(Trace *trace) {
    return (trace->scope == TRACE_UNSTORED || add_anchors(trace)) && drain(trace);
}

void trace_free(Trace *trace) {
    bitset_free(&trace->marked);
    array_free(&trace->frontier);
    array_free(&trace->glimpse.slots);
}
