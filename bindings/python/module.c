/* The extension tsp._tsp, and its Handle: opening and closing a store, and its root. */
#include "bindings/python/datum.h"
#include "bindings/python/load.h"
#include "bindings/python/methods.h"
#include "bindings/python/shell.h"
#include "bindings/python/weigh.h"

#include <structmember.h>

PyMODINIT_FUNC PyInit__tsp(void);

/* An empty store gets its root at once, so that no rollback takes it away. If another writer does
 * so first, its root serves. */
static bool give_root(tsp_Store s, tsp_Error *error) {
    tsp_setFailureHandler(s, NULL);
    if (!tsp_isReadOnly(s) && tsp_getRoot(s) == tsp_NIL && !tsp_lastError(s)) {
        tsp_setRoot(s, tsp_newMap(s));
        if (!tsp_lastError(s))
            tsp_prepareAndCommit(s);
    }
    *error = tsp_lastError(s) ? *tsp_lastError(s) : (tsp_Error){0};
    tsp_clearError(s);
    return !error->code || error->code == tsp_Failure_CONFLICT ||
           error->code == tsp_Failure_DEADLOCK;
}

static PyObject *handle_open(PyObject *self, PyObject *arguments) {
    Store *store = (Store *)self;
    const char *uri;
    int creates;
    tsp_Error error;
    if (!PyArg_ParseTuple(arguments, "yp", &uri, &creates))
        return NULL;
    PyThreadState *thread = PyEval_SaveThread();
    tsp_Store s = creates ? tsp_createStore(uri, tsp_NIL, &error) : tsp_openStore(uri, &error);
    if (s && !give_root(s, &error)) {
        tsp_closeStore(s);
        s = NULL;
    }
    PyEval_RestoreThread(thread);
    if (s && store->lock) {
        tsp_closeStore(s);
        return PyErr_Format(PyExc_TypeError, "a handle opens only once");
    }
    return (s ? store_attach(store, s) : hooks_raise_error(&error)) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *handle_close(PyObject *self, PyObject *nothing) {
    (void)nothing;
    return store_close((Store *)self) ? Py_NewRef(Py_None) : NULL;
}

/* Of a reader of an empty store. */
static tsp_OID make_up_root(tsp_Store s) {
    const tsp_OID map = tsp_newMap(s);
    tsp_setImmutable(s, map);
    return map;
}

static PyObject *get_root(PyObject *self, void *closure) {
    Store *store = (Store *)self;
    (void)closure;
    if (!store_enter(store))
        return NULL;
    if (store->is_served)
        store_let_threads_run(store);
    tsp_Tagged root = tsp_getRoot(store->s);
    if (store->is_served)
        store_stop_threads(store);
    if (root == tsp_NIL && !tsp_lastError(store->s)) {
        root = make_up_root(store->s);
        store->has_new_objects = true;
    }
    if (tsp_isOID(root))
        weigh_mark(store, root);
    PyObject *value = store_is_well(store) ? load_value(store, root) : NULL;
    store_leave(store);
    return value;
}

static int set_root(PyObject *self, PyObject *value, void *closure) {
    Store *store = (Store *)self;
    Datum datum;
    (void)closure;
    if (!value || !PyObject_IS_GC(value)) {
        PyErr_SetString(PyExc_TypeError, "the root must be a container or an instance");
        return -1;
    }
    if (!store_enter(store))
        return -1;
    if (datum_of_value(store, tsp_NIL, value, &datum))
        tsp_setRoot(store->s, datum_store(store, &datum));
    const bool ok = store_is_well(store) && !PyErr_Occurred();
    store->has_changes |= ok;
    store->assignments++;
    store_leave(store);
    return ok ? 0 : -1;
}

static PyObject *get_closed(PyObject *self, void *closure) {
    (void)closure;
    return PyBool_FromLong(!((Store *)self)->s);
}

static PyObject *handle_name(PyObject *self, PyObject *nothing) {
    const Store *store = (Store *)self;
    (void)nothing;
    return PyUnicode_DecodeFSDefault(store->s ? tsp_storeName(store->s) : "closed");
}

static PyObject *handle_statistic(PyObject *self, PyObject *which) {
    Store *store = (Store *)self;
    const long number = PyLong_AsLong(which);
    if (PyErr_Occurred() || !store_enter(store))
        return NULL;
    const tsp_Word figure = number < 0 ? store->entries.all.count - store->entries.forgotten
                                       : tsp_statistic(store->s, (tsp_Statistic)number);
    PyObject *result = store_is_well(store) ? PyLong_FromUnsignedLongLong(figure) : NULL;
    store_leave(store);
    return result;
}

static int traverse(PyObject *self, visitproc visit, void *arg) {
    const Store *store = (Store *)self;
    Py_VISIT(store->drafts);
    return entries_traverse(&store->entries, visit, arg);
}

static int clear(PyObject *self) {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    store_close((Store *)self);
    PyErr_Restore(type, value, traceback);
    return 0;
}

/* A store that could not be closed is still listed, so its memory stays. */
static void destroy(PyObject *self) {
    Store *store = (Store *)self;
    PyObject_GC_UnTrack(self);
    clear(self);
    if (store->s)
        return;
    if (store->lock)
        PyThread_free_lock(store->lock);
    Py_TYPE(self)->tp_free(self);
}

static PyMethodDef handle_methods[] = {{"_open", handle_open, METH_VARARGS, NULL},
                                       {"_close", handle_close, METH_NOARGS, NULL},
                                       {"_name", handle_name, METH_NOARGS, NULL},
                                       {"_statistic", handle_statistic, METH_O, NULL},
                                       {0}};

static PyGetSetDef handle_properties[] = {
    {"root", get_root, set_root, "A mutable mapping. What it reaches is stored by commit().", NULL},
    {"closed", get_closed, NULL, "Whether close() has been called.", NULL},
    {0}};

static PyMemberDef handle_members[] = {
    {"_commits", T_ULONG, offsetof(Store, commits), READONLY, NULL},
    {"_rollbacks", T_ULONG, offsetof(Store, rollbacks), READONLY, NULL},
    {0}};

static PyTypeObject handle_type = {.ob_base = {{.ob_refcnt = 1}, 0},
                                   .tp_name = "tsp._tsp.Handle",
                                   .tp_basicsize = sizeof(Store),
                                   .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE |
                                               Py_TPFLAGS_HAVE_GC,
                                   .tp_new = PyType_GenericNew,
                                   .tp_traverse = traverse,
                                   .tp_clear = clear,
                                   .tp_dealloc = destroy,
                                   .tp_methods = handle_methods,
                                   .tp_members = handle_members,
                                   .tp_getset = handle_properties};

static bool add_methods(PyMethodDef *methods) {
    bool ok = true;
    for (; ok && methods->ml_name; methods++) {
        PyObject *method = PyDescr_NewMethod(&handle_type, methods);
        ok = method && PyDict_SetItemString(handle_type.tp_dict, methods->ml_name, method) == 0;
        Py_XDECREF(method);
    }
    PyType_Modified(&handle_type);
    return ok;
}

static PyObject *module_configure(PyObject *module, PyObject *source) {
    (void)module;
    return hooks_take(source) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *module_delete(PyObject *module, PyObject *arguments) {
    const char *uri;
    tsp_Error error;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "y", &uri))
        return NULL;
    PyThreadState *thread = PyEval_SaveThread();
    const bool ok = tsp_deleteStore(uri, &error);
    PyEval_RestoreThread(thread);
    return ok || hooks_raise_error(&error) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *module_has_many_writers(PyObject *module, PyObject *arguments) {
    const char *uri;
    tsp_Error error;
    tsp_Word capabilities;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "y", &uri))
        return NULL;
    return tsp_uriCapabilities(uri, &capabilities, &error) || hooks_raise_error(&error)
               ? PyBool_FromLong((capabilities & tsp_Capability_MANY_WRITERS) != 0)
               : NULL;
}

static PyMethodDef module_functions[] = {
    {"configure", module_configure, METH_O, NULL},
    {"delete", module_delete, METH_VARARGS, NULL},
    {"has_many_writers", module_has_many_writers, METH_VARARGS, NULL},
    {0}};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "tsp._tsp", .m_size = -1,
                                 .m_methods = module_functions};

PyMODINIT_FUNC PyInit__tsp(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && store_prepare() && shape_prepare() &&
        PyModule_AddType(module, &shell_type) == 0 && PyModule_AddType(module, &handle_type) == 0 &&
        add_methods(transaction_methods) && add_methods(layer_methods) &&
        add_methods(stream_methods) && PyModule_AddFunctions(module, container_functions) == 0 &&
        PyModule_AddFunctions(module, ghost_functions) == 0 &&
        PyModule_AddStringConstant(module, "version", tsp_version()) == 0)
        return module;
    Py_XDECREF(module);
    return NULL;
}
