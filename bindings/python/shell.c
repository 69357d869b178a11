#include "bindings/python/shell.h"

#include <structmember.h>

static PyObject *create(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    Shell *shell = (Shell *)type->tp_alloc(type, 0);
    (void)arguments, (void)keywords;
    if (shell)
        shell->local = Py_NewRef(Py_None);
    return (PyObject *)shell;
}

PyObject *shell_new(PyObject *type, PyObject *store, tsp_Tagged word, PyObject *local) {
    Shell *shell = (Shell *)create((PyTypeObject *)type, NULL, NULL);
    if (shell) {
        shell->store = Py_NewRef(store);
        shell->word = word;
        Py_SETREF(shell->local, Py_NewRef(local));
    }
    return (PyObject *)shell;
}

static int traverse(PyObject *self, visitproc visit, void *arg) {
    Py_VISIT(((Shell *)self)->store);
    Py_VISIT(((Shell *)self)->local);
    return 0;
}

static int clear(PyObject *self) {
    Py_CLEAR(((Shell *)self)->store);
    Py_CLEAR(((Shell *)self)->local);
    return 0;
}

static void destroy(PyObject *self) {
    PyObject_GC_UnTrack(self);
    clear(self);
    Py_TYPE(self)->tp_free(self);
}

static PyMemberDef members[] = {{"_store", T_OBJECT, offsetof(Shell, store), READONLY, NULL},
                                {"_word", T_ULONGLONG, offsetof(Shell, word), READONLY, NULL},
                                {"_local", T_OBJECT_EX, offsetof(Shell, local), 0, NULL},
                                {0}};

PyTypeObject shell_type = {.ob_base = {{.ob_refcnt = 1}, 0},
                           .tp_name = "tsp._tsp.Shell",
                           .tp_basicsize = sizeof(Shell),
                           .tp_flags =
                               Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC,
                           .tp_new = create,
                           .tp_traverse = traverse,
                           .tp_clear = clear,
                           .tp_dealloc = destroy,
                           .tp_members = members};
