#include "core/api/view.h"

#include "core/api/header.h"
#include "core/gc/trace.h"
#include "core/past.h"

bool view_apply_option(tsp_Store s) {
    const Layers *layers = &s->stack.layers;
    RootedLayer rooted[MOST_LAYERS];
    if (!s->address.savepoint)
        return true;
    if (s->stack.is_suspended)
        return error_set(&s->cause, tsp_Failure_CORRUPT,
                         "the store's list of layers is damaged; salvage it without at=");
    for (size_t i = 0; i < layers->count; i++)
        rooted[i] = (RootedLayer){layers->levels[i].layer, layers->levels[i].root};
    s->storage.lens =
        builtin_past(&(PastRequest){&s->storage, s->address.savepoint, s->changes.root,
                                    AT_CLIENT_ROOT, rooted, layers->count},
                     &s->cause);
    cache_invalidate(&s->cache, tsp_NIL);
    return s->storage.lens != NULL;
}

typedef struct {
    Trace trace;
    Survey *survey;
} ViewTrace;

static void report_damage(Trace *trace, const tsp_Error *damage) {
    Survey *survey = ((ViewTrace *)trace)->survey;
    survey->problems++;
    if (survey->report)
        survey->report(survey, damage->message);
}

static bool trace_view(tsp_Store s, Survey *survey) {
    ViewTrace self = {
        {&s->changes, &s->client, TRACE_COMMITTED, "tracing the view", .on_damage = report_damage},
        survey};
    const bool ok = trace_committed_root(&self.trace, &s->cause);
    trace_free(&self.trace);
    return ok;
}

/* A survey goes past the cache, so nothing that it reads without the lens stays. Today's garbage is
 * no part of the past, but in a damaged store every scrap may be wanted. */
bool view_survey(tsp_Store s, Survey *survey) {
    Lens *lens = s->storage.lens;
    s->storage.lens = NULL;
    const bool ok = survey_run(survey, &s->changes, &s->client, &s->cause);
    s->storage.lens = lens;
    if (!ok || !lens || survey->problems > 0)
        return ok;
    if (survey->orphans && !survey->wants_every_orphan)
        survey->orphans->count = 0;
    return survey->orphans || trace_view(s, survey);
}
