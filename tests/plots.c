#include "tests/plots.h"

#include "conformance/suite.h"

#include "tests/testing.h"

#include <inttypes.h>

enum { MOST_PLOTS = 16 };

static const char *uri;
static const Plot *plot;

static void explore(Trial *t) {
    static const char *const stages[] = {"live", "image"};
    for (FaultFamily family = KILLS; family <= POWER_CUTS; family++) {
        supervisor_explore(t, plot, family);
        for (size_t i = 0; i < COUNT_OF(stages); i++) {
            char path[512];
            snprintf(path, sizeof path, "%s/%s", t->scratch.directory, stages[i]);
            scratch_remove_tree(path);
        }
    }
}

static void run_plot(void **state) {
    plot = *state;
    const Verdict verdict = suite_run(&(Setting){uri, getenv("TSP_TEST_FULL") != NULL, .seed = 1},
                                      &(Scenario){"", explore, 0, 0});
    if (verdict.outcome != PASSED)
        fail_msg("%s", verdict.message);
    print_message("%" PRIu64 " fault points\n", verdict.fault_points);
}

int plots_run(const char *scheme, const NamedPlot *plots, size_t count, const char *filter) {
    struct CMUnitTest tests[MOST_PLOTS];
    uri = scheme;
    if (filter)
        cmocka_set_test_filter(filter);
    for (size_t i = 0; i < count && i < MOST_PLOTS; i++)
        tests[i] = (struct CMUnitTest){.name = plots[i].name,
                                       .test_func = run_plot,
                                       .initial_state = (void *)(uintptr_t)&plots[i].plot};
    return count > MOST_PLOTS || _cmocka_run_group_tests(scheme, tests, count, NULL, NULL) != 0;
}
