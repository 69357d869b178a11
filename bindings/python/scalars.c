#include "bindings/python/scalars.h"

enum { BYTES_OF_SCALAR = 48 };

PyObject *scalar_of_immediate(Store *store, tsp_Immediate word) {
    const tsp_Value value = tsp_immediateToValue(store->s, word);
    if (value > -(INT64_C(1) << 61) || tsp_typeOf(store->s, word) == tsp_Type_INTEGER)
        return PyLong_FromLongLong(value);
    return Py_NewRef(word == tsp_null()              ? Py_None
                     : word == tsp_boolean(tsp_TRUE) ? Py_True
                                                     : Py_False);
}

/* A string that is not UTF-8 is bytes. */
static PyObject *load_string(Store *store, tsp_OID oid) {
    char few[SHORTEST_SHARED_TEXT];
    const tsp_Word size = tsp_nSlots(store->s, oid);
    const bool is_long = size >= sizeof few;
    if (is_long && memo_object(&store->texts, oid))
        return Py_NewRef(memo_object(&store->texts, oid));
    PyObject *bytes = is_long ? shape_bytes(store, oid) : NULL;
    if (!is_long)
        tsp_getBytes(store->s, size, oid, 0, (tsp_Byte *)few);
    if (is_long ? !bytes : !store_is_well(store))
        return NULL;
    const char *start = is_long ? PyBytes_AS_STRING(bytes) : few;
    PyObject *text = PyUnicode_DecodeUTF8(start, (Py_ssize_t)size, NULL);
    if (!text && PyErr_ExceptionMatches(PyExc_UnicodeDecodeError)) {
        PyErr_Clear();
        text = is_long ? Py_NewRef(bytes) : PyBytes_FromStringAndSize(start, (Py_ssize_t)size);
    }
    Py_XDECREF(bytes);
    store->surveys.bytes += (size_t)size;
    if (text && is_long && !store->is_guarded)
        memo_add(&store->texts, text, oid);
    return text;
}

static PyObject *load_atom(Store *store, tsp_OID oid) {
    PyObject *bytes = shape_bytes(store, oid);
    if (!bytes)
        return NULL;
    store->surveys.bytes += (size_t)PyBytes_GET_SIZE(bytes);
    PyObject *value = PyObject_CallOneArg(hooks.decode, bytes);
    Py_DECREF(bytes);
    return value;
}

PyObject *scalar_load(Store *store, tsp_OID oid, tsp_Type type) {
    store->surveys.bytes += BYTES_OF_SCALAR;
    if (type == tsp_Type_STRING)
        return load_string(store, oid);
    if (type == tsp_Type_ATOM)
        return load_atom(store, oid);
    const int64_t integer = type == tsp_Type_INTEGER ? tsp_toInteger(store->s, oid) : 0;
    const double number = type == tsp_Type_DOUBLE ? tsp_toDouble(store->s, oid) : 0;
    return !store_is_well(store)     ? NULL
           : type == tsp_Type_DOUBLE ? PyFloat_FromDouble(number)
                                     : PyLong_FromLongLong(integer);
}
