/* Importing objects: copying them out of the store, with their pids translated to OIDs. */
#ifndef CPOMS_IMPORT_H
#define CPOMS_IMPORT_H

#include "backends/cpoms/cpoms.h"

bool import_object(Cpoms *cpoms, tsp_OID oid, tsp_Loader *loader, tsp_Error *error);

/* The value in a database's root cell. */
bool import_root(Cpoms *cpoms, const Database *db, tsp_Tagged *root, tsp_Error *error);

/* Offers the objects of every open database, and verifies their housekeeping. */
bool import_scan(Cpoms *cpoms, tsp_Loader *loader, tsp_Error *error);

#endif
