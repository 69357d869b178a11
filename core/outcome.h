/* Ending a call that has no handle to fail on. */
#ifndef CORE_OUTCOME_H
#define CORE_OUTCOME_H

#include <stdbool.h>
#include <tsp.h>

/* The ending of a call that takes a tsp_Error. Returns `succeeded`. */
bool outcome_deliver(bool succeeded, const tsp_Error *cause, tsp_Error *error);

/* Prints the error, and exits. */
_Noreturn void outcome_end_process(const tsp_Error *error);

#endif
