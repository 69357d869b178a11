#include "bindings/python/save.h"

#include "bindings/python/contents.h"
#include "bindings/python/datum.h"
#include "bindings/python/edits.h"
#include "bindings/python/load.h"
#include "bindings/python/release.h"
#include "bindings/python/shell.h"

enum { SAVES_BETWEEN_SIGNALS = 4096, BYTES_OF_ITEM = 32 };

/* From now on the shell asks the store, so that another thread waits rather than change a copy. A
 * rollback gives it back what it held. */
static bool save_shell(Store *store, Entry *entry) {
    Shell *shell = (Shell *)entry->object;
    Items items = {0};
    if (!shell->local ||
        !Py_IS_TYPE(shell->local, entry->kind == KIND_LAZY_LIST ? &PyList_Type : &PyDict_Type))
        return hooks_raise("UNSTORABLE", "a %s was put in two stores, or was never initialized",
                           Py_TYPE(shell)->tp_name);
    PyObject *local = shell->local;
    shell->local = Py_NewRef(Py_None);
    Py_XSETREF(shell->store, Py_NewRef(store));
    shell->word = entry->word;
    shell->has_ended = false;
    PyObject *draft =
        contents_gather(local, entry->kind, NULL, &items) ? PyTuple_Pack(2, shell, local) : NULL;
    const bool is_listed = draft && (store->drafts || (store->drafts = PyList_New(0))) &&
                           PyList_Append(store->drafts, draft) == 0;
    const bool ok = is_listed && edits_apply(store, entry, &items, shape_tag(entry->kind));
    trash_add(&store->trash, draft);
    items_discard(&items, &store->trash);
    entries_drop_snapshot(entry, &store->trash);
    if (ok) {
        entry->state = STATE_SHELL;
        trash_add(&store->trash, local);
    } else {
        Py_CLEAR(shell->store);
        Py_XSETREF(shell->local, local);
    }
    return ok;
}

static bool save(Store *store, Entry *entry) {
    Items items = {0};
    PyObject *class = entry->class;
    if (kind_is_lazy(entry->kind))
        return save_shell(store, entry);
    if (entry->kind == KIND_INSTANCE && Py_TYPE(entry->object) != class_type(class) &&
        !(class = datum_class(entry->object)))
        return false;
    if (class && class_is_converted(class) != (entry->kind == KIND_CONVERTED))
        return hooks_raise("UNSTORABLE", "an instance has been given a class that is converted");
    PyObject *tag = entry->state != STATE_NEW && class == entry->class ? NULL
                    : class                                            ? class_get(class, CLASS_TAG)
                                                                       : shape_tag(entry->kind);
    if (!contents_gather(entry->object, entry->kind, class, &items) ||
        !edits_apply(store, entry, &items, tag)) {
        items_discard(&items, &store->trash);
        return false;
    }
    PyObject *names = entry->names;
    entry->names = NULL;
    store->surveys.bytes += entry->state == STATE_NEW ? BYTES_OF_ITEM * items.count : 0;
    entries_drop_snapshot(entry, &store->trash);
    entry->snapshot = items;
    entry->names = names;
    entry->class = class;
    entry->state = STATE_KNOWN;
    entry->saved_in = store->transaction;
    entry->is_flat = false;
    if (entry->kind == KIND_DICT)
        contents_differ(&store->entries, entry); /* notes its version */
    return true;
}

/* Its class may have been registered since. The tag then takes the place of the poison. */
static bool reconsider(Store *store, Entry *entry) {
    if (PyObject_TypeCheck(entry->object, &shell_type))
        return true;
    PyObject *class = datum_class(entry->object);
    if (!class && hooks_has_raised("UNSTORABLE"))
        PyErr_Clear();
    if (!class)
        return !PyErr_Occurred();
    entries_drop_snapshot(entry, &store->trash);
    entry->class = class;
    entry->kind = class_is_converted(class) ? KIND_CONVERTED : KIND_INSTANCE;
    return save(store, entry);
}

/* A principal who may only read need not store the defaults. */
static bool save_defaults(Store *store, Entry *entry) {
    if (!save(store, entry) && hooks_has_raised("DENIED"))
        PyErr_Clear();
    return !PyErr_Occurred();
}

static bool save_if_changed(Store *store, Entry *entry) {
    if (entry->state == STATE_NEW)
        return entry->kind == KIND_REFUSED ? reconsider(store, entry) : save(store, entry);
    const int has_changed = contents_have_changed(&store->entries, entry);
    if (has_changed <= 0)
        return has_changed == 0 && (!entry->is_owed || save_defaults(store, entry));
    return (entry->state != STATE_EMPTY || load_entry(store, entry)) && save(store, entry);
}

/* Entries that saving adds are met by the same loop, so nothing recurses. */
bool save_from(Store *store, size_t first_entry) {
    for (size_t i = first_entry; i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        contents_prefetch(&store->entries, i);
        if (!entry->object)
            continue;
        release_notice(store, entry);
        if (!save_if_changed(store, entry) ||
            (i % SAVES_BETWEEN_SIGNALS == SAVES_BETWEEN_SIGNALS - 1 && PyErr_CheckSignals() < 0))
            return false;
    }
    return true;
}

int save_is_needed(Store *store) {
    int is_needed = store->has_changes;
    for (size_t i = 0; !is_needed && i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        contents_prefetch(&store->entries, i);
        is_needed = entry->object ? contents_have_changed(&store->entries, entry) : 0;
    }
    return is_needed;
}
