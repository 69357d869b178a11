/* Owners, the privileged user and passwords (3.6). */
#ifndef CPOMS_ACCESS_H
#define CPOMS_ACCESS_H

#include "backends/cpoms/directory.h"

/* Stores a salted hash; or, for a NULL or empty password, nothing. */
bool access_set_password(Details *details, const char *password, tsp_Error *error);

bool access_may_open(const Psdir *psdir, const Details *details, const char *password,
                     tsp_Error *error);
bool access_may_administer(const Psdir *psdir, const Details *details, const char *password,
                           tsp_Error *error);

/* Fails with DENIED unless this is the privileged user. */
bool access_needs_privilege(const Psdir *psdir, tsp_Error *error);

#endif
