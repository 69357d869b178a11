/* Arrays of references, and a place for references that must not be dropped yet. */
#ifndef PYTHON_ITEMS_H
#define PYTHON_ITEMS_H

#include "bindings/python/hooks.h"
#include "support/array.h"

/* A list's or a set's members; or keys and values, in turn. It owns them. */
typedef struct {
    PyObject **at;
    size_t count;
} Items;

/* Dropping the last reference to an object runs finalizers, which may use the store. So those wait
 * here until the store is unlocked. */
typedef ARRAY_OF(PyObject *) Trash;

static inline bool items_make_room(Items *items, size_t room) {
    *items = (Items){room > 0 ? PyMem_New(PyObject *, room) : NULL, 0};
    return room == 0 || items->at || hooks_raise_memory();
}

/* There must be room. Takes the reference, and returns false if it is NULL. */
static inline bool items_add(Items *items, PyObject *object) {
    assert(!object || items->at);
    if (object)
        items->at[items->count++] = object;
    return object != NULL;
}

/* Takes the reference, which may be NULL. Without memory, it is leaked. */
static inline void trash_add(Trash *trash, PyObject *object) {
    if (object && Py_REFCNT(object) > 1)
        Py_DECREF(object);
    else if (object)
        (void)array_push(trash, object);
}

static inline void items_discard(Items *items, Trash *trash) {
    const Items old = *items;
    *items = (Items){0};
    for (size_t i = 0; i < old.count; i++)
        trash_add(trash, old.at[i]);
    PyMem_Free(old.at);
}

#endif
