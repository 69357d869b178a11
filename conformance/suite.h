/* The conformance suite: scenarios in groups, and running one of them at some place.
 *
 * A scenario uses only the public headers, and knows nothing of its backend but the capabilities.
 * It runs in a process of its own, so that a crash or a hang is just a failure. */
#ifndef CONFORMANCE_SUITE_H
#define CONFORMANCE_SUITE_H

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
    const char *name;
    const Scenario *scenarios; /* ended by one with no name */
} Group;

/* Ended by one with no name. */
extern const Group suite_groups[];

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

Verdict suite_run(const Setting *setting, const Scenario *scenario);

#endif
