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
#include "core/collect.h"

#include "core/edit.h"
#include "core/failure.h"
#include "core/trace.h"

enum { OBJECTS_TO_CHECK = 16, SLOTS_TO_CHECK = 4 };

typedef struct {
    tsp_Marks marks;
    const Trace *trace;
    tsp_Word asked;
} TraceMarks;

static tsp_Tagged visit_enumerated(tsp_Store s, tsp_Tagged tagged) {
    if (s->trace)
        trace_add(s->trace, tagged);
    return tagged;
}

static void add_client_roots(tsp_Store s, Trace *trace) {
    trace_add(trace, s->root);
    if (s->gc_is_automatic)
        trace_add(trace, s->gc_spares);
    for (size_t i = 0; i < s->open_counts.capacity; i++)
        if (s->open_counts.entries[i].value != 0)
            trace_add(trace, s->open_counts.entries[i].key);
    if (s->enumerate) {
        const State before = store_begin_callback(s);
        s->trace = trace;
        s->enumerate(s, visit_enumerated);
        s->trace = NULL;
        store_end_callback(s, before);
    }
}

static bool mark(tsp_Store s, Trace *trace) {
    const ObjectList *changed = &s->heap.lists[CHANGED];
    const bool everywhere = trace->scope == TRACE_ALL;
    if (everywhere && !trace_committed_root(trace))
        return false;
    for (size_t i = 0; i < changed->count; i++)
        if (everywhere ? trace_has(trace, changed->items[i]->oid) : changed->items[i]->stored)
            trace_add_references(trace, changed->items[i]);
    add_client_roots(s, trace);
    return trace_the_rest(trace);
}

/* Marking has finished, and no object that stays in memory refers to one that is about to go. */
static void marks_check(tsp_Store s, const Trace *trace) {
    INVARIANT(!trace->starved && trace->frontier.count == 0);
    for (int standing = FRESH; standing < STANDINGS; standing++) {
        const ObjectList *list = &s->heap.lists[standing];
        for (size_t i = 0; i < min64(list->count, OBJECTS_TO_CHECK); i++) {
            const Object *object = list->items[i];
            const uint64_t count = format_is_tagged(object->format) ? object->nSlots : 0;
            for (uint64_t slot = 0; slot <= min64(count, SLOTS_TO_CHECK); slot++) {
                const Object *target =
                    heap_find(&s->heap, slot ? object->slots[slot - 1] : object->meta);
                INVARIANT(!target || !trace_has(trace, object->oid) ||
                          trace_has(trace, target->oid) ||
                          (trace->scope == TRACE_UNSTORED && target->stored));
            }
        }
    }
}

static void sweep_memory(tsp_Store s, const Trace *trace) {
    RUN_CHECK(marks_check(s, trace));
    const bool everywhere = trace->scope == TRACE_ALL;
    for (int standing = everywhere ? CLEAN : FRESH; standing < STANDINGS; standing++) {
        const ObjectList *list = &s->heap.lists[standing];
        for (size_t i = list->count; i-- > 0;) {
            Object *object = list->items[i];
            if ((everywhere || !object->stored) && !trace_has(trace, object->oid))
                edit_forget(s, object);
        }
    }
}

static tsp_Bool is_live(tsp_Marks *marks, tsp_OID oid) {
    TraceMarks *self = (TraceMarks *)marks;
    self->asked++;
    return trace_has(self->trace, oid);
}

static tsp_Bool proceed(tsp_Marks *marks, tsp_Error *error) {
    const TraceMarks *self = (TraceMarks *)marks;
    return store_proceed(self->trace->s, "sweeping", self->asked, error);
}

static bool sweep_backend(tsp_Store s, Trace *trace, bool compacting) {
    TraceMarks self = {{is_live, proceed, tsp_FALSE}, trace, 0};
    tsp_Error error; /* the progress handler could overwrite s->cause */
    const bool swept = s->backend->sweep(s->backend_state, &self.marks, &error);
    const bool ok = swept && (!compacting || !s->backend->compact ||
                              s->backend->compact(s->backend_state, &self.marks, &error));
    bitset_free(&s->heap.evicted);
    if (swept || self.marks.hasFreed) {
        sweep_memory(s, trace);
        provenance_prune(s, &trace->marked);
        bitset_free(&s->survivors);
        s->is_half_swept = !swept;
    }
    if (!swept && self.marks.hasFreed) {
        s->survivors = trace->marked;
        trace->marked = (Bitset){0};
    }
    if (!ok && error.code == tsp_Failure_COMMIT_UNKNOWN)
        s->state = STATE_BROKEN;
    if (!ok)
        s->cause = error;
    return ok;
}

static bool collect(tsp_Store s, TraceScope scope, bool compacting) {
    Trace trace = {.s = s, .scope = scope, .task = "marking"};
    const bool ok =
        mark(s, &trace) && (scope == TRACE_UNSTORED || sweep_backend(s, &trace, compacting));
    if (ok && scope == TRACE_UNSTORED)
        sweep_memory(s, &trace);
    if (ok) {
        s->allocated_bytes = 0;
        s->surviving_bytes = trace.memory_traced;
        s->statistics[tsp_Statistic_COLLECTIONS]++;
    }
    trace_free(&trace);
    RUN_CHECK(store_check(s));
    return ok;
}

void collect_automatically(tsp_Store s, tsp_Tagged spared) {
    s->allocated_bytes = 0;
    s->gc_spares = spared;
    s->gc_is_automatic = true;
    s->on_gc(s);
    s->gc_is_automatic = false;
}

bool collect_and_compact(tsp_Store s) {
    return store_is_idle(s) && store_is_writable(s) && collect(s, TRACE_ALL, true);
}

void tsp_garbageCollect(tsp_Store s) {
    const bool only_unstored = s->gc_is_automatic || s->address.public.readOnly;
    if (!store_is_idle(s) || !collect(s, only_unstored ? TRACE_UNSTORED : TRACE_ALL, false))
        failure_raise(s);
}

void tsp_gc(tsp_Store s) {
    if (!store_is_idle(s)) {
        failure_raise(s);
        return;
    }
    s->gc_is_automatic = false;
    s->on_gc(s);
}

tsp_Bool tsp_compact(tsp_Store s) {
    return collect_and_compact(s) || failure_raise(s);
}

void tsp_setEnumerator(tsp_Store s, tsp_EnumFunction enumerate) {
    s->enumerate = enumerate;
}

tsp_EnumFunction tsp_getEnumerator(tsp_Store s) {
    return s->enumerate;
}

void tsp_setGcHandler(tsp_Store s, tsp_GcHandler handler) {
    s->on_gc = handler ? handler : tsp_garbageCollect;
}

tsp_GcHandler tsp_getGcHandler(tsp_Store s) {
    return s->on_gc;
}
