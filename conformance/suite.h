/* The conformance suite: scenarios in groups, and running one of them at some place.
 *
 * A scenario uses only the public headers, and knows nothing of its backend but the capabilities.
 * It runs in a process of its own, so that a crash or a hang is just a failure. */
#ifndef CONFORMANCE_SUITE_H
#define CONFORMANCE_SUITE_H

#include "conformance/scenario.h"

typedef struct {
    const char *name;
    const Scenario *scenarios; /* ended by one with no name */
} Group;

/* Ended by one with no name. */
extern const Group suite_groups[];

Verdict suite_run(const Setting *setting, const Scenario *scenario);

#endif
