#include "bindings/python/hooks.h"

Hooks hooks;

bool hooks_take(PyObject *module) {
    const struct {
        const char *name;
        PyObject **place;
    } wanted[] = {{"errors", &hooks.errors},
                  {"classes", &hooks.classes},
                  {"meanings", &hooks.meanings},
                  {"List", &hooks.lazy_list},
                  {"Dict", &hooks.lazy_dict},
                  {"Table", &hooks.table},
                  {"Opaque", &hooks.opaque},
                  {"encode", &hooks.encode},
                  {"decode", &hooks.decode},
                  {"name_key", &hooks.name_key},
                  {"meaning_of", &hooks.meaning_of},
                  {"make_ghost", &hooks.make_ghost},
                  {"is_same", &hooks.is_same},
                  {"find_baseline", &hooks.find_baseline},
                  {"overwrite", &hooks.overwrite},
                  {"refuse", &hooks.refuse},
                  {"warn", &hooks.warn}};
    if (hooks.warn) {
        PyErr_SetString(PyExc_ImportError, "tsp can be imported only once in a process");
        return false;
    }
    for (size_t i = 0; i < sizeof wanted / sizeof *wanted; i++)
        if (!(*wanted[i].place = PyObject_GetAttrString(module, wanted[i].name)))
            return false;
    return true;
}

static PyObject *exception_for(const char *failure) {
    PyObject *exception = PyDict_GetItemString(hooks.errors, failure);
    return exception ? exception : PyDict_GetItemString(hooks.errors, "");
}

bool hooks_raise(const char *failure, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    PyErr_FormatV(exception_for(failure), format, arguments);
    va_end(arguments);
    return false;
}

bool hooks_raise_error(const tsp_Error *error) {
    return hooks_raise(tsp_failureName(error->code), "%s", error->message);
}

bool hooks_raise_memory(void) {
    PyErr_NoMemory();
    return false;
}

bool hooks_has_raised(const char *failure) {
    return PyErr_Occurred() && PyErr_ExceptionMatches(exception_for(failure));
}
