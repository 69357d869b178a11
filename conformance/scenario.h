/* A scenario, where it runs, and how it has ended. */
#ifndef CONFORMANCE_SCENARIO_H
#define CONFORMANCE_SCENARIO_H

#include <stdbool.h>
#include <stddef.h>
#include <tsp.h>

typedef struct Trial Trial;

typedef struct {
    const char *name;
    void (*run)(Trial *t);
    tsp_Word needs; /* capabilities */
    tsp_Word shuns; /* capabilities that make it meaningless */
} Scenario;

typedef struct {
    const char *uri;
    bool full; /* every fault point and the largest sizes, not a sample */
    uint64_t seed;
    const char *crash_command; /* for the shell: kills the server, which then comes back; or NULL */
} Setting;

typedef enum { PASSED, FAILED, SKIPPED } Outcome;

typedef struct {
    Outcome outcome;
    char message[1024];
    uint64_t fault_points;
} Verdict;

#endif
