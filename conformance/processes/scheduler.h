/* Runs two to four workers on one store, one at a time. A seed decides who passes each intercepted
 * call next, and who is killed, paused or given an error there. */
#ifndef CONFORMANCE_SCHEDULER_H
#define CONFORMANCE_SCHEDULER_H

#include "conformance/trial.h"

typedef enum {
    KILL_BEFORE = 1,
    KILL_AFTER = 2, /* just after the call returns */
    KILL_LATER = 4, /* at a random time; a seed replays the delay, but not where it ends */
    PAUSE = 8,
    GIVE_ERROR = 16
} Mishap;

/* Added to a mask of mishaps, it makes the readers views of a savepoint. */
enum { AMONG_VIEWS = 256 };

/* Makes runs, with the seeds from the setting's up, until they have had `points` mishaps of the
 * kinds in the mask. */
void scheduler_explore(Trial *t, unsigned mishaps, uint64_t points);

#endif
