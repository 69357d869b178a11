/* What the server tells an operator about itself. */
#ifndef BAGD_REPORTS_H
#define BAGD_REPORTS_H

#include "servers/bags/state.h"

/* Appends the rows of a tsp_BagReport. A long one comes in parts: `*from` is 0 for the first, and
 * is set to where the next begins, or to 0. */
bool reports_make(Server *server, int64_t report, int64_t *from, Buffer *out, tsp_Error *error);

#endif
