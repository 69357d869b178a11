/* Deciding whether a list or dict is loaded whole. */
#ifndef PYTHON_WEIGH_H
#define PYTHON_WEIGH_H

#include "bindings/python/shapes.h"

/* Whether it is too large; or -1. A real container shows C code all that it holds, so the
 * containers in it count as well. If it is not, store->large has those of them that are. */
int weigh_is_large(Store *store, tsp_OID container, Kind kind);

void weigh_mark(Store *store, tsp_OID container);

#endif
