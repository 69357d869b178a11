/* Filling Python objects from the store.
 *
 * A load ends with every list, dict and set that it has met filled. If it fails, it forgets what it
 * has made, so that none is left half filled. */
#ifndef PYTHON_LOAD_H
#define PYTHON_LOAD_H

#include "bindings/python/store.h"

PyObject *load_value(Store *store, tsp_Tagged word);

/* Leaves no container lazy for its size alone; and with `wakes_all`, no ghost. */
PyObject *load_whole(Store *store, tsp_Tagged word, bool wakes_all);

/* A key as tsp/_keys.py has it: one that is an atom comes in a pair, after the atom's bytes. */
PyObject *load_key(Store *store, tsp_Tagged word);

/* Fills a ghost; or a list, dict, set or instance anew, in place. */
bool load_entry(Store *store, Entry *entry);

#endif
