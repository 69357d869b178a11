/* Stored values that are no containers, as Python objects. */
#ifndef PYTHON_SCALARS_H
#define PYTHON_SCALARS_H

#include "bindings/python/shapes.h"

static inline bool scalar_type(tsp_Type type) {
    return (type >= tsp_Type_NULL && type <= tsp_Type_STRING) || type == tsp_Type_ATOM;
}

PyObject *scalar_of_immediate(Store *store, tsp_Immediate word);
PyObject *scalar_load(Store *store, tsp_OID oid, tsp_Type type);

#endif
