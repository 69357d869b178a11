/* Asking for an instance's dict makes the interpreter create one, and every later access to an
 * attribute is then slower. So under 3.11, whose layout is final, this reads the values in place.
 */
#include <patchlevel.h>

#define READS_IN_PLACE (PY_VERSION_HEX < 0x030C0000)
#if READS_IN_PLACE
#define Py_BUILD_CORE
#endif

#include "bindings/python/attributes.h"

#include <structmember.h>

#if READS_IN_PLACE
#include <internal/pycore_dict.h>
#include <internal/pycore_object.h>
#endif

typedef struct {
    PyObject *object, *slots, *dict;
    Py_ssize_t slot, place;
} Walk;

static bool has_dict(PyObject *object) {
    return Py_TYPE(object)->tp_dictoffset != 0;
}

static PyObject **slot_of(PyObject *object, PyObject *descriptor) {
    return (PyObject **)((char *)object + ((PyMemberDescrObject *)descriptor)->d_member->offset);
}

#if READS_IN_PLACE

static PyDictValues **values_of(PyObject *object) {
    return _PyObject_ValuesPointer(object);
}

/* Before the values are their number, and before that their order of arrival. */
static Py_ssize_t count_in_place(PyObject *object) {
    const uint8_t *values = has_dict(object) ? (const uint8_t *)*values_of(object) : NULL;
    return values ? values[-2] : 0;
}

static inline bool next_in_place(Walk *walk, PyObject **name, PyObject **value) {
    if (walk->place >= count_in_place(walk->object))
        return false;
    PyDictKeysObject *keys = ((PyHeapTypeObject *)Py_TYPE(walk->object))->ht_cached_keys;
    PyObject **values = (PyObject **)*values_of(walk->object);
    const uint8_t index = ((const uint8_t *)values)[-3 - walk->place++];
    *name = DK_UNICODE_ENTRIES(keys)[index].me_key;
    *value = values[index];
    return true;
}

static bool find_dict(PyObject *object, PyObject **dict) {
    *dict = has_dict(object) ? *_PyObject_ManagedDictPointer(object) : NULL;
    return true;
}

/* Most instances take this path, on each commit. */
static bool match_in_place(PyObject *object, const Items *pairs) {
    const Py_ssize_t count = count_in_place(object);
    if (2 * (size_t)count != pairs->count || count == 0)
        return false;
    PyDictKeysObject *keys = ((PyHeapTypeObject *)Py_TYPE(object))->ht_cached_keys;
    const PyDictUnicodeEntry *names = DK_UNICODE_ENTRIES(keys);
    PyObject **values = (PyObject **)*values_of(object);
    uintptr_t difference = 0;
    for (Py_ssize_t i = 0; i < count; i++) {
        const uint8_t index = ((const uint8_t *)values)[-3 - i];
        difference |= ((uintptr_t)names[index].me_key ^ (uintptr_t)pairs->at[2 * i]) |
                      ((uintptr_t)values[index] ^ (uintptr_t)pairs->at[2 * i + 1]);
    }
    return difference == 0;
}

void attributes_prefetch(PyObject *object) {
    if (has_dict(object))
        __builtin_prefetch(*values_of(object));
}

/* For an instance that has none, when the class knows these names in this order. */
static bool fill_in_place(PyObject *object, const Items *pairs) {
    PyDictKeysObject *keys = ((PyHeapTypeObject *)Py_TYPE(object))->ht_cached_keys;
    PyDictValues *values = *values_of(object);
    const Py_ssize_t count = (Py_ssize_t)pairs->count / 2;
    if (!values || count_in_place(object) > 0 || count > keys->dk_nentries)
        return false;
    for (Py_ssize_t i = 0; i < count; i++)
        if (DK_UNICODE_ENTRIES(keys)[i].me_key != pairs->at[2 * i])
            return false;
    for (Py_ssize_t i = 0; i < count; i++) {
        ((PyObject **)values)[i] = Py_NewRef(pairs->at[2 * i + 1]);
        _PyDictValues_AddToInsertionOrder(values, i);
    }
    return true;
}

/* So that the values of one serve the other. Neither type is ever freed. */
void attributes_prepare_ghost(PyTypeObject *ghost) {
    ((PyHeapTypeObject *)ghost)->ht_cached_keys =
        ((PyHeapTypeObject *)ghost->tp_base)->ht_cached_keys;
}

static void swap_values(PyObject *one, PyObject *other) {
    PyDictValues *values = *values_of(one);
    *values_of(one) = *values_of(other);
    *values_of(other) = values;
}

static bool lacks_room(PyObject *object) {
    return has_dict(object) && !*values_of(object) && !*_PyObject_ManagedDictPointer(object);
}

/* A ghost gets its values late: each array that is made leaves the class room for fewer names. */
static bool make_room(PyObject *object, PyObject *class) {
    if (Py_TYPE(object) != class_ghost(class) || !lacks_room(object))
        return true;
    PyObject *nothing = PyTuple_New(0);
    PyObject *donor = PyBaseObject_Type.tp_new(class_ghost(class), nothing, NULL);
    Py_DECREF(nothing);
    if (donor && lacks_room(object))
        swap_values(object, donor);
    Py_XDECREF(donor);
    return donor != NULL;
}

static bool give_up_room(PyObject *object, PyObject *class, Trash *trash) {
    PyObject *heir = has_dict(object) ? PyType_GenericAlloc(class_ghost(class), 0) : NULL;
    if (heir)
        swap_values(object, heir);
    trash_add(trash, heir);
    return heir || !has_dict(object);
}

#else

static Py_ssize_t count_in_place(PyObject *object) {
    (void)object;
    return 0;
}

static bool next_in_place(Walk *walk, PyObject **name, PyObject **value) {
    (void)walk, (void)name, (void)value;
    return false;
}

static bool find_dict(PyObject *object, PyObject **dict) {
    *dict = has_dict(object) ? PyObject_GenericGetDict(object, NULL) : NULL;
    Py_XDECREF(*dict); /* the object holds it */
    return *dict || !has_dict(object);
}

static bool match_in_place(PyObject *object, const Items *pairs) {
    (void)object, (void)pairs;
    return false;
}

static bool fill_in_place(PyObject *object, const Items *pairs) {
    (void)object, (void)pairs;
    return false;
}

void attributes_prefetch(PyObject *object) {
    (void)object;
}

void attributes_prepare_ghost(PyTypeObject *ghost) {
    (void)ghost;
}

/* What assigning __dict__ calls. In 3.13.0, PyObject_GenericSetDict leaves the old values in use.
 */
static setter dict_setter(void) {
    static setter found;
    PyObject *class =
        found ? NULL : PyObject_CallFunction((PyObject *)&PyType_Type, "s(){}", "plain");
    PyObject *descriptor =
        class ? PyDict_GetItemString(((PyTypeObject *)class)->tp_dict, "__dict__") : NULL;
    if (descriptor)
        found = ((PyGetSetDescrObject *)descriptor)->d_getset->set;
    Py_XDECREF(class);
    return found;
}

/* A dict of its own does not depend on the object's type. */
static bool make_room(PyObject *object, PyObject *class) {
    if (Py_TYPE(object) != class_ghost(class) || !has_dict(object))
        return true;
    PyObject *dict = PyDict_New();
    const bool ok = dict && dict_setter() && dict_setter()(object, dict, NULL) == 0;
    Py_XDECREF(dict);
    return ok;
}

static bool give_up_room(PyObject *object, PyObject *class, Trash *trash) {
    (void)object, (void)class, (void)trash;
    return true;
}

#endif

static bool begin(Walk *walk, PyObject *object, PyObject *class) {
    *walk = (Walk){.object = object, .slots = class_get(class, CLASS_SLOTS)};
    return find_dict(object, &walk->dict);
}

static inline bool next_of_any(Walk *walk, PyObject **name, PyObject **value) {
    while (walk->slot < PyTuple_GET_SIZE(walk->slots)) {
        PyObject *descriptor = PyTuple_GET_ITEM(walk->slots, walk->slot++);
        *name = PyDescr_NAME(descriptor);
        if ((*value = *slot_of(walk->object, descriptor)))
            return true;
    }
    return walk->dict ? PyDict_Next(walk->dict, &walk->place, name, value)
                      : next_in_place(walk, name, value);
}

/* Box[int]() leaves that alias in the instance, as a hint for type checkers. */
static bool next(Walk *walk, PyObject **name, PyObject **value) {
    static const char hint[] = "__orig_class__";
    while (next_of_any(walk, name, value))
        if (!PyUnicode_CheckExact(*name) || PyUnicode_GET_LENGTH(*name) != sizeof hint - 1 ||
            PyUnicode_CompareWithASCIIString(*name, hint) != 0)
            return true;
    return false;
}

bool attributes_gather(PyObject *object, PyObject *class, Items *pairs) {
    Walk walk;
    PyObject *name, *value;
    if (!begin(&walk, object, class))
        return false;
    const Py_ssize_t most = PyTuple_GET_SIZE(walk.slots) +
                            (walk.dict ? PyDict_GET_SIZE(walk.dict) : count_in_place(object));
    if (!items_make_room(pairs, 2 * (size_t)most))
        return false;
    while (pairs->count < 2 * (size_t)most && next(&walk, &name, &value)) {
        items_add(pairs, Py_NewRef(name));
        items_add(pairs, Py_NewRef(value));
    }
    return true;
}

bool attributes_match(PyObject *object, PyObject *class, const Items *pairs) {
    Walk walk;
    PyObject *name, *value;
    size_t done = 0;
    if (PyTuple_GET_SIZE(class_get(class, CLASS_SLOTS)) == 0 && match_in_place(object, pairs))
        return true;
    if (!begin(&walk, object, class)) {
        PyErr_Clear();
        return false;
    }
    for (; next(&walk, &name, &value); done += 2)
        if (done == pairs->count || name != pairs->at[done] || value != pairs->at[done + 1])
            return false;
    return done == pairs->count;
}

static PyObject *find_slot(PyObject *class, const PyObject *name) {
    PyObject *slots = class_get(class, CLASS_SLOTS);
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(slots); i++)
        if (PyDescr_NAME(PyTuple_GET_ITEM(slots, i)) == name)
            return PyTuple_GET_ITEM(slots, i);
    return NULL;
}

/* Whether assigning them would call no descriptor, such as a property. */
static bool are_ordinary(PyObject *object, PyObject *class, const Items *pairs) {
    for (size_t i = 0; i < pairs->count; i += 2) {
        if (!PyUnicode_CheckExact(pairs->at[i]))
            return false;
        PyObject *found = _PyType_Lookup(Py_TYPE(object), pairs->at[i]);
        if (found && Py_TYPE(found)->tp_descr_set && !find_slot(class, pairs->at[i]))
            return false;
    }
    return true;
}

static bool replace_in_place(PyObject *object, PyObject *class, const Items *old,
                             const Items *pairs) {
    for (size_t i = 0; i < old->count; i += 2)
        if (!find_slot(class, old->at[i]) && PyObject_GenericSetAttr(object, old->at[i], NULL) < 0)
            return false;
    for (size_t i = 0; i < pairs->count; i += 2)
        if (!find_slot(class, pairs->at[i]) &&
            PyObject_GenericSetAttr(object, pairs->at[i], pairs->at[i + 1]) < 0)
            return false;
    return true;
}

static bool replace_in_dict(PyObject *object, PyObject *class, const Items *pairs) {
    PyObject *dict = PyObject_GenericGetDict(object, NULL);
    bool ok = dict != NULL;
    if (ok)
        PyDict_Clear(dict);
    for (size_t i = 0; ok && i < pairs->count; i += 2)
        ok = find_slot(class, pairs->at[i]) ||
             PyDict_SetItem(dict, pairs->at[i], pairs->at[i + 1]) == 0;
    Py_XDECREF(dict);
    return ok;
}

bool attributes_replace(PyObject *object, PyObject *class, const Items *old, const Items *pairs) {
    PyObject *slots = class_get(class, CLASS_SLOTS), *dict;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(slots); i++)
        Py_CLEAR(*slot_of(object, PyTuple_GET_ITEM(slots, i)));
    for (size_t i = 0; PyTuple_GET_SIZE(slots) > 0 && i < pairs->count; i += 2) {
        PyObject *slot = find_slot(class, pairs->at[i]);
        if (slot)
            Py_XSETREF(*slot_of(object, slot), Py_NewRef(pairs->at[i + 1]));
    }
    if (!has_dict(object))
        return true;
    if (!make_room(object, class) || !find_dict(object, &dict))
        return false;
    if (PyTuple_GET_SIZE(slots) == 0 && fill_in_place(object, pairs))
        return true;
    return !dict && are_ordinary(object, class, old) && are_ordinary(object, class, pairs)
               ? replace_in_place(object, class, old, pairs)
               : replace_in_dict(object, class, pairs);
}

bool attributes_are_shared(PyObject *object) {
    PyObject *dict;
    if (find_dict(object, &dict))
        return dict && Py_REFCNT(dict) > 1;
    PyErr_Clear();
    return true;
}

static int is_not_type(PyObject *referent, void *type) {
    return referent != type;
}

bool attributes_exist(PyObject *ghost) {
    return Py_TYPE(ghost)->tp_traverse(ghost, is_not_type, Py_TYPE(ghost)) != 0;
}

bool attributes_shed(PyObject *object, PyObject *class, Trash *trash) {
    PyTypeObject *type = Py_TYPE(object);
    if (!give_up_room(object, class, trash))
        return false;
    type->tp_clear(object);
    Py_SET_TYPE(object, (PyTypeObject *)Py_NewRef(class_ghost(class)));
    trash_add(trash, (PyObject *)type);
    return true;
}
