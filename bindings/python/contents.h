/* What a Python object holds now: reading it, comparing it with the snapshot, and replacing it. */
#ifndef PYTHON_CONTENTS_H
#define PYTHON_CONTENTS_H

#include "bindings/python/entries.h"

/* The one key of what is converted. */
#define CONVERTED_KEY "value"

/* `class` is that of an instance, or of what is converted. */
bool contents_gather(PyObject *object, Kind kind, PyObject *class, Items *items);

/* Runs no Python code, and so cannot judge what is converted. A ghost that has been given an
 * attribute differs. */
bool contents_differ(const Entries *entries, Entry *entry);

/* Judges any kind. Returns -1 on failure. */
int contents_have_changed(const Entries *entries, Entry *entry);

/* Call when what is converted has been made from the state in its snapshot. */
bool contents_find_baseline(Entry *entry, Trash *trash);

/* For a list, dict, set or instance. */
bool contents_replace(const Entry *entry, const Items *items, Trash *trash);

/* Starts to fetch what a look at the entries after this one will need. */
void contents_prefetch(const Entries *entries, size_t index);

#endif
