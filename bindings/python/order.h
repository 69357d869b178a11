/* The order in which nested conversions can be made. */
#ifndef PYTHON_ORDER_H
#define PYTHON_ORDER_H

#include "bindings/python/shapes.h"

/* Lists the converted values that loading the word would make, each after those in its state. */
bool order_conversions(Store *store, tsp_OID start, Words *order);

#endif
