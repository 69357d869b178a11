/* The real root of a layered store is a private object, the header: the client's root, then a name
 * and a root for each layer from the bottom up. Its client bits are the version of the layers'
 * formats, which is 0. No client can make a private object, so no other store is taken for a
 * layered one. */
#ifndef CORE_API_HEADER_H
#define CORE_API_HEADER_H

#include "core/api/handle.h"

enum { AT_CLIENT_ROOT, AT_FIRST_LAYER, SLOTS_PER_LAYER = 2 };

/* Makes the stack match the root, puts the caller on top of it, and starts a new epoch. */
bool header_read_layers(tsp_Store s);

/* The client's root, which is the real one if there is no header, or the layers are suspended. */
bool header_get_root(tsp_Store s, tsp_Tagged *root);
bool header_set_root(tsp_Store s, tsp_Tagged root);

#endif
