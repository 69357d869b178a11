#include "core/outcome.h"

#include "support/array.h"

#include <stdio.h>

_Noreturn void outcome_end_process(const tsp_Error *error) {
    fprintf(stderr, "libtsp: %s (%s)\n", error->message, tsp_failureName(error->code));
    exit(EXIT_FAILURE);
}

bool outcome_deliver(bool succeeded, const tsp_Error *cause, tsp_Error *error) {
    if (error)
        *error = succeeded ? (tsp_Error){tsp_Failure_NONE, ""} : *cause;
    else if (!succeeded)
        outcome_end_process(cause);
    return succeeded;
}

const char *tsp_failureName(tsp_Failure failure) {
    static const char *const names[] = {
        "NONE",      "ERROR",  "DEADLOCK",    "STORE_FULL",     "OUT_OF_MEMORY", "COMMIT",
        "NOT_FOUND", "EXISTS", "LOCKED",      "READ_ONLY",      "CORRUPT",       "IO",
        "CONFLICT",  "DENIED", "UNSUPPORTED", "COMMIT_UNKNOWN", "CANCELLED"};
    return (size_t)failure < COUNT_OF(names) ? names[failure] : "UNKNOWN";
}
