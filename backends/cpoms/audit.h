/* Telling whether the open databases hold one commit, or a mixture such as a copy can be. */
#ifndef CPOMS_AUDIT_H
#define CPOMS_AUDIT_H

#include "backends/cpoms/cpoms.h"

/* Directory work, for a database that has just been opened or had its lock raised. It reads every
 * object's header if the data file is small, or is a copy, or needs a seal. */
bool audit_database(Cpoms *cpoms, Database *db, tsp_Error *error);

/* Compares the seal with a tally of all the database's objects. */
bool audit_tally(Database *db, const Tally *found, tsp_Error *error);

/* Compares the seals of the open databases with each other. */
bool audit_sightings(const Cpoms *cpoms, tsp_Error *error);

#endif
