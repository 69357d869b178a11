#include "bindings/python/refresh.h"

#include "bindings/python/attributes.h"
#include "bindings/python/contents.h"
#include "bindings/python/load.h"
#include "bindings/python/release.h"
#include "bindings/python/shapes.h"
#include "bindings/python/shell.h"

/* Members are hashed by what they hold, and a conversion reads its state, so these come in turn. */
typedef enum { TURN_OF_HOLDERS, TURN_OF_HASHED, TURN_OF_CONVERTED, TURNS } Turn;

static Turn turn_of(const Entry *entry) {
    return entry->kind == KIND_CONVERTED                         ? TURN_OF_CONVERTED
           : entry->kind == KIND_DICT || entry->kind == KIND_SET ? TURN_OF_HASHED
                                                                 : TURN_OF_HOLDERS;
}

static bool is_mutable(const Entry *entry) {
    return entry->object && entry->state == STATE_KNOWN && !kind_is_frozen(entry->kind);
}

static bool set_class(PyObject *object, PyObject *class) {
    PyObject *name = PyUnicode_FromString("__class__");
    const bool ok =
        name && (Py_TYPE(object) == class_type(class) ||
                 PyObject_GenericSetAttr(object, name, class_get(class, CLASS_TYPE)) == 0);
    Py_XDECREF(name);
    return ok;
}

void refresh_disown(Store *store, size_t first_entry, Py_ssize_t first_draft) {
    for (size_t i = first_entry; i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        if (entry->is_adopted && entry->met_in == store->transaction)
            entries_forget(&store->entries, entry, &store->trash);
    }
    for (Py_ssize_t i = first_draft; store->drafts && i < PyList_GET_SIZE(store->drafts); i++) {
        PyObject *draft = PyList_GET_ITEM(store->drafts, i);
        Shell *shell = (Shell *)PyTuple_GET_ITEM(draft, 0);
        trash_add(&store->trash, shell->store);
        trash_add(&store->trash, shell->local);
        shell->store = NULL;
        shell->local = Py_NewRef(PyTuple_GET_ITEM(draft, 1));
        if (array_push(&store->trash, draft))
            Py_INCREF(draft);
    }
    if (store->drafts)
        PyList_SetSlice(store->drafts, first_draft, PY_SSIZE_T_MAX, NULL);
}

static bool restore(Store *store, Entry *entry) {
    if (entry->state == STATE_EMPTY)
        return attributes_shed(entry->object, entry->class, &store->trash);
    entry->is_stale |= entry->kind == KIND_CONVERTED || entry->is_owed;
    if (entry->kind == KIND_CONVERTED)
        return true;
    for (Py_ssize_t i = 0; entry->unstored && i < PyList_GET_SIZE(entry->unstored); i++) {
        PyObject *empty = PyList_GET_ITEM(entry->unstored, i);
        const Entry as_entry = {empty, .kind = PyList_Check(empty)   ? KIND_LIST
                                               : PyDict_Check(empty) ? KIND_DICT
                                                                     : KIND_SET};
        if (!contents_replace(&as_entry, &(Items){0}, &store->trash))
            return false;
    }
    if ((entry->kind == KIND_INSTANCE && !set_class(entry->object, entry->class)) ||
        !contents_replace(entry, &entry->snapshot, &store->trash))
        return false;
    if (entry->kind != KIND_SET)
        return true;
    Items members; /* in their new order */
    if (!contents_gather(entry->object, KIND_SET, NULL, &members))
        return false;
    items_discard(&entry->snapshot, &store->trash);
    entry->snapshot = members;
    return true;
}

static bool restore_changed(Store *store) {
    EntryList changed = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        contents_prefetch(&store->entries, i);
        if (!entry->object)
            continue;
        release_notice(store, entry);
        const int has_changed = entry->is_owed ? 1 : contents_have_changed(&store->entries, entry);
        if (has_changed < 0 && PyErr_ExceptionMatches(PyExc_Exception))
            PyErr_Clear();
        ok = !has_changed ||
             (!PyErr_Occurred() && (array_push(&changed, entry) || hooks_raise_memory()));
    }
    for (Turn turn = 0; turn < TURNS; turn++)
        for (size_t i = 0; ok && i < changed.count; i++)
            if (changed.items[i]->object && turn_of(changed.items[i]) == turn)
                ok = restore(store, changed.items[i]);
    array_free(&changed);
    return ok;
}

/* The stale handler names inner nodes and states, and not the objects that they are part of. */
static void mark_stale(Store *store, bool has_undone_changes) {
    const News news = store->news;
    const bool has_unknown = news.has_unknown && (store->is_served || store->is_read_only);
    store->news = (News){0};
    for (size_t i = 0; (news.has_any || has_undone_changes) && i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        entry->is_stale |= news.has_all || entry->kind == KIND_CONVERTED ||
                           (has_unknown && !entry->is_flat && is_mutable(entry)) ||
                           (has_undone_changes && (entry->met_in == store->transaction ||
                                                   entry->saved_in == store->transaction));
    }
}

/* Tuples cannot be changed in place, so what holds one gets a new one. */
static void doubt_all(Store *store, bool forgets_frozen, size_t first_fresh) {
    for (size_t i = 0; i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        entry->is_stale = i < first_fresh || entry->kind != KIND_CONVERTED;
        if (forgets_frozen && kind_is_frozen(entry->kind) && entry->state == STATE_KNOWN)
            entries_forget(&store->entries, entry, &store->trash);
    }
}

static bool still_fits(Entry *entry, Shape shape) {
    if (entry->kind == KIND_LAZY_LIST || entry->kind == KIND_LAZY_DICT)
        return shape.kind == entry->kind ||
               shape.kind == (entry->kind == KIND_LAZY_LIST ? KIND_LIST : KIND_DICT);
    if (shape.kind != entry->kind)
        return false;
    if (shape.kind != KIND_INSTANCE ||
        PyObject_RichCompareBool(class_get(shape.class, CLASS_TAG),
                                 class_get(entry->class, CLASS_TAG), Py_EQ) > 0)
        return true;
    if (entry->state != STATE_KNOWN || !set_class(entry->object, shape.class)) {
        PyErr_Clear();
        return false;
    }
    entry->class = shape.class;
    return true;
}

/* Forgets an object that is gone, or has become another kind. One that the principal may not read
 * stays as it is. */
static bool verify(Store *store, Entry *entry, bool *has_replaced) {
    Shape shape;
    if (tsp_isImmediate(entry->word))
        return true;
    const bool exists = tsp_exists(store->s, entry->word);
    const bool has_shape = exists && entry->kind != KIND_OPAQUE && entry->state != STATE_NEW &&
                           shape_of(store, entry->word, tsp_typeOf(store->s, entry->word), &shape);
    if (!PyErr_Occurred() && store_is_denied(store))
        entry->is_stale = false;
    if (!store_is_well(store) || PyErr_Occurred())
        return false;
    const bool is_replaced = has_shape && !still_fits(entry, shape);
    if (!exists || is_replaced)
        entries_forget(&store->entries, entry, &store->trash);
    *has_replaced |= is_replaced;
    return true;
}

static bool renew_converted(Store *store, Entry *entry, bool *has_replaced) {
    tsp_Tagged word;
    if (!tsp_mapGet(store->s, entry->word, tsp_stringKey(CONVERTED_KEY), &word))
        word = tsp_null();
    PyObject *state = store_is_well(store) ? load_whole(store, word, false) : NULL;
    PyObject *is_done = state ? PyObject_CallFunctionObjArgs(hooks.overwrite, entry->object,
                                                             entry->class, state, NULL)
                              : NULL;
    if (is_done == Py_True && entry->object) {
        trash_add(&store->trash, entry->snapshot.at[1]);
        entry->snapshot.at[1] = Py_NewRef(state);
        contents_find_baseline(entry, &store->trash);
    } else if (is_done) {
        entries_forget(&store->entries, entry, &store->trash);
        *has_replaced = true;
    }
    trash_add(&store->trash, state);
    Py_XDECREF(is_done);
    return !PyErr_Occurred();
}

/* What was made since a savepoint is left in any state by a rollback to it. */
static bool renew(Store *store, Entry *entry, bool forgives, bool *has_replaced) {
    const bool ok = entry->kind == KIND_CONVERTED ? renew_converted(store, entry, has_replaced)
                                                  : load_entry(store, entry);
    if (!ok && !(forgives && (hooks_has_raised("CORRUPT") || hooks_has_raised("ERROR"))))
        return false;
    if (!ok) {
        PyErr_Clear();
        entries_forget(&store->entries, entry, &store->trash);
    }
    return true;
}

static bool renew_stale(Store *store, bool forgives) {
    const EntryList *all = &store->entries.all;
    const size_t first_fresh = all->count;
    for (bool has_replaced = true, is_first = true; has_replaced; is_first = false) {
        has_replaced = false;
        if (!is_first)
            doubt_all(store, true, first_fresh);
        for (size_t i = 0; i < all->count; i++)
            if (all->items[i]->object && all->items[i]->is_stale &&
                !verify(store, all->items[i], &has_replaced))
                return false;
        for (Turn turn = 0; turn < TURNS && !has_replaced; turn++)
            for (size_t i = 0; i < all->count; i++) {
                Entry *entry = all->items[i];
                if (!entry->is_stale || turn_of(entry) != turn)
                    continue;
                if (is_mutable(entry) && !renew(store, entry, forgives, &has_replaced))
                    return false;
                entry->is_stale = false;
            }
    }
    return true;
}

/* The program reads what it holds with no call, so beside other writers all of it counts as read.
 */
static bool count_as_read(Store *store) {
    for (size_t i = 0; store->is_served && !store->is_read_only && i < store->entries.all.count;
         i++) {
        const Entry *entry = store->entries.all.items[i];
        Reading reading;
        if (!is_mutable(entry))
            continue;
        reading_begin(store, entry->word, &reading);
        reading_end(&reading);
        if (PyErr_Occurred() || (!store_is_denied(store) && !store_is_well(store)))
            return false;
    }
    return true;
}

static void begin_transaction(Store *store) {
    trash_add(&store->trash, store->drafts);
    store->drafts = NULL;
    store->has_changes = store->has_new_objects = false;
    store->transaction++;
}

bool refresh_after_rollback(Store *store) {
    store->rollbacks++;
    if (store->is_behind)
        store->news.has_any = store->news.has_all = true;
    store->is_behind = true;
    memo_clear(&store->names, &store->trash);
    refresh_disown(store, 0, 0);
    mark_stale(store, store->has_changes || store->has_new_objects);
    begin_transaction(store);
    if (!restore_changed(store) || !release_in_passing(store) || !renew_stale(store, false) ||
        !count_as_read(store))
        return false;
    store->is_behind = false;
    return true;
}

static bool holds_any(const Store *store) {
    for (size_t i = 0; i < store->entries.all.count; i++)
        if (is_mutable(store->entries.all.items[i]))
            return true;
    return false;
}

/* Another thread may have changed an object since it was saved. If another writer has too, the
 * next commit must conflict. */
static bool is_torn(Store *store) {
    for (size_t i = 0; i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        if (entry->object && entry->is_stale && contents_have_changed(&store->entries, entry))
            return true;
    }
    return false;
}

/* The objects in hand must show the next snapshot, so with any of those it is taken at once. */
static bool move_on(Store *store) {
    memo_clear(&store->names, &store->trash);
    if (!holds_any(store))
        return true;
    store_let_threads_run(store);
    tsp_rollback(store->s);
    store_stop_threads(store);
    if (!store_is_well(store))
        return false;
    mark_stale(store, false);
    store->spares_changes = true;
    const bool ok = !is_torn(store) && renew_stale(store, false) && count_as_read(store);
    store->spares_changes = false;
    return ok;
}

void refresh_after_commit(Store *store) {
    store->commits++;
    begin_transaction(store);
    if (store->names.objects.count >= MOST_NAMES)
        memo_clear(&store->names, &store->trash);
    const bool is_released = release_in_passing(store);
    if (store->is_served && (!is_released || !move_on(store)))
        store->is_behind = true;
    if (PyErr_Occurred() && PyErr_ExceptionMatches(PyExc_KeyboardInterrupt))
        PyErr_SetInterrupt();
    PyErr_Clear();
}

bool refresh_all(Store *store, bool have_rights_changed) {
    const bool was_behind = store->is_behind;
    store->is_behind = true;
    memo_clear(&store->names, &store->trash);
    map_free(&store->large);
    if (!restore_changed(store) || !release_now(store))
        return false;
    doubt_all(store, have_rights_changed, SIZE_MAX);
    for (size_t i = 0; i < store->entries.all.count; i++)
        store->entries.all.items[i]->saved_in = store->transaction;
    if (!renew_stale(store, !have_rights_changed))
        return false;
    store->is_behind = was_behind;
    return true;
}
