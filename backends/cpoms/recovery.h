/* Automatic recovery (9.2): undoing the commit that left a before-look file. */
#ifndef CPOMS_RECOVERY_H
#define CPOMS_RECOVERY_H

#include "backends/cpoms/cpoms.h"

/* Restores the database, and all others in the same commit, if it has a before-look. The caller is
 * the commit itself, or holds the directory's lock and a lock on the database. */
bool recovery_restore(Cpoms *cpoms, uint32_t database, tsp_Error *error);

#endif
