/* Dump and load: TXR, through a file's write and read methods. */
#include "bindings/python/datum.h"
#include "bindings/python/load.h"
#include "bindings/python/methods.h"
#include "bindings/python/paths.h"
#include "bindings/python/refresh.h"
#include "bindings/python/save.h"

static tsp_Word write_bytes(void *method, tsp_Byte *bytes, tsp_Word size) {
    PyObject *result =
        PyErr_Occurred() ? NULL : PyObject_CallFunction(method, "y#", bytes, (Py_ssize_t)size);
    const Py_ssize_t written = !result             ? 0
                               : result == Py_None ? (Py_ssize_t)size
                                                   : PyLong_AsSsize_t(result);
    Py_XDECREF(result);
    return written > 0 ? (tsp_Word)written : 0;
}

static tsp_Word read_bytes(void *method, tsp_Byte *bytes, tsp_Word size) {
    PyObject *result =
        PyErr_Occurred() ? NULL : PyObject_CallFunction(method, "n", (Py_ssize_t)size);
    if (result && !PyBytes_Check(result))
        PyErr_SetString(PyExc_TypeError, "the file must be open in binary mode");
    const tsp_Word got = result && PyBytes_Check(result) ? (tsp_Word)PyBytes_GET_SIZE(result) : 0;
    if (got > 0 && got <= size)
        memcpy(bytes, PyBytes_AS_STRING(result), (size_t)got);
    Py_XDECREF(result);
    return got;
}

static void begin_transfer(Store *store) {
    tsp_setProgressHandler(store->s, store_check_signals);
    store->is_in_library = true;
}

static bool end_transfer(Store *store) {
    store->is_in_library = false;
    tsp_setProgressHandler(store->s, NULL);
    return store_is_well(store) && !PyErr_Occurred();
}

/* What only the dump has brought in does not stay a part of the store. */
static bool dump(Store *store, PyObject *value, PyObject *write) {
    Datum datum = {.word = tsp_getRoot(store->s)};
    if (!store_is_well(store) || !save_all(store))
        return false;
    const size_t entries = store->entries.all.count;
    const Py_ssize_t drafts = store->drafts ? PyList_GET_SIZE(store->drafts) : 0;
    const uint32_t assignments = store->assignments;
    const bool ok =
        !value || (datum_of_value(store, tsp_NIL, value, &datum) && save_from(store, entries));
    const tsp_Tagged word = ok ? datum_store(store, &datum) : tsp_NIL;
    if (ok && store_is_well(store) && paths_check(store, word, false)) {
        begin_transfer(store);
        tsp_extern(store->s, word, write, write_bytes);
        end_transfer(store);
    }
    if (store->assignments == assignments) /* or a finalizer has stored some of them */
        refresh_disown(store, entries, drafts);
    return !PyErr_Occurred();
}

static PyObject *handle_dump(PyObject *self, PyObject *arguments) {
    Store *store = (Store *)self;
    PyObject *write, *value = NULL;
    if (!PyArg_ParseTuple(arguments, "O|O", &write, &value) || !store_enter_alone(store))
        return NULL;
    return method_end(store, dump(store, value, write));
}

static PyObject *handle_load(PyObject *self, PyObject *read) {
    Store *store = (Store *)self;
    if (!store_enter_alone(store))
        return NULL;
    begin_transfer(store);
    const tsp_Tagged word = tsp_intern(store->s, read, read_bytes);
    store->has_new_objects = true;
    PyObject *value = end_transfer(store) ? load_whole(store, word, true) : NULL;
    store_leave(store);
    return value;
}

PyMethodDef stream_methods[] = {
    {"_dump", handle_dump, METH_VARARGS, NULL}, {"_load", handle_load, METH_O, NULL}, {0}};
