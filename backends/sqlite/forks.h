/* Making SQLite usable in the child of a fork, whatever other threads were doing. */
#ifndef SQLITE_FORKS_H
#define SQLITE_FORKS_H

#include "support/error.h"

/* Sets SQLite up. Call it before any other use. */
bool forks_prepare_sqlite(tsp_Error *error);

#endif
