/* The layers that are linked into the library. */
#include "core/registry.h"
#include "layers/acl/check.h"

#include <stddef.h>

extern const tsp_Layer savepoint_layer, acl_layer;

const tsp_Layer *const builtin_layers[] = {&savepoint_layer, &acl_layer, NULL};

size_t builtin_layer_context(const tsp_Layer *layer) {
    return layer == &acl_layer ? ACL_CONTEXT_BYTES : layer == &savepoint_layer ? 0 : SIZE_MAX;
}
