/* A ghost is an instance that is not loaded yet. Its type is a subclass of its class, of the same
 * layout, whose first use loads it and gives it its true type. After that it costs nothing. */
#include "bindings/python/attributes.h"
#include "bindings/python/load.h"
#include "bindings/python/methods.h"
#include "bindings/python/release.h"

static bool is_ghost(PyObject *object) {
    PyObject *class = PyDict_GetItem(hooks.classes, (PyObject *)Py_TYPE(object));
    return class && class_ghost(class) == Py_TYPE(object);
}

static bool fetch(Store *store, const Entry *entry) {
    if (!store->is_served)
        return true;
    store_let_threads_run(store);
    tsp_exists(store->s, entry->word);
    store_stop_threads(store);
    return store_is_well(store);
}

static bool wake(PyObject *object) {
    Store *store = is_ghost(object) ? store_of_object(object) : NULL;
    bool ok = true;
    if (store) {
        Py_INCREF(store);
        if ((ok = store_enter(store))) {
            Entry *entry = entries_of_object(&store->entries, object);
            ok = !entry || entry->state != STATE_EMPTY ||
                 (release_if_crowded(store) && fetch(store, entry) && load_entry(store, entry));
            store_leave(store);
        }
        Py_DECREF(store);
    }
    return ok &&
           (!is_ghost(object) ||
            hooks_raise("CLOSED", "this %s was not loaded before its store was closed, or lost it",
                        Py_TYPE(object)->tp_name));
}

static PyObject *get_attribute(PyObject *object, PyObject *name) {
    if (!wake(object))
        return NULL;
    if (Py_TYPE(object)->tp_getattro == get_attribute)
        return PyErr_Format(PyExc_TypeError, "the class of a ghost has no subclasses");
    return PyObject_GetAttr(object, name);
}

static PyObject *module_wake(PyObject *module, PyObject *object) {
    (void)module;
    return wake(object) ? Py_NewRef(Py_None) : NULL;
}

/* Made by hand, so that no metaclass or __init_subclass__ hears of it. It is never freed. */
static PyObject *module_ghost_type(PyObject *module, PyObject *class) {
    (void)module;
    if (!PyType_Check(class) || !PyType_HasFeature((PyTypeObject *)class, Py_TPFLAGS_HEAPTYPE))
        return PyErr_Format(PyExc_TypeError, "expected a class");
    const PyHeapTypeObject *base = (PyHeapTypeObject *)class;
    PyHeapTypeObject *heap = (PyHeapTypeObject *)PyType_GenericAlloc(&PyType_Type, 0);
    if (!heap)
        return NULL;
    PyTypeObject *type = &heap->ht_type;
    type->tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HEAPTYPE;
    heap->ht_name = Py_NewRef(base->ht_name);
    heap->ht_qualname = Py_NewRef(base->ht_qualname);
    type->tp_name = PyUnicode_AsUTF8(heap->ht_name);
    type->tp_base = (PyTypeObject *)Py_NewRef(class);
    type->tp_as_async = &heap->as_async;
    type->tp_as_number = &heap->as_number;
    type->tp_as_sequence = &heap->as_sequence;
    type->tp_as_mapping = &heap->as_mapping;
    type->tp_as_buffer = &heap->as_buffer;
    type->tp_getattro = get_attribute;
    attributes_prepare_ghost(type);
    if (!type->tp_name || PyType_Ready(type) < 0)
        return NULL;
    type->tp_finalize = NULL; /* a ghost has nothing for __del__ to see */
    return Py_NewRef(type);
}

/* Whatever the class makes of the name __dict__. */
static PyObject *module_own_dict(PyObject *module, PyObject *object) {
    (void)module;
    return Py_TYPE(object)->tp_dictoffset ? PyObject_GenericGetDict(object, NULL)
                                          : Py_NewRef(Py_None);
}

static PyObject *module_is_stored(PyObject *module, PyObject *object) {
    (void)module;
    return PyBool_FromLong(store_of_object(object) != NULL);
}

PyMethodDef ghost_functions[] = {{"is_stored", module_is_stored, METH_O, NULL},
                                 {"own_dict", module_own_dict, METH_O, NULL},
                                 {"wake", module_wake, METH_O, NULL},
                                 {"ghost_type", module_ghost_type, METH_O, NULL},
                                 {0}};
