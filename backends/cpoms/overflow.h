/* Growth past one data file: new objects go to a linked, unnamed database of the same family. */
#ifndef CPOMS_OVERFLOW_H
#define CPOMS_OVERFLOW_H

#include "backends/cpoms/cpoms.h"

/* The database that takes a new object of this size on behalf of `db`; or NULL. It counts the
 * object as promised, and may create the database. */
Database *overflow_place(Cpoms *cpoms, Database *db, uint32_t size, tsp_Error *error);

#endif
