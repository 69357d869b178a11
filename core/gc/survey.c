#include "core/gc/survey.h"

#include "core/gc/orphans.h"
#include "core/gc/trace.h"

typedef struct {
    Trace trace;
    tsp_Loader loader;
    Survey *survey;
} Surveyor;

static Surveyor *surveyor_of(tsp_Loader *loader) {
    return (Surveyor *)(void *)((char *)loader - offsetof(Surveyor, loader));
}

static void report_problem(Survey *survey, const char *problem) {
    tsp_Error printable;
    survey->problems++;
    if (survey->report) {
        error_set(&printable, tsp_Failure_CORRUPT, "%s", problem);
        survey->report(survey, printable.message);
    }
}

static void *count_object(tsp_Loader *loader, const tsp_Header *header) {
    Surveyor *self = surveyor_of(loader);
    Survey *survey = self->survey;
    survey->stored.objects++;
    survey->stored.bytes += tsp_slotBytes(header);
    if (survey->orphans && !header->isPrivate && !trace_has(&self->trace, header->oid))
        self->trace.starved |= !array_push(survey->orphans, header->oid);
    return NULL;
}

static void damage_in_scan(tsp_Loader *loader, const char *problem) {
    report_problem(surveyor_of(loader)->survey, problem);
}

static void damage_in_trace(Trace *trace, const tsp_Error *damage) {
    report_problem(((Surveyor *)trace)->survey, damage->message);
}

static tsp_Bool proceed(tsp_Loader *loader, tsp_Error *error) {
    const Surveyor *self = surveyor_of(loader);
    Client *client = self->trace.client;
    return client->proceed(client, "scanning", self->survey->stored.objects, error);
}

/* Damage that stops the scan is one more problem to report. */
static bool scan(Surveyor *self, const Storage *storage, tsp_Error *error) {
    if (!storage->backend->scan(storage->state, &self->loader, error)) {
        if (error->code != tsp_Failure_CORRUPT)
            return false;
        report_problem(self->survey, error->message);
    }
    return !self->trace.starved || error_memory(error);
}

/* In a damaged store every scrap may be wanted. In a sound one, an orphan that leads to a missing
 * object is one that a collection was about to free. */
static bool sift_orphans(const Surveyor *self, Storage *storage, tsp_Error *error) {
    const Survey *survey = self->survey;
    const Trace *trace = &self->trace;
    words_sort(survey->orphans);
    return survey->problems > 0 || survey->wants_every_orphan ||
           orphans_keep_whole(storage, survey->orphans,
                              trace->has_met_missing ? &(Bitset){{0}} : &trace->marked, error);
}

bool survey_run(Survey *survey, Changes *changes, Client *client, tsp_Error *error) {
    Storage *storage = changes->cache->storage;
    Surveyor self = {{changes, client, TRACE_COMMITTED, "tracing", .on_damage = damage_in_trace},
                     {.offer = count_object, .damaged = damage_in_scan, .proceed = proceed},
                     survey};
    const bool ok = storage_is_ours(storage, error) && trace_committed_root(&self.trace, error) &&
                    trace_the_rest(&self.trace, error) && scan(&self, storage, error) &&
                    (!survey->orphans || sift_orphans(&self, storage, error));
    survey->reachable = (Tally){self.trace.objects, self.trace.bytes};
    trace_free(&self.trace);
    return ok;
}
