/* What the classes List, Dict and Table ask of the store. Keys are as tsp/_keys.py has them. */
#include "bindings/python/datum.h"
#include "bindings/python/edits.h"
#include "bindings/python/load.h"
#include "bindings/python/methods.h"
#include "bindings/python/release.h"
#include "bindings/python/shell.h"

typedef struct {
    Store *store;
    tsp_OID oid;
    Kind kind;
    Datum key, value;
    Data values;
    tsp_Word replaced;
    int64_t number;
    bool found;
} Call;

typedef PyObject *Body(Call *call, PyObject *const *arguments);

static PyObject *run(Body *body, PyObject *const *arguments, Py_ssize_t count, Py_ssize_t wanted) {
    Shell *shell =
        count == wanted && PyObject_TypeCheck(*arguments, &shell_type) ? (Shell *)*arguments : NULL;
    if (!shell || !shell->store)
        return PyErr_Format(PyExc_TypeError, "expected a container that is in a store");
    Store *store = (Store *)Py_NewRef(shell->store);
    PyObject *result = NULL;
    if (store_enter(store)) {
        const Entry *entry = entries_of_object(&store->entries, *arguments);
        if (!entry || entry->state != STATE_SHELL)
            hooks_raise("ERROR", "the container is no longer in the store");
        else if (release_if_crowded(store))
            result = body(&(Call){store, entry->word, .kind = entry->kind}, arguments + 1);
        store_leave(store);
    }
    Py_DECREF(store);
    return result;
}

static bool take_key(Call *call, PyObject *key, bool may_add) {
    if (PyTuple_CheckExact(key) && PyTuple_GET_SIZE(key) == 2)
        return datum_of_named_key(call->store, call->oid, PyTuple_GET_ITEM(key, 0),
                                  may_add ? PyTuple_GET_ITEM(key, 1) : NULL, &call->key);
    call->key = (Datum){DATUM_STRING, .source = key};
    const int is_plain =
        PyBytes_CheckExact(key) ? 1 : datum_of_plain_key(call->store, key, &call->key);
    if (!is_plain)
        PyErr_SetString(PyExc_LookupError, "the key has no plain form");
    return is_plain > 0;
}

/* Reading from a server waits for it. */
static void begin_reading(const Call *call) {
    if (call->store->is_served)
        store_let_threads_run(call->store);
}

static bool end_reading(const Call *call) {
    if (call->store->is_served)
        store_stop_threads(call->store);
    return store_is_well(call->store);
}

static bool look_up(Call *call, PyObject *given, tsp_Tagged *value) {
    tsp_Store s = call->store->s;
    if (!take_key(call, given, false))
        return false;
    const tsp_Key key = datum_key(s, &call->key);
    const tsp_Word index = call->kind == KIND_LAZY_LIST ? (tsp_Word)PyLong_AsLongLong(given) : 0;
    begin_reading(call);
    call->found =
        call->kind == KIND_LAZY_LIST
            ? tsp_listFind(s, call->oid, index, value)
            : (call->kind == KIND_TABLE ? tsp_tableGet : tsp_mapGet)(s, call->oid, key, value);
    if (call->found && value && tsp_isOID(*value) && call->store->is_served)
        tsp_exists(s, *value);
    return end_reading(call) && !PyErr_Occurred();
}

static PyObject *find(Call *call, PyObject *const *arguments) {
    tsp_Tagged word;
    if (!look_up(call, arguments[0], &word))
        return NULL;
    if (call->found && tsp_isOID(word) && call->store->is_guarded)
        tsp_typeOf(call->store->s, word); /* to be denied now, and not get a placeholder */
    return !store_is_well(call->store) ? NULL
           : call->found               ? load_value(call->store, word)
                                       : Py_NewRef(arguments[1]);
}

static PyObject *has(Call *call, PyObject *const *arguments) {
    return look_up(call, arguments[0], NULL) ? PyBool_FromLong(call->found) : NULL;
}

static PyObject *length(Call *call, PyObject *const *arguments) {
    (void)arguments;
    begin_reading(call);
    const tsp_Word count = (call->kind == KIND_LAZY_LIST ? tsp_listLength
                            : call->kind == KIND_TABLE   ? tsp_tableCount
                                                         : tsp_mapCount)(call->store->s, call->oid);
    return end_reading(call) ? PyLong_FromUnsignedLongLong(count) : NULL;
}

static PyObject *change(Call *call, void (*function)(tsp_Store s, void *context)) {
    if (!store_change(call->store, call->oid, function, call))
        return NULL;
    call->store->has_changes = true;
    call->store->assignments++;
    return PyBool_FromLong(call->found);
}

/* A program may replace values for a long time without a commit, so the library may collect here,
 * where no word is in a C variable. */
static bool take_value(Call *call, PyObject *value) {
    Store *store = call->store;
    enum { VALUES_BETWEEN_CHANCES = 64 };
    if (store->depth == 1 + store->idle_depth && store->assignments % VALUES_BETWEEN_CHANCES == 0) {
        store->may_collect = true;
        tsp_newArray(store->s, tsp_Format_TAGGED, 0);
        store->may_collect = false;
    }
    return store_is_well(store) && datum_of_value(store, call->oid, value, &call->value);
}

static bool take_number(Call *call, PyObject *number) {
    call->number = PyLong_AsLongLong(number);
    return !PyErr_Occurred();
}

static void put_value(tsp_Store s, void *context) {
    Call *call = context;
    const tsp_Tagged value = datum_store(call->store, &call->value);
    if (call->kind == KIND_LAZY_LIST)
        tsp_listSet(s, call->oid, (tsp_Word)call->number, value);
    else
        (call->kind == KIND_TABLE ? tsp_tablePut : tsp_mapPut)(
            s, call->oid, datum_store_key(call->store, &call->key), value);
}

static PyObject *put(Call *call, PyObject *const *arguments) {
    return take_value(call, arguments[1]) &&
                   (call->kind == KIND_LAZY_LIST ? take_number(call, arguments[0])
                                                 : take_key(call, arguments[0], true))
               ? change(call, put_value)
               : NULL;
}

static void append_value(tsp_Store s, void *context) {
    Call *call = context;
    tsp_listAppend(s, call->oid, datum_store(call->store, &call->value));
}

static PyObject *append(Call *call, PyObject *const *arguments) {
    return take_value(call, arguments[0]) ? change(call, append_value) : NULL;
}

/* One insertion or removal moves all that follows, 256 at a time. For many, that is taken off. */
static void splice_values(tsp_Store s, void *context) {
    enum { MOST_SHIFTS = 128 };
    Call *call = context;
    const tsp_OID list = call->oid;
    const Datum *values = call->values.items;
    tsp_Word at = (tsp_Word)call->number, gone = call->replaced, left = call->values.count;
    for (; gone > 0 && left > 0 && !tsp_lastError(s); gone--, left--)
        tsp_listSet(s, list, at++, datum_store(call->store, values++));
    Words rest = {0};
    while (gone + left > MOST_SHIFTS && !tsp_lastError(s) && tsp_listLength(s, list) > at + gone)
        if (!array_push(&rest, tsp_listPop(s, list)))
            tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    for (; gone > 0 && !tsp_lastError(s); gone--)
        tsp_listRemove(s, list, at + gone - 1);
    for (; left > 0 && !tsp_lastError(s); left--)
        tsp_listInsert(s, list, at++, datum_store(call->store, values++));
    while (rest.count > 0 && !tsp_lastError(s))
        tsp_listAppend(s, list, rest.items[--rest.count]);
    array_free(&rest);
}

/* Replaces some number of elements from an index on with those of a tuple, all or nothing. */
static PyObject *splice(Call *call, PyObject *const *arguments) {
    if (!PyTuple_Check(arguments[2]))
        return PyErr_Format(PyExc_TypeError, "expected a tuple");
    const size_t count = (size_t)PyTuple_GET_SIZE(arguments[2]);
    call->replaced = PyLong_AsUnsignedLongLong(arguments[1]);
    bool ok = take_number(call, arguments[0]) &&
              (array_reserve(&call->values, count) || hooks_raise_memory());
    for (; ok && call->values.count < count; call->values.count++)
        ok = datum_of_value(call->store, call->oid,
                            PyTuple_GET_ITEM(arguments[2], (Py_ssize_t)call->values.count),
                            &call->values.items[call->values.count]);
    PyObject *result = ok ? change(call, splice_values) : NULL;
    array_free(&call->values);
    return result;
}

/* Calls a function with a tuple of arguments, while no other thread can use the store. */
static PyObject *alone(Call *call, PyObject *const *arguments) {
    Store *store = call->store;
    const bool is_idle = store->depth == 1 + store->idle_depth;
    store->idle_depth += is_idle;
    PyObject *result = PyObject_CallObject(arguments[0], arguments[1]);
    store->idle_depth -= is_idle;
    return result;
}

static void remove_value(tsp_Store s, void *context) {
    Call *call = context;
    if (call->kind == KIND_TABLE)
        call->found = tsp_tableRemove(s, call->oid, datum_key(s, &call->key));
    else
        call->found = edits_remove_key(call->store, call->oid, datum_key(s, &call->key));
}

static PyObject *cut(Call *call, PyObject *const *arguments) {
    return take_key(call, arguments[0], false) ? change(call, remove_value) : NULL;
}

static void increase_value(tsp_Store s, void *context) {
    Call *call = context;
    tsp_increase(s, call->oid, datum_store_key(call->store, &call->key), call->number);
}

static PyObject *increase(Call *call, PyObject *const *arguments) {
    return take_number(call, arguments[1]) && take_key(call, arguments[0], true)
               ? change(call, increase_value)
               : NULL;
}

/* To the first key that is past `key` in that direction, or with `includes` is that key. */
static bool seek_in_table(tsp_Store s, tsp_OID table, tsp_Key key, bool is_backward, bool includes,
                          tsp_Cursor *at) {
    const bool is_there = includes == is_backward && tsp_tableGet(s, table, key, NULL);
    if (!tsp_tableSeek(s, table, key, at))
        return is_backward && tsp_tableLast(s, table, at);
    return is_backward ? is_there || tsp_tablePrevious(s, at) : !is_there || tsp_tableNext(s, at);
}

typedef struct {
    const tsp_Key *start;
    bool is_backward, includes;
    size_t most;
} Range;

static void read_keys(Call *call, Range range, Words *words) {
    tsp_Store s = call->store->s;
    const bool is_table = call->kind == KIND_TABLE;
    tsp_Bool (*step)(tsp_Store, tsp_Cursor *) = !is_table           ? tsp_mapNext
                                                : range.is_backward ? tsp_tablePrevious
                                                                    : tsp_tableNext;
    tsp_Cursor at;
    call->found = is_table || !range.start || tsp_mapFind(s, call->oid, *range.start, &at);
    bool more = !range.start ? (range.is_backward ? is_table ? tsp_tableLast : tsp_mapLast
                                : is_table        ? tsp_tableFirst
                                                  : tsp_mapFirst)(s, call->oid, &at)
                : is_table   ? seek_in_table(s, call->oid, *range.start, range.is_backward,
                                             range.includes, &at)
                             : call->found && tsp_mapNext(s, &at);
    for (; more; more = words->count < range.most && step(s, &at))
        words->items[words->count++] = at.key;
}

/* Up to some number of keys, from the start or from the key in a tuple; or None, if that key has
 * left its map. A map can give only its last key backwards. */
static PyObject *keys(Call *call, PyObject *const *arguments) {
    const bool has_start = PyTuple_Check(arguments[0]) && PyTuple_GET_SIZE(arguments[0]) == 1;
    Words words = {0};
    if (!take_number(call, arguments[1]) ||
        (has_start && !take_key(call, PyTuple_GET_ITEM(arguments[0], 0), false)))
        return NULL;
    const size_t most = call->number > 1 ? (size_t)call->number : 1;
    if (!array_reserve(&words, most))
        return PyErr_NoMemory();
    const tsp_Key start = datum_key(call->store->s, &call->key);
    const Range range = {has_start ? &start : NULL, arguments[2] == Py_True,
                         arguments[3] == Py_True, most};
    begin_reading(call);
    read_keys(call, range, &words);
    PyObject *list = !end_reading(call) ? NULL : call->found ? PyList_New(0) : Py_NewRef(Py_None);
    for (size_t i = 0; list && i < words.count; i++) {
        PyObject *key = load_key(call->store, words.items[i]);
        if (!key || PyList_Append(list, key) < 0)
            Py_CLEAR(list);
        Py_XDECREF(key);
    }
    array_free(&words);
    return list;
}

#define FUNCTION(name, wanted)                                                                     \
    static PyObject *call_##name(PyObject *module, PyObject *const *arguments, Py_ssize_t count) { \
        (void)module;                                                                              \
        return run(name, arguments, count, wanted);                                                \
    }

FUNCTION(find, 3)
FUNCTION(has, 2)
FUNCTION(length, 1)
FUNCTION(put, 3)
FUNCTION(append, 2)
FUNCTION(splice, 4)
FUNCTION(alone, 3)
FUNCTION(cut, 2)
FUNCTION(increase, 3)
FUNCTION(keys, 5)

#define LISTED(name)                                                                               \
    { #name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL }

PyMethodDef container_functions[] = {LISTED(find),
                                     LISTED(has),
                                     LISTED(length),
                                     LISTED(put),
                                     LISTED(append),
                                     LISTED(splice),
                                     LISTED(alone),
                                     LISTED(cut),
                                     LISTED(increase),
                                     LISTED(keys),
                                     {0}};
