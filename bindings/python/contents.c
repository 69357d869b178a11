#include "bindings/python/contents.h"

#include "bindings/python/attributes.h"

static bool gather_sequence(PyObject *sequence, Items *items) {
    const size_t count = (size_t)PySequence_Fast_GET_SIZE(sequence);
    if (!items_make_room(items, count))
        return false;
    for (size_t i = 0; i < count; i++)
        items_add(items, Py_NewRef(PySequence_Fast_ITEMS(sequence)[i]));
    return true;
}

static bool gather_dict(PyObject *dict, Items *items) {
    PyObject *key, *value;
    const size_t count = 2 * (size_t)PyDict_GET_SIZE(dict);
    if (!items_make_room(items, count))
        return false;
    for (Py_ssize_t place = 0; items->count < count && PyDict_Next(dict, &place, &key, &value);) {
        items_add(items, Py_NewRef(key));
        items_add(items, Py_NewRef(value));
    }
    return true;
}

/* No hash is -1, but for that of a removed member. */
static PyObject *member_at(const PySetObject *set, Py_ssize_t place) {
    return set->table[place].hash != -1 ? set->table[place].key : NULL;
}

static bool gather_set(const PySetObject *set, Items *items) {
    if (!items_make_room(items, (size_t)set->used))
        return false;
    for (Py_ssize_t place = 0; items->count < (size_t)set->used; place++)
        items_add(items, Py_XNewRef(member_at(set, place)));
    return true;
}

static PyObject *convert(PyObject *object, PyObject *class) {
    return PyObject_CallOneArg(class_get(class, CLASS_TO_STORED), object);
}

bool contents_gather(PyObject *object, Kind kind, PyObject *class, Items *items) {
    if (kind == KIND_INSTANCE)
        return attributes_gather(object, class, items);
    if (kind == KIND_CONVERTED)
        return items_make_room(items, 2) &&
               items_add(items, PyUnicode_InternFromString(CONVERTED_KEY)) &&
               items_add(items, convert(object, class));
    return kind_is_set(kind)        ? gather_set((PySetObject *)object, items)
           : kind_is_sequence(kind) ? gather_sequence(object, items)
                                    : gather_dict(object, items);
}

static bool list_matches(PyObject *list, const Items *items) {
    if ((size_t)PyList_GET_SIZE(list) != items->count)
        return false;
    for (size_t i = 0; i < items->count; i++)
        if (((PyListObject *)list)->ob_item[i] != items->at[i])
            return false;
    return true;
}

/* Zero where dicts have none. */
static uint64_t version_of(PyObject *dict) {
#if PY_VERSION_HEX < 0x030C0000
    return ((PyDictObject *)dict)->ma_values ? 0 : ((PyDictObject *)dict)->ma_version_tag;
#else
    (void)dict;
    return 0;
#endif
}

static bool dict_matches(Entry *entry) {
    PyObject *dict = entry->object, *key, *value;
    const Items *items = &entry->snapshot;
    if (entry->version != 0 && entry->version == version_of(dict))
        return true;
    if (2 * (size_t)PyDict_GET_SIZE(dict) != items->count)
        return false;
    Py_ssize_t place = 0;
    for (size_t i = 0; i < items->count; i += 2)
        if (!PyDict_Next(dict, &place, &key, &value) || key != items->at[i] ||
            value != items->at[i + 1])
            return false;
    entry->version = version_of(dict);
    return true;
}

static bool set_matches(const PySetObject *set, const Items *items) {
    if ((size_t)set->used != items->count)
        return false;
    for (size_t place = 0, done = 0; done < items->count; place++) {
        const PyObject *member = member_at(set, (Py_ssize_t)place);
        if (member && member != items->at[done++])
            return false;
    }
    return true;
}

static bool has_used_default(const Entries *entries, PyObject *empties) {
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(empties); i++) {
        PyObject *container = PyList_GET_ITEM(empties, i);
        if (PyObject_Length(container) != 0 || entries_of_object(entries, container))
            return true;
    }
    return false;
}

bool contents_differ(const Entries *entries, Entry *entry) {
    if (entry->state != STATE_KNOWN)
        return entry->state == STATE_EMPTY && entry->kind == KIND_INSTANCE &&
               attributes_exist(entry->object);
    switch (entry->kind) {
    case KIND_LIST:
        return !list_matches(entry->object, &entry->snapshot);
    case KIND_DICT:
        return !dict_matches(entry);
    case KIND_SET:
        return !set_matches((PySetObject *)entry->object, &entry->snapshot);
    case KIND_INSTANCE:
        return Py_TYPE(entry->object) != class_type(entry->class) ||
               !attributes_match(entry->object, entry->class, &entry->snapshot) ||
               (entry->unstored && has_used_default(entries, entry->unstored));
    default:
        return false;
    }
}

void contents_prefetch(const Entries *entries, size_t index) {
    enum { STAGE = 8 };
    if (index + 3 * STAGE >= entries->all.count)
        return;
    Entry *const *ahead = entries->all.items + index;
    const Entry *middle = ahead[2 * STAGE], *near = ahead[STAGE];
    __builtin_prefetch(ahead[3 * STAGE]);
    __builtin_prefetch(&ahead[3 * STAGE]->unstored);
    if (middle->object) {
        __builtin_prefetch((const char *)middle->object +
                           (middle->kind == KIND_INSTANCE ? -32 : 24));
        __builtin_prefetch(middle->object);
    }
    if (!near->object || near->state == STATE_EMPTY || near->version != 0)
        return;
    __builtin_prefetch(near->snapshot.at);
    if (near->kind == KIND_LIST)
        __builtin_prefetch(((PyListObject *)near->object)->ob_item);
    else if (near->kind == KIND_SET)
        __builtin_prefetch(((PySetObject *)near->object)->table);
    else if (near->kind == KIND_INSTANCE)
        attributes_prefetch(near->object);
}

int contents_have_changed(const Entries *entries, Entry *entry) {
    if (entry->kind != KIND_CONVERTED || entry->state != STATE_KNOWN)
        return contents_differ(entries, entry);
    PyObject *then =
        Py_NewRef(entry->unstored ? PyList_GET_ITEM(entry->unstored, 0) : entry->snapshot.at[1]);
    PyObject *now = convert(entry->object, entry->class);
    PyObject *is_same = now ? PyObject_CallFunctionObjArgs(hooks.is_same, then, now, NULL) : NULL;
    const int answer = is_same ? is_same != Py_True : -1;
    Py_DECREF(then);
    Py_XDECREF(now);
    Py_XDECREF(is_same);
    return answer;
}

bool contents_find_baseline(Entry *entry, Trash *trash) {
    PyObject *baseline = PyObject_CallFunctionObjArgs(hooks.find_baseline, entry->object,
                                                      entry->class, entry->snapshot.at[1], NULL);
    trash_add(trash, entry->unstored);
    entry->unstored = baseline && PyList_Check(baseline) ? Py_NewRef(baseline) : NULL;
    Py_XDECREF(baseline);
    return baseline != NULL;
}

/* The swap takes no memory, and leaves no moment at which the list is half filled. */
static bool replace_list(PyListObject *list, const Items *items, Trash *trash) {
    PyListObject *other = (PyListObject *)PyList_New((Py_ssize_t)items->count);
    if (!other)
        return false;
    for (size_t i = 0; i < items->count; i++)
        other->ob_item[i] = Py_NewRef(items->at[i]);
    const bool ok = list->allocated >= 0 || hooks_raise("ERROR", "a stored list is being sorted");
    if (ok) {
        const PyListObject old = *list;
        list->ob_item = other->ob_item;
        list->allocated = other->allocated;
        Py_SET_SIZE(list, Py_SIZE(other));
        other->ob_item = old.ob_item;
        other->allocated = old.allocated;
        Py_SET_SIZE(other, old.ob_base.ob_size);
    }
    if (Py_SIZE(other) == 0)
        Py_DECREF(other);
    else
        trash_add(trash, (PyObject *)other);
    return ok;
}

static bool replace_members(const Entry *entry, const Items *items) {
    bool ok = true;
    if (entry->kind == KIND_DICT)
        PyDict_Clear(entry->object);
    else
        PySet_Clear(entry->object);
    for (size_t i = 0; ok && i < items->count; i += entry->kind == KIND_DICT ? 2 : 1)
        ok = entry->object && (entry->kind == KIND_DICT
                                   ? PyDict_SetItem(entry->object, items->at[i], items->at[i + 1])
                                   : PySet_Add(entry->object, items->at[i])) == 0;
    return ok;
}

bool contents_replace(const Entry *entry, const Items *items, Trash *trash) {
    Items old = {0};
    if (entry->kind == KIND_LIST)
        return replace_list((PyListObject *)entry->object, items, trash);
    const bool ok =
        contents_gather(entry->object, entry->kind, entry->class, &old) &&
        (entry->kind == KIND_INSTANCE ? attributes_replace(entry->object, entry->class, &old, items)
                                      : replace_members(entry, items));
    items_discard(&old, trash);
    return ok;
}
