/* Surveying the committed state: first all that is reachable, then all that the backend holds. */
#ifndef CORE_GC_SURVEY_H
#define CORE_GC_SURVEY_H

#include "core/changes/changes.h"

typedef struct {
    uint64_t objects, bytes;
} Tally;

typedef struct Survey {
    void (*report)(struct Survey *survey, const char *problem); /* or NULL */
    Words *orphans;                                             /* to be listed, if not NULL */
    bool wants_every_orphan; /* also those that lead to missing objects */
    uint64_t problems;
    Tally stored, reachable;
} Survey;

/* Damage is counted, and is no failure. */
bool survey_run(Survey *survey, Changes *changes, Client *client, tsp_Error *error);

#endif
