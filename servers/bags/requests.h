/* Serving one request. */
#ifndef BAGD_REQUESTS_H
#define BAGD_REQUESTS_H

#include "backends/bags/wire.h"
#include "servers/bags/state.h"

/* Appends the reply to `out`. Returns false if the connection must then be closed. */
bool requests_serve(Session *session, const Request *request, Buffer *out);

/* Appends a failure. */
bool requests_refuse(Buffer *out, const tsp_Error *error);

#endif
