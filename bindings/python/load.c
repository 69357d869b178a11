#include "bindings/python/load.h"

#include "bindings/python/attributes.h"
#include "bindings/python/contents.h"
#include "bindings/python/decode.h"

enum { BYTES_OF_ITEM = 32 };

/* What an object is to hold. */
typedef struct {
    Items items;
    PyObject *names, *empties;
    bool has_defaults, is_owed, is_flat;
} Filling;

typedef struct {
    Load load;
    size_t entries_before, filled_before, bytes_before;
} Attempt;

static void discard(Store *store, Filling *filling) {
    items_discard(&filling->items, &store->trash);
    trash_add(&store->trash, filling->names);
    trash_add(&store->trash, filling->empties);
    *filling = (Filling){0};
}

static bool note_name(Filling *filling, PyObject *key, PyObject *name) {
    PyObject *address = PyLong_FromVoidPtr(key);
    const bool ok = address && (filling->names || (filling->names = PyDict_New())) &&
                    PyDict_SetItem(filling->names, address, name) == 0;
    Py_XDECREF(address);
    return ok;
}

/* Other languages may tell keys apart that are equal here, as Lua does true and 1. With
 * `hides_keys`, all but strings and integers are opaque. */
static bool add_key(Load *load, const Entry *entry, tsp_Tagged word, bool hides_keys,
                    Filling *filling) {
    PyObject *name = NULL, *key = decode_key(load, word, entry->kind == KIND_INSTANCE, &name);
    if (key && hides_keys && (name || !(PyUnicode_CheckExact(key) || PyLong_CheckExact(key)))) {
        trash_add(&load->store->trash, key);
        key = decode_opaque(load->store, word);
        Py_CLEAR(name);
    }
    if (key && entry->kind == KIND_INSTANCE && PyUnicode_CheckExact(key))
        PyUnicode_InternInPlace(&key);
    const bool ok = items_add(&filling->items, key) && (!name || note_name(filling, key, name));
    Py_XDECREF(name);
    return ok;
}

static bool is_empty_container(PyObject *object) {
    return (PyList_CheckExact(object) || PyDict_CheckExact(object) || PySet_CheckExact(object)) &&
           PyObject_Length(object) == 0;
}

static bool add_default(Store *store, PyObject *field, Filling *filling) {
    PyObject *name = PyTuple_GET_ITEM(field, 0), *factory = PyTuple_GET_ITEM(field, 2);
    for (size_t i = 0; i < filling->items.count; i += 2)
        if (filling->items.at[i] == name)
            return true;
    PyObject *value =
        factory == Py_None ? Py_NewRef(PyTuple_GET_ITEM(field, 1)) : PyObject_CallNoArgs(factory);
    if (!value)
        return false;
    items_add(&filling->items, Py_NewRef(name));
    items_add(&filling->items, value);
    filling->has_defaults = true;
    if (!is_empty_container(value)) {
        filling->is_owed |= factory != Py_None && !store->is_read_only;
        return true;
    }
    return (filling->empties || (filling->empties = PyList_New(0))) &&
           PyList_Append(filling->empties, value) == 0;
}

static bool is_flat(tsp_Store s, tsp_OID oid, const tsp_Tagged *words, size_t count) {
    return tsp_nSlots(s, oid) == count &&
           (count == 0 || (tsp_getWord(s, oid, 0) == *words &&
                           tsp_getWord(s, oid, count - 1) == words[count - 1]));
}

static bool read_filling(Load *load, const Entry *entry, bool hides_keys, Filling *filling) {
    Store *store = load->store;
    PyObject *defaults = entry->class ? class_get(entry->class, CLASS_DEFAULTS) : NULL;
    const size_t default_count = defaults ? (size_t)PyTuple_GET_SIZE(defaults) : 0;
    Reading reading;
    bool ok = reading_begin(store, entry->word, &reading) &&
              items_make_room(&filling->items, reading.count + 2 * default_count);
    const tsp_Tagged *words = reading_words(&reading);
    filling->is_flat = ok && is_flat(store->s, entry->word, words, reading.count);
    for (size_t i = 0; ok && i < reading.count; i++)
        if (entry->kind != KIND_LIST && i % 2 == 0)
            ok = add_key(load, entry, words[i], hides_keys, filling);
        else if (entry->kind != KIND_SET)
            ok = items_add(&filling->items, decode_value(load, words[i], entry->is_weighed));
    for (size_t i = 0; ok && i < default_count; i++)
        ok = add_default(store, PyTuple_GET_ITEM(defaults, (Py_ssize_t)i), filling);
    load->values += entry->kind == KIND_LIST ? reading.count : reading.count / 2;
    store->surveys.bytes += BYTES_OF_ITEM * reading.count;
    reading_end(&reading);
    return store_is_well(store) && ok;
}

static void reveal(Store *store, const Entry *entry) {
    PyTypeObject *type = Py_TYPE(entry->object);
    Py_SET_TYPE(entry->object, (PyTypeObject *)Py_NewRef(class_type(entry->class)));
    trash_add(&store->trash, (PyObject *)type);
}

/* What a ghost was given behind its class's back comes on top, as a change. */
static bool put_back(Store *store, const Entry *entry, const Items *given) {
    Items both;
    if (!items_make_room(&both, entry->snapshot.count + given->count))
        return false;
    for (size_t i = 0; i < entry->snapshot.count; i++)
        items_add(&both, Py_NewRef(entry->snapshot.at[i]));
    for (size_t i = 0; i < given->count; i++)
        items_add(&both, Py_NewRef(given->at[i]));
    const bool ok = contents_replace(entry, &both, &store->trash);
    items_discard(&both, &store->trash);
    return ok;
}

static bool is_gone(void) {
    return hooks_raise("ERROR", "the object is no longer in the store");
}

static bool install(Store *store, Entry *entry, Filling *filling) {
    Items given = {0}, snapshot = {0};
    if (!entry->object)
        return is_gone();
    const bool is_ghost = entry->kind == KIND_INSTANCE && entry->state == STATE_EMPTY;

    bool ok = (!is_ghost || !attributes_exist(entry->object) ||
               attributes_gather(entry->object, entry->class, &given)) &&
              (entry->state != STATE_EMPTY || array_push(&store->filled, entry) ||
               hooks_raise_memory()) &&
              contents_replace(entry, &filling->items, &store->trash) &&
              (entry->object || is_gone());
    const bool is_as_read =
        ok && (entry->kind == KIND_INSTANCE
                   ? attributes_match(entry->object, entry->class, &filling->items)
                   : entry->kind != KIND_SET);
    ok = ok && (is_as_read || contents_gather(entry->object, entry->kind, entry->class, &snapshot));
    if (ok) {
        entries_drop_snapshot(entry, &store->trash);
        entry->snapshot = is_as_read ? filling->items : snapshot;
        entry->names = filling->names;
        entry->unstored = filling->empties;
        entry->has_defaults = filling->has_defaults;
        entry->is_owed = filling->is_owed;
        entry->is_flat = filling->is_flat;
        entry->state = STATE_KNOWN;
        entry->is_stale = entry->is_weighed = false;
        *filling = (Filling){.items = is_as_read ? (Items){0} : filling->items};
        ok = given.count == 0 || put_back(store, entry, &given);
        if (is_ghost)
            reveal(store, entry);
    }
    items_discard(&given, &store->trash);
    return ok;
}

static bool has_lost_keys(const Entry *entry, size_t items) {
    return entry->kind == KIND_DICT  ? 2 * (size_t)PyDict_GET_SIZE(entry->object) < items
           : entry->kind == KIND_SET ? (size_t)PySet_GET_SIZE(entry->object) < items
                                     : false;
}

static bool fill_once(Load *load, Entry *entry, bool is_in_hand, bool hides_keys, bool *is_done) {
    Store *store = load->store;
    const size_t postponed = load->postponed;
    const bool was_empty = entry->state == STATE_EMPTY;
    Filling filling = {0};
    bool ok = read_filling(load, entry, hides_keys, &filling);
    const size_t count = filling.items.count;
    const bool must_wait =
        ok && (entry->kind == KIND_DICT || entry->kind == KIND_SET) &&
        decode_must_wait(store, &filling.items, entry->kind == KIND_DICT ? 2 : 1);
    load->postponed += must_wait;
    const bool is_unfinished = load->postponed != postponed;
    ok = ok && (!is_in_hand || load->drain(load, 0));
    const bool is_overtaken = was_empty && entry->state == STATE_KNOWN && !entry->is_stale;
    /* Another thread may have changed it just now. */
    const bool is_spared = !was_empty && store->spares_changes && entry->object &&
                           contents_differ(&store->entries, entry);
    const bool installs = !must_wait && !is_overtaken && !is_spared;
    store->is_behind |= is_spared;
    ok = ok && (!installs || install(store, entry, &filling));
    discard(store, &filling);
    *is_done = !ok || !installs || !has_lost_keys(entry, count);
    if (!ok || !is_unfinished)
        return ok;
    entry->is_stale = true;
    return array_push(&store->unfinished, entry) || hooks_raise_memory();
}

/* Other threads can see an object that is in hand, so with `is_in_hand` what it is to hold is
 * filled first; unless that is what needs it. */
static bool fill(Load *load, Entry *entry, bool is_in_hand) {
    const bool was_filling = entry->is_filling;
    bool is_done;
    entry->is_filling = true;
    const bool ok = fill_once(load, entry, is_in_hand && !was_filling, false, &is_done) &&
                    (is_done || fill_once(load, entry, is_in_hand && !was_filling, true, &is_done));
    entry->is_filling = was_filling;
    return ok;
}

static bool drain(Load *load, size_t length) {
    bool ok = true;
    while (ok && load->containers.count > length) {
        Entry *entry = load->containers.items[--load->containers.count];
        ok = !entry->object || entry->state != STATE_EMPTY || entry->is_filling ||
             fill(load, entry, false);
    }
    return ok;
}

/* Whatever had to wait, or got a placeholder, can now have the objects themselves. */
static bool finish_cycles(Load *load) {
    Store *store = load->store;
    bool ok = true;
    for (size_t i = 0; ok && i < store->unfinished.count; i++) {
        Entry *entry = store->unfinished.items[i];
        ok = !entry->object || !entry->is_stale || fill(load, entry, true);
    }
    return ok;
}

static void undo(Store *store, const Attempt *attempt) {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    for (size_t i = attempt->filled_before; i < store->filled.count; i++) {
        Entry *entry = store->filled.items[i];
        if (!entry->object)
            continue;
        if (entry->kind == KIND_INSTANCE)
            attributes_shed(entry->object, entry->class, &store->trash);
        entries_drop_snapshot(entry, &store->trash);
        entry->state = STATE_EMPTY;
    }
    for (size_t i = attempt->entries_before; i < store->entries.all.count; i++)
        if (!store->entries.all.items[i]->is_adopted)
            entries_forget(&store->entries, store->entries.all.items[i], &store->trash);
    PyErr_Restore(type, value, traceback);
}

/* A ghost's type() is not its class, so a small graph is loaded whole. Not on a server, where it
 * would count as read. An instance that fails to load can fail again when it is used. */
static bool fill_instances(Load *load) {
    Store *store = load->store;
    for (size_t i = 0; (!store->is_served || load->wakes_all) && i < load->instances.count; i++) {
        Entry *entry = load->instances.items[i];
        const Attempt part = {.entries_before = store->entries.all.count, store->filled.count};
        if (!entry->object || entry->state != STATE_EMPTY ||
            (!load->wakes_all && map_get(&store->sprawling, (uintptr_t)entry->class)))
            continue;
        if (!load->wakes_all && load->values > MOST_LOADED_VALUES / 2) {
            map_put(&store->sprawling, (uintptr_t)entry->class, true);
        } else if (!fill(load, entry, false) || !drain(load, 0)) {
            if (!PyErr_ExceptionMatches(PyExc_Exception))
                return false;
            PyErr_Clear();
            undo(store, &part);
            load->containers.count = 0;
        }
    }
    return true;
}

static Attempt begin(Store *store) {
    store->loads++;
    return (Attempt){{.store = store, .drain = drain},
                     store->entries.all.count,
                     store->filled.count,
                     store->surveys.bytes};
}

static bool end(Attempt *attempt, bool ok) {
    Load *load = &attempt->load;
    Store *store = load->store;
    ok =
        ok && drain(load, 0) && (store->loads > 1 || (fill_instances(load) && finish_cycles(load)));
    if (!ok)
        undo(store, attempt);
    store->surveys.largest_load =
        max64(store->surveys.largest_load, store->surveys.bytes - attempt->bytes_before);
    if (--store->loads == 0)
        store->filled.count = store->unfinished.count = 0;
    array_free(&load->containers);
    array_free(&load->instances);
    return ok;
}

static PyObject *end_with(Attempt *attempt, PyObject *object) {
    if (end(attempt, object != NULL))
        return object;
    trash_add(&attempt->load.store->trash, object);
    return NULL;
}

/* The instance that was asked for is about to be used. */
PyObject *load_value(Store *store, tsp_Tagged word) {
    Attempt attempt = begin(store);
    PyObject *object = decode_value(&attempt.load, word, false);
    Entry *entry = object && tsp_isOID(word) ? entries_of_word(&store->entries, word) : NULL;
    if (entry && entry->object == object && entry->kind == KIND_INSTANCE &&
        entry->state == STATE_EMPTY && !fill(&attempt.load, entry, true)) {
        Py_DECREF(object);
        object = NULL;
    }
    return end_with(&attempt, object);
}

PyObject *load_whole(Store *store, tsp_Tagged word, bool wakes_all) {
    Attempt attempt = begin(store);
    attempt.load.wholes = 1;
    attempt.load.wakes_all = wakes_all;
    return end_with(&attempt, decode_value(&attempt.load, word, false));
}

PyObject *load_key(Store *store, tsp_Tagged word) {
    Attempt attempt = begin(store);
    PyObject *name, *key = decode_key(&attempt.load, word, false, &name);
    return end_with(&attempt, name ? Py_BuildValue("NN", name, key) : key);
}

bool load_entry(Store *store, Entry *entry) {
    const bool is_in_hand = entry->state == STATE_KNOWN;
    Attempt attempt = begin(store);
    const bool ok = end(&attempt, fill(&attempt.load, entry, true));
    entry->is_stale |= !ok && is_in_hand;
    return ok;
}
