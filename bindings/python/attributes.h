/* An instance's attributes, in its slots and its dict, past anything that its class overrides. */
#ifndef PYTHON_ATTRIBUTES_H
#define PYTHON_ATTRIBUTES_H

#include "bindings/python/items.h"

bool attributes_gather(PyObject *object, PyObject *class, Items *pairs);
bool attributes_match(PyObject *object, PyObject *class, const Items *pairs);

void attributes_prefetch(PyObject *object);

/* `old` must be what it has now. A name that the class has no room for is left out. */
bool attributes_replace(PyObject *object, PyObject *class, const Items *old, const Items *pairs);

/* Whether anything else refers to its dict. */
bool attributes_are_shared(PyObject *object);

/* Call before the type is made ready. */
void attributes_prepare_ghost(PyTypeObject *ghost);

/* Whether a ghost has been given any, as by object.__setattr__. */
bool attributes_exist(PyObject *ghost);

/* Makes the instance a ghost. The caller must hold its attributes. */
bool attributes_shed(PyObject *object, PyObject *class, Trash *trash);

#endif
