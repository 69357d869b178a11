/* The search may have to read the whole store, so it first follows what is in memory. */
#include "bindings/python/paths.h"

#include "bindings/python/load.h"
#include "bindings/python/shapes.h"

typedef struct {
    Store *store;
    Map holders; /* the start is its own */
    Queue in_memory, others;
    Entry *found;
} Search;

static Entry *any_refused(const Store *store) {
    for (size_t i = 0; store->poison && i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        if (entry->object && entry->kind == KIND_REFUSED)
            return entry;
    }
    return NULL;
}

bool paths_may_refuse(const Store *store) {
    return any_refused(store);
}

static bool meet(Search *search, tsp_Tagged word, tsp_OID holder) {
    if (tsp_isImmediate(word) || map_get(&search->holders, word))
        return true;
    Entry *entry = entries_of_word(&search->store->entries, word);
    if (entry && entry->kind == KIND_REFUSED && !search->found)
        search->found = entry;
    return (map_put(&search->holders, word, holder) &&
            queue_push(entry ? &search->in_memory : &search->others, word)) ||
           hooks_raise_memory();
}

static bool look_in(Search *search, tsp_OID oid) {
    Store *store = search->store;
    const tsp_Type type = tsp_typeOf(store->s, oid);
    Reading reading = {NULL};
    bool ok = true;
    if (type == tsp_Type_ATOM)
        ok = meet(search, tsp_getMeta(store->s, oid), oid);
    else if (type == tsp_Type_LIST || type == tsp_Type_MAP || type == tsp_Type_TABLE)
        reading_begin(store, oid, &reading);
    for (size_t i = 0; ok && i < reading.count && !search->found; i++)
        ok = meet(search, reading_words(&reading)[i], oid);
    reading_end(&reading);
    return ok && !PyErr_Occurred() && (store_is_denied(store) || store_is_well(store)) &&
           PyErr_CheckSignals() == 0;
}

/* A pair of a word for how `held` is in `holder`, and its key or index. */
static PyObject *step_to(Store *store, tsp_OID holder, tsp_Tagged held) {
    Shape shape;
    Reading reading = {NULL};
    PyObject *step = NULL;
    size_t i = 0;
    if (shape_of(store, holder, tsp_typeOf(store->s, holder), &shape) &&
        reading_begin(store, holder, &reading)) {
        const tsp_Tagged *words = reading_words(&reading);
        while (i < reading.count && words[i] != held)
            i++;
        if (kind_is_sequence(shape.kind))
            step = Py_BuildValue("sn", "item", (Py_ssize_t)i);
        else if (i % 2 == 0 || shape.kind == KIND_CONVERTED)
            step = Py_BuildValue("sO", i % 2 == 0 ? "key" : "state", Py_None);
        else
            step = Py_BuildValue("sN", shape.kind == KIND_INSTANCE ? "field" : "value",
                                 load_key(store, words[i - 1]));
    }
    reading_end(&reading);
    if (!store_is_well(store))
        Py_CLEAR(step);
    return step;
}

/* From the refused value back to the start. */
static PyObject *list_steps(const Search *search) {
    Store *store = search->store;
    PyObject *steps = PyList_New(0);
    tsp_Tagged held = search->found->word;
    for (tsp_OID holder; steps && (holder = map_get(&search->holders, held)) != held;
         held = holder) {
        if (tsp_typeOf(store->s, holder) == tsp_Type_ATOM)
            continue;
        PyObject *step = step_to(store, holder, held);
        if (!step || PyList_Append(steps, step) < 0)
            Py_CLEAR(steps);
        Py_XDECREF(step);
    }
    return steps;
}

bool paths_check(Store *store, tsp_Tagged start, bool is_certain) {
    Search search = {.store = store};
    Entry *refused = any_refused(store);
    bool ok = !refused || meet(&search, start, start);
    for (tsp_OID oid; ok && !search.found &&
                      (queue_pop(&search.in_memory, &oid) || queue_pop(&search.others, &oid));)
        ok = look_in(&search, oid);
    if (ok && refused && (search.found || is_certain)) {
        PyObject *reason = Py_NewRef((search.found ? search.found : refused)->names);
        PyObject *steps = search.found ? list_steps(&search) : Py_NewRef(Py_None);
        Py_XDECREF(PyObject_CallFunction(hooks.refuse, "NNO", reason, steps,
                                         start == tsp_getRoot(store->s) ? Py_True : Py_False));
        ok = false;
    }
    map_free(&search.holders);
    queue_free(&search.in_memory);
    queue_free(&search.others);
    return ok;
}
