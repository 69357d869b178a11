/* The Python object for a stored word. A list, dict, set or instance starts out empty, and waits in
 * the load's queue. */
#ifndef PYTHON_DECODE_H
#define PYTHON_DECODE_H

#include "bindings/python/shapes.h"

typedef struct Load {
    Store *store;
    EntryList containers, instances;
    size_t values; /* so far */
    /* Fills the containers that have joined the queue since it had this length. */
    bool (*drain)(struct Load *load, size_t length);
    unsigned wholes; /* while above zero, no container is too large */
    bool wakes_all;  /* instances */
    /* How often something was left for the outermost load: a placeholder was given for what is
     * still being built, or a container was left empty. */
    size_t postponed;
    bool is_prebuilding;
} Load;

/* With `is_weighed`, the word is in a container that has been found small enough. */
PyObject *decode_value(Load *load, tsp_Tagged word, bool is_weighed);

/* `*name` becomes the bytes of a key that is an atom, and otherwise NULL. */
PyObject *decode_key(Load *load, tsp_Tagged word, bool is_attribute, PyObject **name);

/* A hash can load an instance, whose own set then needs more hashes. Past some depth, this says
 * that the outermost load should take those keys. */
bool decode_must_wait(const Store *store, const Items *items, size_t stride);

/* An object of its own that can only be held and moved. */
PyObject *decode_opaque(Store *store, tsp_Tagged word);

#endif
