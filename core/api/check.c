/* Checking a store, and finding its orphans. */
#include "core/api/failure.h"
#include "core/api/state.h"
#include "core/api/view.h"

typedef struct {
    Survey survey;
    tsp_Store s;
    tsp_ProblemHandler handler;
} Check;

static void report_problem(Survey *survey, const char *problem) {
    const Check *check = (Check *)survey;
    const State before = handle_begin_callback(check->s);
    check->handler(check->s, problem);
    handle_end_callback(check->s, before);
}

static bool run_survey(tsp_Store s, Survey *survey) {
    return (state_is_open(s) && view_survey(s, survey)) || failure_raise(s);
}

tsp_Word tsp_check(tsp_Store s, tsp_ProblemHandler report) {
    Check check = {{.report = report ? report_problem : NULL}, s, report};
    if (!run_survey(s, &check.survey))
        return 0;
    s->latest_check = check.survey;
    return check.survey.problems;
}

tsp_OID tsp_findOrphans(tsp_Store s) {
    Words orphans = {0};
    Survey survey = {.orphans = &orphans, .wants_every_orphan = s->address.public.salvage};
    tsp_OID array = tsp_NIL;
    tsp_enter(s);
    if (tsp_callLayer(s, "tsp.orphans", &(tsp_Call){0}) && run_survey(s, &survey)) {
        array = tsp_newArray(s, tsp_Format_TAGGED, orphans.count);
        tsp_setWords(s, orphans.count, array, 0, orphans.items);
    }
    array_free(&orphans);
    return tsp_leave(s) ? array : tsp_NIL;
}
