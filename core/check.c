/* Surveying the committed state: first all that is reachable, then all that the backend holds. */
#include "core/failure.h"
#include "core/orphans.h"
#include "core/trace.h"

typedef struct {
    Trace trace;
    tsp_Loader loader;
    tsp_ProblemHandler report;
    tsp_Word problems, objects, bytes;
    Words *orphans; /* to be listed, if not NULL */
} Check;

static Check *check_of(tsp_Loader *loader) {
    return (Check *)(void *)((char *)loader - offsetof(Check, loader));
}

static void report_problem(Check *check, const char *problem) {
    tsp_Store s = check->trace.s;
    tsp_Error printable;
    check->problems++;
    if (check->report) {
        error_set(&printable, tsp_Failure_CORRUPT, "%s", problem);
        const State before = store_begin_callback(s);
        check->report(s, printable.message);
        store_end_callback(s, before);
    }
}

static void *count_object(tsp_Loader *loader, const tsp_Header *header) {
    Check *check = check_of(loader);
    check->objects++;
    check->bytes += tsp_slotBytes(header);
    if (check->orphans && !header->isPrivate && !trace_has(&check->trace, header->oid))
        check->trace.starved |= !array_push(check->orphans, header->oid);
    return NULL;
}

static void damage_in_scan(tsp_Loader *loader, const char *problem) {
    report_problem(check_of(loader), problem);
}

static void damage_in_trace(Trace *trace, const tsp_Error *damage) {
    report_problem((Check *)trace, damage->message);
}

static tsp_Bool proceed(tsp_Loader *loader, tsp_Error *error) {
    return store_proceed(check_of(loader)->trace.s, "scanning", check_of(loader)->objects, error);
}

/* Damage that stops one step is a problem to report, and the next step still runs. */
static bool survives(Check *check, bool step_succeeded) {
    const tsp_Error *cause = &check->trace.s->cause;
    if (step_succeeded || cause->code != tsp_Failure_CORRUPT)
        return step_succeeded;
    report_problem(check, cause->message);
    return true;
}

/* In a damaged store every scrap may be wanted. In a sound one, an orphan that leads to a missing
 * object is one that a collection was about to free. */
static bool sift_orphans(tsp_Store s, Check *check) {
    const Trace *trace = &check->trace;
    words_sort(check->orphans);
    return check->problems > 0 || s->address.public.salvage ||
           orphans_keep_whole(s, check->orphans,
                              trace->has_met_missing ? &(Bitset){{0}} : &trace->marked);
}

static bool survey(tsp_Store s, Check *check) {
    check->trace =
        (Trace){.s = s, .scope = TRACE_COMMITTED, .task = "tracing", .on_damage = damage_in_trace};
    check->loader =
        (tsp_Loader){.offer = count_object, .damaged = damage_in_scan, .proceed = proceed};
    const bool ok =
        store_is_open(s) && store_is_ours(s) && trace_committed_root(&check->trace) &&
        trace_the_rest(&check->trace) &&
        survives(check, s->backend->scan(s->backend_state, &check->loader, &s->cause)) &&
        (!check->trace.starved || error_memory(&s->cause)) &&
        (!check->orphans || sift_orphans(s, check));
    trace_free(&check->trace);
    return ok;
}

tsp_Word tsp_check(tsp_Store s, tsp_ProblemHandler report) {
    Check check = {.report = report};
    if (!survey(s, &check))
        return failure_raise(s);
    s->statistics[tsp_Statistic_STORED_OBJECTS] = check.objects;
    s->statistics[tsp_Statistic_STORED_BYTES] = check.bytes;
    s->statistics[tsp_Statistic_REACHABLE_OBJECTS] = check.trace.objects;
    s->statistics[tsp_Statistic_REACHABLE_BYTES] = check.trace.bytes;
    return check.problems;
}

tsp_OID tsp_findOrphans(tsp_Store s) {
    Words orphans = {0};
    tsp_OID array = tsp_NIL;
    tsp_enter(s);
    if (tsp_callLayer(s, "tsp.orphans", &(tsp_Call){0}) &&
        (survey(s, &(Check){.orphans = &orphans}) || failure_raise(s))) {
        array = tsp_newArray(s, tsp_Format_TAGGED, orphans.count);
        tsp_setWords(s, orphans.count, array, 0, orphans.items);
    }
    array_free(&orphans);
    return tsp_leave(s) ? array : tsp_NIL;
}
