/* Taking statistics on the objects of one database, as garbo or metro meets them. */
#ifndef CPOMS_CENSUS_H
#define CPOMS_CENSUS_H

#include "backends/cpoms/addressing.h"
#include "backends/cpoms/statistics.h"

typedef struct {
    Statistics figures;
    uint64_t old_end; /* of the data file after the last collection: what lies beyond it is new */
} Census;

/* Starts from the database's STAT file, if it has one. `maker` is MADE_BY_GARBO or MADE_BY_METRO.
 */
bool census_begin(Census *census, Cpoms *cpoms, const Database *db, uint64_t maker,
                  tsp_Error *error);

/* `slots` are those of a TAGGED object, in stored form. */
void census_count(Census *census, const Cpoms *cpoms, const Location *object, const Buffer *slots,
                  bool is_accessible);

/* `new_size` is that of the data file without its garbage. */
void census_end(Census *census, const Database *db, uint64_t longest_queue, uint64_t new_size);

#endif
