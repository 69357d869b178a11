/* Finding an object by its path from the root. */
#ifndef TOOLS_TSP_LOCATE_H
#define TOOLS_TSP_LOCATE_H

#include <tsp.h>

/* "/" is the root. Each further step is a key of a map or table, an index of a list, or a slot of
 * any other object; "~1" stands for a slash and "~0" for a tilde. Fails on the handle, and returns
 * tsp_NIL, if that leads to no object. */
tsp_OID locate(tsp_Store s, const char *path);

#endif
