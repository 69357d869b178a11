/* The tables that make up the module and its Handle. */
#ifndef PYTHON_METHODS_H
#define PYTHON_METHODS_H

#include "bindings/python/store.h"

extern PyMethodDef transaction_methods[], layer_methods[], stream_methods[];
extern PyMethodDef container_functions[], ghost_functions[];

/* Leaves the store, and returns None or NULL. */
static inline PyObject *method_end(Store *store, bool ok) {
    store_leave(store);
    return ok ? Py_NewRef(Py_None) : NULL;
}

#endif
