/* The backends and layers that this process knows. */
#ifndef CORE_REGISTRY_H
#define CORE_REGISTRY_H

#include <stddef.h>
#include <tsp/backend.h>
#include <tsp/layer.h>

enum { LONGEST_LAYER_NAME = 31 };

/* Supplied by the build, and ended by NULL. A bare path creates a store of the first. */
extern const tsp_Backend *const builtin_backends[];

extern const tsp_Layer *const builtin_layers[];

/* The bytes at the start of a layer's state that an operation depends on: see api/merge.h. For a
 * layer that is not built in, that is not known, and this gives SIZE_MAX. */
size_t builtin_layer_context(const tsp_Layer *layer);

/* Of backends and layers together. */
tsp_Word registry_count(void);

/* These may return NULL. */
const tsp_Backend *registry_find(const char *scheme, tsp_Error *error);
const tsp_Layer *registry_find_layer(const char *name, tsp_Error *error);
const tsp_Backend *registry_recognize(const char *path);

#endif
