/* The backends that this process knows. */
#ifndef CORE_REGISTRY_H
#define CORE_REGISTRY_H

#include <tsp/backend.h>

/* Supplied by the build, and ended by NULL. A bare path creates a store of the first. */
extern const tsp_Backend *const builtin_backends[];

tsp_Word registry_count(void);

/* Both may return NULL. */
const tsp_Backend *registry_find(const char *scheme, tsp_Error *error);
const tsp_Backend *registry_recognize(const char *path);

#endif
