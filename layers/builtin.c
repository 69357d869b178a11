/* The layers that are linked into the library. */
#include "core/registry.h"

#include <stddef.h>

extern const tsp_Layer savepoint_layer, acl_layer;

const tsp_Layer *const builtin_layers[] = {&savepoint_layer, &acl_layer, NULL};
