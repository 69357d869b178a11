/* What the extension takes from the package's Python code, in tsp/_hooks.py. */
#ifndef PYTHON_HOOKS_H
#define PYTHON_HOOKS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <tsp.h>

typedef struct {
    PyObject *errors;   /* from the name of a failure to its exception */
    PyObject *classes;  /* from a type, or its ghost, to its Class */
    PyObject *meanings; /* what meaning_of has said of each tag */
    PyObject *lazy_list, *lazy_dict, *table, *opaque;
    PyObject *encode, *decode, *name_key, *meaning_of, *make_ghost, *is_same, *find_baseline,
        *overwrite;
    PyObject *refuse, *warn;
} Hooks;

extern Hooks hooks;

bool hooks_take(PyObject *module);

/* Each raises the exception, and returns false. The format is PyUnicode_FromFormat's. */
bool hooks_raise(const char *failure, const char *format, ...);
bool hooks_raise_error(const tsp_Error *error);
bool hooks_raise_memory(void);

bool hooks_has_raised(const char *failure);

/* The fields of a Class, which is a tuple that is never freed. */
typedef enum {
    CLASS_TYPE,
    CLASS_TAG,
    CLASS_SLOTS,    /* their descriptors */
    CLASS_DEFAULTS, /* triples of a name, a value, and a factory or None */
    CLASS_GHOST,    /* a list, which is empty until one is needed */
    CLASS_TO_STORED,
    CLASS_FROM_STORED /* None, unless the type is converted */
} ClassField;

static inline PyObject *class_get(PyObject *class, ClassField field) {
    return PyTuple_GET_ITEM(class, field);
}

static inline PyTypeObject *class_type(PyObject *class) {
    return (PyTypeObject *)class_get(class, CLASS_TYPE);
}

static inline PyTypeObject *class_ghost(PyObject *class) {
    PyObject *list = class_get(class, CLASS_GHOST);
    return PyList_GET_SIZE(list) > 0 ? (PyTypeObject *)PyList_GET_ITEM(list, 0) : NULL;
}

static inline bool class_is_converted(PyObject *class) {
    return class_get(class, CLASS_FROM_STORED) != Py_None;
}

#endif
