/* Reading a database's seal, and making its next one. */
#ifndef CPOMS_SEALING_H
#define CPOMS_SEALING_H

#include "backends/cpoms/cpoms.h"

/* Reads what follows the objects of the data file that has this root object. */
bool sealing_read(Cpoms *cpoms, Database *db, const RootObject *root, Seal *seal, tsp_Error *error);

/* Fails unless the data file is at the commit that this handle last read or wrote. Gives the seal's
 * bytes, if it has one. */
bool sealing_confirm(Cpoms *cpoms, Database *db, uint8_t bytes[LONGEST_SEAL], tsp_Error *error);

/* A collection skips a number, so that it is never taken for the commit of some before-look. */
typedef enum { STEP_OF_COMMIT = 1, STEP_OF_COLLECTION = 2 } SealStep;

bool sealing_advance(Seal *seal, SealStep step, tsp_Error *error);

/* Notes in a seal of `db` where the other databases stand. Advance all of a commit's seals first.
 */
void sealing_sight_others(const Cpoms *cpoms, const Database *db, Seal *seal);

#endif
