/* Opening handles for the library's own use. */
#ifndef CORE_API_LIFECYCLE_H
#define CORE_API_LIFECYCLE_H

#include <tsp/backend.h>

typedef enum {
    PURPOSE_CLIENT,
    PURPOSE_SOURCE, /* read only, whatever the URI says */
    PURPOSE_REPLICA /* it sees the backend's own root, has no layers, and has gc=auto */
} Purpose;

tsp_Store lifecycle_open(const char *uri, tsp_Intent intent, Purpose purpose, tsp_Error *error);

#endif
