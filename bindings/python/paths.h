/* Saying where a value is that cannot be stored. */
#ifndef PYTHON_PATHS_H
#define PYTHON_PATHS_H

#include "bindings/python/store.h"

/* Raises UNSTORABLE, and returns false, if `start` leads to a refused value. With `is_certain` the
 * library has met one, so it raises even if it finds no path. */
bool paths_check(Store *store, tsp_Tagged start, bool is_certain);

/* Whether any value in hand has been refused. */
bool paths_may_refuse(const Store *store);

#endif
