#include "bindings/python/edits.h"

#include "bindings/python/datum.h"

enum { FEW_CHANGES = 8, FEW_WORDS = 64 };

typedef struct {
    Store *store;
    Entry *entry;
    const Items *old, *new;
    Data removed;    /* keys */
    Data changed;    /* keys or indexes, each with its value */
    Data added;      /* items */
    size_t popped;   /* elements */
    PyObject *names; /* of the added keys, as in the entry */
    PyObject *tag;
    tsp_Tagged *words; /* room for the added */
    bool has_identity_key;
} Edits;

static Datum *extend(Data *data) {
    return array_reserve(data, 1) ? &data->items[data->count++] : (void *)PyErr_NoMemory();
}

static bool note_value(Edits *e, Data *data, PyObject *value) {
    Datum *datum = extend(data);
    return datum && datum_of_value(e->store, e->entry->word, value, datum);
}

static bool note_word(Data *data, tsp_Tagged word) {
    return array_push(data, (Datum){.word = word}) || hooks_raise_memory();
}

/* Takes the reference to `name`. */
static bool put_name(PyObject **names, PyObject *address, PyObject *name) {
    const bool ok =
        name && (*names || (*names = PyDict_New())) && PyDict_SetItem(*names, address, name) == 0;
    Py_XDECREF(name);
    return ok;
}

/* Borrowed. A key keeps the name that it has; the names of some are random. */
static PyObject *name_of(Edits *e, PyObject *key, bool is_added) {
    PyObject *address = PyLong_FromVoidPtr(key);
    PyObject *name = address && e->entry->names ? PyDict_GetItem(e->entry->names, address) : NULL;
    if (address && (is_added || !name)) {
        name = name ? Py_NewRef(name) : PyObject_CallOneArg(hooks.name_key, key);
        name = put_name(&e->names, address, name) ? name : NULL;
    }
    Py_XDECREF(address);
    return name;
}

static bool note_key(Edits *e, Data *data, PyObject *key, bool is_added) {
    Datum *datum = extend(data);
    const bool may_be_named = e->entry->names && !PyUnicode_CheckExact(key);
    PyObject *address = datum && may_be_named ? PyLong_FromVoidPtr(key) : NULL;
    const bool is_named = address && PyDict_GetItem(e->entry->names, address);
    Py_XDECREF(address);
    const int is_plain = !datum || (may_be_named && !address) ? -1
                         : is_named                           ? 0
                                    : datum_of_plain_key(e->store, key, datum);
    e->has_identity_key |= is_plain > 0 && datum->kind == DATUM_IDENTITY;
    if (is_plain)
        return is_plain > 0;
    PyObject *name = name_of(e, key, is_added);
    if (name == key)
        *datum = (Datum){DATUM_STRING, .source = key};
    return name == key || (name && datum_of_named_key(e->store, e->entry->word, name,
                                                      is_added ? key : NULL, datum));
}

/* After a sort, or a change at the front, the strings need not be stored again. */
static bool find_old_words(const Edits *e, Map *words) {
    Reading reading;
    bool ok = reading_begin(e->store, e->entry->word, &reading);
    for (size_t i = 0; ok && reading.count == e->old->count && i < reading.count; i++)
        if (tsp_isOID(reading_words(&reading)[i]) && !PyObject_IS_GC(e->old->at[i]))
            ok = map_put(words, (uintptr_t)e->old->at[i], reading_words(&reading)[i]) ||
                 hooks_raise_memory();
    reading_end(&reading);
    return store_is_well(e->store) && ok;
}

static bool compare_sequences(Edits *e) {
    const size_t common = min64(e->old->count, e->new->count);
    size_t changes = 0;
    Map words = {0};
    for (size_t i = 0; i < common; i++)
        changes += e->old->at[i] != e->new->at[i];
    bool ok = changes <= FEW_CHANGES + common / FEW_WORDS || find_old_words(e, &words);
    for (size_t i = 0; ok && i < e->new->count; i++) {
        Data *data = i < common ? &e->changed : &e->added;
        if (i < common && e->old->at[i] == e->new->at[i])
            continue;
        const tsp_Tagged known = map_get(&words, (uintptr_t)e->new->at[i]);
        ok = (i >= common || note_word(data, i)) &&
             (known ? note_word(data, known) : note_value(e, data, e->new->at[i]));
    }
    e->popped = e->old->count - common;
    map_free(&words);
    return ok;
}

/* A key that has stayed comes before all that were added, so one pass keeps the order. */
static bool compare_pairs(Edits *e) {
    PyObject **old = e->old->at, **new = e->new->at;
    size_t j = 0;
    bool ok = true;
    for (size_t i = 0; ok && i < e->old->count; i += 2) {
        if (j == e->new->count || old[i] != new[j]) {
            ok = note_key(e, &e->removed, old[i], false);
            continue;
        }
        if (old[i + 1] != new[j + 1] || e->entry->has_defaults)
            ok = note_key(e, &e->changed, old[i], false) && note_value(e, &e->changed, new[j + 1]);
        j += 2;
    }
    for (; ok && j < e->new->count; j += 2)
        ok = note_key(e, &e->added, new[j], true) && note_value(e, &e->added, new[j + 1]);
    return ok;
}

static bool compare_sets(Edits *e) {
    Map unmatched = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < e->old->count; i++)
        ok = map_put(&unmatched, (uintptr_t)e->old->at[i], true) || hooks_raise_memory();
    for (size_t i = 0; ok && i < e->new->count; i++)
        if (map_get(&unmatched, (uintptr_t)e->new->at[i]))
            map_put(&unmatched, (uintptr_t)e->new->at[i], 0);
        else
            ok = note_key(e, &e->added, e->new->at[i], true) &&
                 note_word(&e->added, tsp_boolean(tsp_TRUE));
    for (size_t i = 0; ok && i < e->old->count; i++)
        if (map_get(&unmatched, (uintptr_t)e->old->at[i]))
            ok = note_key(e, &e->removed, e->old->at[i], false);
    map_free(&unmatched);
    return ok;
}

bool edits_remove_key(Store *store, tsp_OID map, tsp_Key key) {
    if (store->poison && tsp_mapGet(store->s, map, key, NULL))
        tsp_mapPut(store->s, map, key, tsp_null());
    return tsp_mapRemove(store->s, map, key);
}

static void change_pairs(Edits *e) {
    tsp_Store s = e->store->s;
    const tsp_OID map = e->entry->word;
    for (size_t i = 0; i < e->removed.count && !tsp_lastError(s); i++)
        edits_remove_key(e->store, map, datum_key(s, &e->removed.items[i]));
    for (size_t i = 0; i < e->changed.count && !tsp_lastError(s); i += 2)
        tsp_mapPut(s, map, datum_key(s, &e->changed.items[i]),
                   datum_store(e->store, &e->changed.items[i + 1]));
    for (size_t i = 0; e->has_identity_key && i < e->added.count && !tsp_lastError(s); i += 2)
        tsp_mapPut(s, map, datum_store_key(e->store, &e->added.items[i]),
                   datum_store(e->store, &e->added.items[i + 1]));
    if (e->has_identity_key)
        e->added.count = 0;
}

static void change_elements(const Edits *e) {
    tsp_Store s = e->store->s;
    for (size_t i = 0; i < e->popped && !tsp_lastError(s); i++)
        tsp_listPop(s, e->entry->word);
    for (size_t i = 0; i < e->changed.count && !tsp_lastError(s); i += 2)
        tsp_listSet(s, e->entry->word, e->changed.items[i].word,
                    datum_store(e->store, &e->changed.items[i + 1]));
}

/* Two keys may have got one name, or another language's key may be out of reach. */
static void check_count(const Edits *e) {
    tsp_Store s = e->store->s;
    const Kind kind = e->entry->kind;
    if ((kind == KIND_DICT || kind == KIND_LAZY_DICT || kind_is_set(kind)) &&
        tsp_mapCount(s, e->entry->word) != e->new->count / (kind_is_set(kind) ? 1 : 2))
        tsp_fail(s, tsp_Failure_UNSUPPORTED,
                 "a dict or set has keys that Python and the store tell apart differently");
}

static void change(tsp_Store s, void *context) {
    Edits *e = context;
    const Entry *entry = e->entry;
    if (e->tag)
        tsp_setMeta(s, entry->word, datum_store(e->store, &(Datum){DATUM_TAG, .source = e->tag}));
    if (kind_is_sequence(entry->kind))
        change_elements(e);
    else
        change_pairs(e);
    for (size_t i = 0; i < e->added.count; i++)
        e->words[i] = datum_store(e->store, &e->added.items[i]);
    if (e->added.count > 0)
        tsp_addItems(s, entry->word, e->words, e->added.count);
    if (entry->state != STATE_NEW || e->names)
        check_count(e);
    if (kind_is_frozen(entry->kind) && !e->store->is_guarded) /* a grant replaces its strings */
        tsp_setImmutable(s, entry->word);
}

/* An address that is out of the snapshot may come to be another key's. */
static bool update_names(Edits *e) {
    Entry *entry = e->entry;
    const size_t stride = kind_is_set(entry->kind) ? 1 : 2;
    bool ok = true;
    for (size_t i = 0; ok && entry->names && e->removed.count > 0 && i < e->new->count;
         i += stride) {
        PyObject *address = PyLong_FromVoidPtr(e->new->at[i]);
        PyObject *name = address ? PyDict_GetItem(entry->names, address) : NULL;
        ok = address && (!name || put_name(&e->names, address, Py_NewRef(name)));
        Py_XDECREF(address);
    }
    if (ok && entry->names && e->removed.count == 0)
        return !e->names || PyDict_Update(entry->names, e->names) == 0;
    if (ok)
        Py_XSETREF(entry->names, Py_XNewRef(e->names));
    return ok;
}

bool edits_apply(Store *store, Entry *entry, const Items *items, PyObject *tag) {
    tsp_Tagged few[FEW_WORDS];
    Edits e = {store, entry, &entry->snapshot, items, .tag = tag, .words = few};
    const size_t most = kind_is_set(entry->kind) ? 2 * items->count : items->count;
    bool ok =
        (entry->state != STATE_NEW || array_reserve(&e.added, most) || hooks_raise_memory()) &&
        (kind_is_sequence(entry->kind) ? compare_sequences(&e)
         : kind_is_set(entry->kind)    ? compare_sets(&e)
                                       : compare_pairs(&e));
    if (ok && e.added.count > FEW_WORDS && !(e.words = PyMem_New(tsp_Tagged, e.added.count)))
        ok = hooks_raise_memory();
    const bool is_change = tag || e.removed.count || e.changed.count || e.added.count || e.popped;
    ok = ok && (!is_change || store_change(store, entry->word, change, &e));
    store->has_changes |= ok && is_change && entry->state != STATE_NEW;
    if (ok && !update_names(&e)) {
        ok = false;
        entry->is_stale = store->is_behind = true;
    }
    if (e.words != few)
        PyMem_Free(e.words);
    array_free(&e.removed);
    array_free(&e.changed);
    array_free(&e.added);
    Py_XDECREF(e.names);
    return ok;
}
