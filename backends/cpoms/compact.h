/* The compaction phase of garbo (PPRR-29, section 4), for one database. */
#ifndef CPOMS_COMPACT_H
#define CPOMS_COMPACT_H

#include "backends/cpoms/census.h"

typedef struct Survey Survey;
struct Survey {
    /* Whether something outside the database keeps this object alive. */
    bool (*is_root)(Survey *survey, Pid pid);
    /* Called now and then; false stops the work, with `error` filled in. */
    bool (*proceed)(Survey *survey, tsp_Error *error);
};

/* Copies what the database's root and the survey's roots reach to new files, and switches to them.
 * Pids do not change. With a census, STAT is replaced at the same moment. The database must be
 * locked for writing. After COMMIT_UNKNOWN it must be opened again before it is used. */
bool compact_database(Cpoms *cpoms, Database *db, Survey *survey, Census *census, tsp_Error *error);

typedef struct {
    uint64_t bytes; /* of the data and index files that compaction would make */
    bool frees_objects;
} Forecast;

/* The same walk, which writes nothing. `census` may be NULL. */
bool compact_rehearse(Cpoms *cpoms, Database *db, Survey *survey, Census *census,
                      Forecast *forecast, tsp_Error *error);

#endif
