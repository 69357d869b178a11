/* Python objects on their way into the store. Describing one may run Python code; storing it, which
 * happens inside a compound call, runs none. */
#ifndef PYTHON_DATUM_H
#define PYTHON_DATUM_H

#include "bindings/python/shapes.h"

typedef enum {
    DATUM_WORD,
    DATUM_INTEGER,
    DATUM_DOUBLE,
    DATUM_STRING,
    DATUM_NAME, /* a string that other objects are likely to have as a key too */
    DATUM_ATOM,
    DATUM_TAG,      /* an atom, likewise */
    DATUM_STAND_IN, /* for `word` */
    DATUM_IDENTITY  /* `word`, as a key */
} DatumKind;

typedef struct {
    DatumKind kind;
    tsp_Word word;
    PyObject *source; /* a str or bytes, which the caller or the trash holds */
} Datum;

typedef ARRAY_OF(Datum) Data;

/* An object that has no entry gets one, and an empty stored object; a flush fills that. `holder` is
 * the container that it is meant for, or tsp_NIL. */
bool datum_of_value(Store *store, tsp_OID holder, PyObject *object, Datum *datum);

/* Returns 0 for a key that is kept as an atom, and -1 on failure. */
int datum_of_plain_key(Store *store, PyObject *key, Datum *datum);

/* `name` is what name_key gave. Without `key`, it can be looked up but not added. */
bool datum_of_named_key(Store *store, tsp_OID holder, PyObject *name, PyObject *key, Datum *datum);

tsp_Tagged datum_store(Store *store, const Datum *datum);

/* It points into the source. */
tsp_Key datum_key(tsp_Store s, const Datum *datum);

/* For adding the key. */
tsp_Key datum_store_key(Store *store, const Datum *datum);

/* The Class of an object, after loading it if it is a ghost. Otherwise raises UNSTORABLE. */
PyObject *datum_class(PyObject *object);

#endif
