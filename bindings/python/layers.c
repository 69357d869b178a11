/* Savepoints and access control. */
#include "bindings/python/methods.h"
#include "bindings/python/paths.h"
#include "bindings/python/refresh.h"
#include "bindings/python/save.h"
#include "bindings/python/shapes.h"

#include <tsp/acl.h>
#include <tsp/savepoint.h>

static bool note_change(Store *store) {
    store->has_changes |= !tsp_lastError(store->s);
    return store_is_well(store);
}

static Store *enter_with_name(PyObject *self, PyObject *arguments, const char **name) {
    return PyArg_ParseTuple(arguments, "s", name) && store_enter_alone((Store *)self)
               ? (Store *)self
               : NULL;
}

/* The savepoint's log would keep a refused value even after it is replaced. */
static PyObject *handle_savepoint(PyObject *self, PyObject *arguments) {
    const char *name;
    Store *store = enter_with_name(self, arguments, &name);
    if (!store)
        return NULL;
    if (!save_all(store) || !paths_check(store, tsp_getRoot(store->s), false))
        return method_end(store, false);
    tsp_setSavepoint(store->s, name);
    return method_end(store, note_change(store));
}

static PyObject *handle_release(PyObject *self, PyObject *arguments) {
    const char *name;
    Store *store = enter_with_name(self, arguments, &name);
    if (!store)
        return NULL;
    tsp_releaseSavepoint(store->s, name);
    return method_end(store, note_change(store));
}

static PyObject *handle_rollback_to(PyObject *self, PyObject *arguments) {
    const char *name;
    Store *store = enter_with_name(self, arguments, &name);
    if (!store)
        return NULL;
    tsp_rollbackToSavepoint(store->s, name);
    return method_end(store, note_change(store) && refresh_all(store, false));
}

/* A visitor cannot run Python code, so it fills a buffer with names that end in zeros. */
typedef struct {
    Buffer bytes;
    bool is_cut;
} Names;

static Names *names_of(tsp_Store s) {
    static const char key;
    return tsp_attachment(s, &key, sizeof(Names));
}

static void note_name(tsp_Store s, const char *name) {
    Names *names = names_of(s);
    names->is_cut |= !buffer_append(&names->bytes, name, strlen(name) + 1);
}

static PyObject *handle_savepoints(PyObject *self, PyObject *nothing) {
    Store *store = (Store *)self;
    PyObject *bytes = NULL;
    (void)nothing;
    if (!store_enter(store))
        return NULL;
    Names *names = names_of(store->s);
    if (names)
        tsp_listSavepoints(store->s, note_name);
    if (store_is_well(store) && names && (!names->is_cut || hooks_raise_memory()))
        bytes =
            PyBytes_FromStringAndSize((char *)names->bytes.items, (Py_ssize_t)names->bytes.count);
    if (names) {
        array_free(&names->bytes);
        names->is_cut = false;
    }
    store_leave(store);
    return bytes;
}

/* Changes are saved as the principal that made them. A guest must not be able to stay in place by
 * making one that is refused, so those are undone. */
static PyObject *handle_set_principal(PyObject *self, PyObject *arguments) {
    Store *store = (Store *)self;
    PyObject *type, *value, *traceback;
    const char *name;
    if (!PyArg_ParseTuple(arguments, "z", &name) || !store_enter_alone(store))
        return NULL;
    if (store->is_guarded)
        save_all(store);
    PyErr_Fetch(&type, &value, &traceback);
    tsp_setPrincipal(store->s, name);
    const bool ok = store_is_well(store) && refresh_all(store, true);
    if (type)
        PyErr_Restore(type, value, traceback);
    return method_end(store, ok && !type);
}

static PyObject *handle_principal(PyObject *self, PyObject *nothing) {
    Store *store = (Store *)self;
    (void)nothing;
    if (!store_enter(store))
        return NULL;
    const char *name = tsp_getPrincipal(store->s);
    PyObject *text = store_is_well(store) ? Py_BuildValue("z", name) : NULL;
    store_leave(store);
    return text;
}

typedef struct {
    void (*change)(tsp_Store s, tsp_OID oid, const char *principal, unsigned rights);
    const char *principal;
    unsigned rights;
    int is_deep;
    Frontier containers;
    tsp_OID oid;
} Grant;

static bool has_tag(tsp_Store s, tsp_OID oid, Kind kind) {
    char bytes[16];
    const tsp_Tagged tag = tsp_getMeta(s, oid);
    const tsp_Word size = (tsp_Word)PyBytes_GET_SIZE(shape_tag(kind));
    if (tsp_typeOf(s, tag) != tsp_Type_ATOM || tsp_nSlots(s, tag) != size)
        return false;
    tsp_getBytes(s, size, tag, 0, (tsp_Byte *)bytes);
    return memcmp(bytes, PyBytes_AS_STRING(shape_tag(kind)), size) == 0;
}

static void consider(tsp_Store s, Grant *grant, tsp_Tagged word) {
    const tsp_Type type = tsp_typeOf(s, word);
    if ((type == tsp_Type_LIST || type == tsp_Type_MAP || type == tsp_Type_TABLE) &&
        (grant->is_deep || has_tag(s, word, KIND_TUPLE) || has_tag(s, word, KIND_FROZENSET)) &&
        !frontier_meet(&grant->containers, word))
        tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
}

/* A tag may be shared, if the store was copied from one without access lists. */
static void change_tag(tsp_Store s, const Grant *grant) {
    const tsp_Tagged shared = tsp_getMeta(s, grant->oid);
    if (tsp_typeOf(s, shared) != tsp_Type_ATOM)
        return;
    const void *bytes = tsp_openRead(s, shared);
    const tsp_OID tag = tsp_newAtom(s, bytes, tsp_nSlots(s, shared));
    tsp_close(s, shared);
    tsp_setMeta(s, grant->oid, tag);
    grant->change(s, tag, grant->principal, grant->rights);
}

/* The container itself comes last, in case the caller gives up its own right to grant. */
static void change_parts(tsp_Store s, void *context) {
    Grant *grant = context;
    const tsp_OID parts = tsp_isolateParts(s, grant->oid);
    for (tsp_Word i = tsp_nSlots(s, parts); i-- > 0 && !tsp_lastError(s);) {
        const tsp_OID part = tsp_getWord(s, parts, i);
        const bool is_tagged = (tsp_getFormat(s, part) & tsp_Format_MASK) == tsp_Format_TAGGED;
        for (tsp_Word j = 0; is_tagged && j < tsp_nSlots(s, part); j++)
            consider(s, grant, tsp_getWord(s, part, j));
        const tsp_Tagged original = tsp_originalOf(s, part);
        consider(s, grant, original == part ? tsp_NIL : original);
        if (original != part && tsp_isOID(original) && tsp_typeOf(s, original) != tsp_Type_MAP)
            grant->change(s, original, grant->principal, grant->rights);
        if (part == grant->oid)
            change_tag(s, grant);
        grant->change(s, part, grant->principal, grant->rights);
    }
}

static bool change_rights(Store *store, PyObject *target, Grant *grant) {
    const Entry *entry = entries_of_object(&store->entries, target);
    if (target == Py_None) {
        grant->change(store->s, tsp_NIL, grant->principal, grant->rights);
        return note_change(store);
    }
    if (!entry || entry->kind >= KIND_OPAQUE) {
        PyErr_SetString(PyExc_TypeError, "rights are on a container or an instance in this store");
        return false;
    }
    tsp_enter(store->s);
    if (!frontier_meet(&grant->containers, entry->word))
        tsp_fail(store->s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    while (!tsp_lastError(store->s) && queue_pop(&grant->containers.waiting, &grant->oid))
        tsp_inheritAccess(store->s, grant->oid, change_parts, grant);
    tsp_leave(store->s);
    frontier_free(&grant->containers);
    return note_change(store);
}

/* The administrator's view does not depend on rights. */
static bool renew_view(Store *store) {
    return !tsp_getPrincipal(store->s) || refresh_all(store, true);
}

static PyObject *handle_change_rights(PyObject *self, PyObject *arguments) {
    Store *store = (Store *)self;
    Grant grant = {0};
    PyObject *target;
    int adds;
    if (!PyArg_ParseTuple(arguments, "pOsIp", &adds, &target, &grant.principal, &grant.rights,
                          &grant.is_deep) ||
        !store_enter_alone(store))
        return NULL;
    grant.change = adds ? tsp_grant : tsp_revoke;
    return method_end(store,
                      save_all(store) && change_rights(store, target, &grant) && renew_view(store));
}

static PyObject *handle_change_group(PyObject *self, PyObject *arguments) {
    Store *store = (Store *)self;
    const char *group, *member;
    int adds;
    if (!PyArg_ParseTuple(arguments, "pss", &adds, &group, &member) || !store_enter_alone(store))
        return NULL;
    if (!save_all(store))
        return method_end(store, false);
    (adds ? tsp_addToGroup : tsp_removeFromGroup)(store->s, group, member);
    return method_end(store, note_change(store) && renew_view(store));
}

PyMethodDef layer_methods[] = {{"_savepoint", handle_savepoint, METH_VARARGS, NULL},
                               {"_release_savepoint", handle_release, METH_VARARGS, NULL},
                               {"_rollback_to", handle_rollback_to, METH_VARARGS, NULL},
                               {"_savepoints", handle_savepoints, METH_NOARGS, NULL},
                               {"_set_principal", handle_set_principal, METH_VARARGS, NULL},
                               {"_principal", handle_principal, METH_NOARGS, NULL},
                               {"_change_rights", handle_change_rights, METH_VARARGS, NULL},
                               {"_change_group", handle_change_group, METH_VARARGS, NULL},
                               {0}};
