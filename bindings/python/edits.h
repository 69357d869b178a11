/* Bringing one stored object up to date, by what differs from its snapshot. */
#ifndef PYTHON_EDITS_H
#define PYTHON_EDITS_H

#include "bindings/python/store.h"

#include <tsp/value.h>

/* Makes the stored object hold `items`, and gives it `tag` unless that is NULL. If it fails, the
 * object is as it was. The caller then replaces the snapshot. */
bool edits_apply(Store *store, Entry *entry, const Items *items, PyObject *tag);

/* The null keeps a refused value out of the entry that a large map leaves behind. */
bool edits_remove_key(Store *store, tsp_OID map, tsp_Key key);

#endif
