/* The base of the package's classes whose contents stay in the store. */
#ifndef PYTHON_SHELL_H
#define PYTHON_SHELL_H

#include "bindings/python/hooks.h"

typedef struct {
    PyObject ob_base;
    PyObject *store; /* or NULL */
    /* A container's contents, as a dict or a list, until it is first saved; and then None. For what
     * is opaque, the reason. */
    PyObject *local;
    unsigned long long word;
    bool has_ended; /* the store no longer answers for it */
} Shell;

extern PyTypeObject shell_type;

PyObject *shell_new(PyObject *type, PyObject *store, tsp_Tagged word, PyObject *local);

#endif
