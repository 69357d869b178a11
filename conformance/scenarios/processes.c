/* Faults and sharing at once: processes that die, pause and fail beside each other. */
#include "conformance/processes/scheduler.h"

enum { QUICK_POINTS = 60, FULL_POINTS = 2700 };

static void explore(Trial *t, unsigned mishaps) {
    scheduler_explore(t, mishaps, t->setting->full ? FULL_POINTS : QUICK_POINTS);
}

static void a_process_is_killed_at_a_call(Trial *t) {
    explore(t, KILL_BEFORE | KILL_AFTER);
}

static void a_process_is_killed_at_a_random_time(Trial *t) {
    explore(t, KILL_LATER);
}

static void a_process_is_paused(Trial *t) {
    explore(t, PAUSE);
}

static void a_process_is_given_an_error(Trial *t) {
    explore(t, GIVE_ERROR);
}

static void processes_are_killed_paused_and_given_errors(Trial *t) {
    explore(t, KILL_BEFORE | KILL_AFTER | PAUSE | GIVE_ERROR);
}

static void views_and_their_writers_are_killed(Trial *t) {
    explore(t, AMONG_VIEWS | KILL_BEFORE | KILL_AFTER | PAUSE | GIVE_ERROR);
}

const Scenario process_scenarios[] = {SCENARIO(a_process_is_killed_at_a_call, FILES),
                                      SCENARIO(a_process_is_killed_at_a_random_time, FILES),
                                      SCENARIO(a_process_is_paused, FILES),
                                      SCENARIO(a_process_is_given_an_error, FILES),
                                      SCENARIO(processes_are_killed_paused_and_given_errors, FILES),
                                      SCENARIO(views_and_their_writers_are_killed, FILES),
                                      END_OF_SCENARIOS};
