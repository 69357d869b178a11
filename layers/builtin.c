/* What the core is told of the built-in layers. */
#include "core/registry.h"
#include "layers/acl/check.h"
#include "layers/known.h"

#include <stddef.h>

const tsp_Layer *const builtin_layers[] = {&savepoint_layer, &acl_layer, NULL};

size_t builtin_layer_context(const tsp_Layer *layer) {
    return layer == &acl_layer ? ACL_CONTEXT_BYTES : layer == &savepoint_layer ? 0 : SIZE_MAX;
}
