#include "bindings/python/shapes.h"

static PyObject *tags[KIND_REFUSED + 1];

bool shape_prepare(void) {
    static const char *const texts[] = {[KIND_TUPLE] = "tuple:",
                                        [KIND_SET] = "set:",
                                        [KIND_FROZENSET] = "frozenset:",
                                        [KIND_LAZY_LIST] = "lazy-list:",
                                        [KIND_LAZY_DICT] = "lazy-map:"};
    for (size_t kind = 0; kind < COUNT_OF(texts); kind++)
        if (texts[kind] && !(tags[kind] = PyBytes_FromString(texts[kind])))
            return false;
    return true;
}

PyObject *shape_tag(Kind kind) {
    return tags[kind];
}

PyObject *shape_bytes(Store *store, tsp_OID oid) {
    const tsp_Word size = tsp_nSlots(store->s, oid);
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    if (bytes && size > 0)
        tsp_getBytes(store->s, size, oid, 0, (tsp_Byte *)PyBytes_AS_STRING(bytes));
    if (!store_is_well(store))
        Py_CLEAR(bytes);
    return bytes;
}

/* A Class; or the tag itself, for an unknown class; or None, for no class at all. */
static PyObject *meaning_of(PyObject *tag) {
    PyObject *meaning = PyDict_GetItemWithError(hooks.meanings, tag);
    if (meaning || PyErr_Occurred())
        return meaning;
    meaning = PyObject_CallOneArg(hooks.meaning_of, tag);
    Py_XDECREF(meaning); /* the package keeps each for ever */
    return meaning;
}

static bool interpret(PyObject *tag, Shape *shape) {
    const bool is_list = shape->kind == KIND_LIST;
    PyObject *meaning = meaning_of(tag);
    if (meaning == Py_None) {
        for (Kind kind = 0; kind < KIND_TABLE; kind++)
            if (tags[kind] && kind_is_sequence(kind) == is_list &&
                PyObject_RichCompareBool(tags[kind], tag, Py_EQ) > 0)
                shape->kind = kind;
    } else if (meaning && !is_list) {
        *shape = (Shape){PyBytes_Check(meaning)        ? KIND_OPAQUE
                         : class_is_converted(meaning) ? KIND_CONVERTED
                                                       : KIND_INSTANCE,
                         meaning};
    }
    return meaning != NULL;
}

/* A tag that does not suit the container is ignored: Lua can turn a list into a map, and back. */
bool shape_of(Store *store, tsp_OID oid, tsp_Type type, Shape *shape) {
    if (type != tsp_Type_LIST && type != tsp_Type_MAP) {
        *shape = type == tsp_Type_TABLE ? (Shape){KIND_TABLE, NULL} : (Shape){KIND_OPAQUE, Py_None};
        return !tsp_lastError(store->s);
    }
    *shape = (Shape){type == tsp_Type_LIST ? KIND_LIST : KIND_DICT, NULL};
    const tsp_Tagged meta = tsp_getMeta(store->s, oid);
    if (tsp_isImmediate(meta))
        return !tsp_lastError(store->s);
    PyObject *tag = memo_object(&store->names, meta);
    if (tag && PyBytes_CheckExact(tag)) {
        Py_INCREF(tag);
    } else if (tsp_typeOf(store->s, meta) != tsp_Type_ATOM) {
        return !tsp_lastError(store->s);
    } else if (!(tag = shape_bytes(store, meta))) {
        return false;
    } else if (!store->is_guarded && store->names.objects.count < 2 * MOST_NAMES) {
        memo_add(&store->names, tag, meta);
    }
    const bool ok = interpret(tag, shape);
    Py_DECREF(tag);
    return ok;
}

bool reading_begin(Store *store, tsp_OID container, Reading *reading) {
    const tsp_Word count = tsp_getItems(store->s, container, reading->few, READING_ROOM);
    reading->many = NULL;
    reading->count = 0;
    if (count > READING_ROOM) {
        if (count > PY_SSIZE_T_MAX || !(reading->many = PyMem_New(tsp_Tagged, (size_t)count)))
            return hooks_raise_memory();
        tsp_getItems(store->s, container, reading->many, count);
    }
    if (tsp_lastError(store->s))
        return false;
    reading->count = (size_t)count;
    return true;
}

void reading_end(Reading *reading) {
    PyMem_Free(reading->many);
    reading->many = NULL;
}
