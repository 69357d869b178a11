/* Creating a database (chapter 7). */
#ifndef CPOMS_CREATE_H
#define CPOMS_CREATE_H

#include "backends/cpoms/cpoms.h"

/* Directory work: creates a database, named or not, and opens it for writing. */
Database *create_database(Cpoms *cpoms, const char *name, const Details *details, tsp_Error *error);

#endif
