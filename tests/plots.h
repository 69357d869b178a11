/* Runs plots of the fault harness as cmocka tests. TSP_TEST_FULL=1 tries every call. */
#ifndef TESTS_PLOTS_H
#define TESTS_PLOTS_H

#include "conformance/faults/supervisor.h"

typedef struct {
    const char *name;
    Plot plot;
} NamedPlot;

/* `filter` may be NULL, or choose tests by name, with * as a wildcard. Returns the exit status. */
int plots_run(const char *scheme, const NamedPlot *plots, size_t count, const char *filter);

#endif
