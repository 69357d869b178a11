/* The layers that are linked into the library. */
#ifndef LAYERS_KNOWN_H
#define LAYERS_KNOWN_H

#include <tsp/layer.h>

extern const tsp_Layer savepoint_layer, acl_layer;

#endif
