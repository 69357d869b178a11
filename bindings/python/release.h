/* Letting go of the objects that the program has dropped. Call these outside any other call. */
#ifndef PYTHON_RELEASE_H
#define PYTHON_RELEASE_H

#include "bindings/python/store.h"

bool release_now(Store *store);

/* As a transaction ends; it does so only if that seems worth its time. */
bool release_in_passing(Store *store);

/* Before a load. Past a bound, it also turns loaded instances back into ghosts. */
bool release_if_crowded(Store *store);

/* For a loop that looks at each object anyway. */
static inline void release_notice(Store *store, const Entry *entry) {
    store->surveys.has_dropped |= Py_REFCNT(entry->object) < (Py_ssize_t)entry->held_with;
}

#endif
