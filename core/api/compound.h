/* Compound calls, which succeed or change nothing. */
#ifndef CORE_API_COMPOUND_H
#define CORE_API_COMPOUND_H

#include "core/api/handle.h"

/* Ends a compound call without troubling the client's handler, and leaves any failure in `cause`.
 */
bool compound_leave_quietly(tsp_Store s);

#endif
