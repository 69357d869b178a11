/* What a stored object is to Python, and reading its items. */
#ifndef PYTHON_SHAPES_H
#define PYTHON_SHAPES_H

#include "bindings/python/store.h"

#include <tsp/value.h>

/* A list or dict with more values than this is not loaded whole. */
enum { MOST_LOADED_VALUES = 10000 };

typedef struct {
    Kind kind;
    /* Borrowed. For what is opaque, it is the tag of an unknown class, or None. */
    PyObject *class;
} Shape;

/* For a list, map, table or raw object. A failure of the library is left pending. */
bool shape_of(Store *store, tsp_OID oid, tsp_Type type, Shape *shape);

/* The tag of a kind that has no class, as bytes; or NULL. */
PyObject *shape_tag(Kind kind);
bool shape_prepare(void);

/* A string or atom, as bytes. */
PyObject *shape_bytes(Store *store, tsp_OID oid);

enum { READING_ROOM = 32 };

typedef struct {
    tsp_Tagged *many;
    size_t count;
    tsp_Tagged few[READING_ROOM];
} Reading;

static inline tsp_Tagged *reading_words(Reading *reading) {
    return reading->many ? reading->many : reading->few;
}

/* A failure of the library is left pending. reading_end must follow in any case. */
bool reading_begin(Store *store, tsp_OID container, Reading *reading);
void reading_end(Reading *reading);

#endif
