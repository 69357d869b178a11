/* Handing failures to the client. */
#ifndef CORE_API_FAILURE_H
#define CORE_API_FAILURE_H

#include "core/api/handle.h"

/* Makes `cause` the client's last error, without calling the handler. */
void failure_record(tsp_Store s);

/* Records `cause` and calls the handler, which may not return. Returns false. */
__attribute__((cold)) bool failure_raise(tsp_Store s);

/* Calls the handler for the error that is already recorded. Returns false. */
bool failure_signal(tsp_Store s);

#endif
