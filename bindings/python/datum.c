#include "bindings/python/datum.h"

#include "bindings/python/shell.h"

#define STAND_IN_KIND "key:"

/* Where the Lua binding keeps the label of a table that is a key: see docs/lua.md. */
enum { LUA_EXTRAS_FORMAT = 0x3fe0 << tsp_Format_CLIENT_SHIFT, LUA_LABEL_SLOT = 1 };

static bool keep(Store *store, PyObject *object) {
    if (array_push(&store->trash, object))
        return true;
    Py_DECREF(object);
    return hooks_raise_memory();
}

/* Returns 0 for what needs more thought. */
static int describe_plain(Store *store, PyObject *object, Datum *datum) {
    int overflow = 0;
    *datum = (Datum){DATUM_WORD};
    if (PyLong_CheckExact(object)) {
        const int64_t integer = PyLong_AsLongLongAndOverflow(object, &overflow);
        const bool is_small = integer > -(INT64_C(1) << 61) && integer < INT64_C(1) << 61;
        *datum = is_small ? (Datum){.word = tsp_valueToImmediate(store->s, integer)}
                          : (Datum){DATUM_INTEGER, .word = (tsp_Word)integer};
        return !overflow;
    }
    if (PyUnicode_CheckExact(object)) {
        *datum = (Datum){DATUM_STRING, .source = object};
        if (PyUnicode_AsUTF8AndSize(object, NULL))
            return 1;
        if (!PyErr_ExceptionMatches(PyExc_UnicodeEncodeError))
            return -1;
        PyErr_Clear();
        return 0;
    }
    if (PyFloat_CheckExact(object)) {
        datum->kind = DATUM_DOUBLE;
        memcpy(&datum->word, &((PyFloatObject *)object)->ob_fval, sizeof datum->word);
        return 1;
    }
    if (object != Py_None && !PyBool_Check(object))
        return 0;
    datum->word = object == Py_None ? tsp_null() : tsp_boolean(object == Py_True);
    return 1;
}

/* Its atom, the bytes themselves if they are a string, or its Class. */
static PyObject *encode(PyObject *object) {
    PyObject *class = PyDict_GetItemWithError(hooks.classes, (PyObject *)Py_TYPE(object));
    if (class && class_type(class) == Py_TYPE(object))
        return Py_NewRef(class);
    return PyErr_Occurred() ? NULL : PyObject_CallOneArg(hooks.encode, object);
}

PyObject *datum_class(PyObject *object) {
    PyObject *class = encode(object);
    Py_XDECREF(class); /* which is never freed */
    if (class && !PyTuple_Check(class))
        return (void)hooks_raise("UNSTORABLE", "its class has been changed"), NULL;
    return class;
}

typedef struct {
    Store *store;
    Entry model;
} Birth;

static void give_birth(tsp_Store s, void *context) {
    Birth *birth = context;
    const Kind kind = birth->model.kind;
    birth->model.word = kind == KIND_TABLE       ? tsp_newTable(s)
                        : kind_is_sequence(kind) ? tsp_newList(s)
                                                 : tsp_newMap(s);
    if (kind == KIND_REFUSED)
        tsp_setMeta(s, birth->model.word, birth->store->poison);
}

/* What cannot change is a part of its holder, and so has the same access list. */
static bool adopt(Store *store, tsp_OID holder, Entry model, Datum *datum) {
    Birth birth = {store, model};
    Entry *rival = entries_of_object(&store->entries, model.object);
    if (model.kind == KIND_REFUSED && !store->poison)
        store->poison = tsp_newTransient(store->s, tsp_Format_TAGGED, 0);
    if (!rival && store->is_guarded && kind_is_frozen(model.kind))
        store_change(store, holder, give_birth, &birth);
    else if (!rival)
        give_birth(store->s, &birth);
    birth.model.is_adopted = true;
    *datum = (Datum){.word = rival ? rival->word : birth.model.word};
    if (!rival && store_is_well(store) && birth.model.word && store_track(store, birth.model, true))
        return true;
    trash_add(&store->trash, model.names);
    return rival != NULL;
}

/* The commit refuses it, and only if the root still reaches it by then. */
static bool refuse(Store *store, PyObject *object, Datum *datum) {
    PyObject *type, *value, *traceback;
    if (!hooks_has_raised("UNSTORABLE"))
        return false;
    PyErr_Fetch(&type, &value, &traceback);
    PyErr_NormalizeException(&type, &value, &traceback);
    PyObject *reason = PyObject_Str(value);
    Py_XDECREF(type);
    Py_XDECREF(value);
    Py_XDECREF(traceback);
    return reason &&
           adopt(store, tsp_NIL, (Entry){object, .kind = KIND_REFUSED, .names = reason}, datum);
}

static bool adopt_shell(Store *store, Shell *shell, Datum *datum) {
    PyObject *object = &shell->ob_base, *type = (PyObject *)Py_TYPE(object);
    const Kind kind = type == hooks.lazy_list   ? KIND_LAZY_LIST
                      : type == hooks.lazy_dict ? KIND_LAZY_DICT
                      : type == hooks.table     ? KIND_TABLE
                                                : KIND_REFUSED;
    if (!shell->store && kind != KIND_REFUSED)
        return adopt(store, tsp_NIL, (Entry){object, .kind = (uint8_t)kind}, datum);
    hooks_raise("UNSTORABLE", "this %s %s", Py_TYPE(object)->tp_name,
                !shell->store      ? "is of a subclass"
                : shell->has_ended ? "is no longer in its store"
                                   : "belongs to another store; tsp.plain gives a copy");
    return refuse(store, object, datum);
}

static Kind builtin_kind(const PyTypeObject *type) {
    return type == &PyList_Type        ? KIND_LIST
           : type == &PyDict_Type      ? KIND_DICT
           : type == &PyTuple_Type     ? KIND_TUPLE
           : type == &PySet_Type       ? KIND_SET
           : type == &PyFrozenSet_Type ? KIND_FROZENSET
                                       : KIND_REFUSED;
}

bool datum_of_value(Store *store, tsp_OID holder, PyObject *object, Datum *datum) {
    const int is_plain = describe_plain(store, object, datum);
    if (is_plain)
        return is_plain > 0;
    Entry *entry = entries_of_object(&store->entries, object);
    /* There is only one empty tuple, but its holders may have different access lists. */
    if (entry && store->is_guarded && entry->kind == KIND_TUPLE && entry->state == STATE_KNOWN &&
        entry->snapshot.count == 0) {
        entries_forget(&store->entries, entry, &store->trash);
    } else if (entry) {
        *datum = (Datum){.word = entry->word};
        return true;
    }
    const Kind kind = builtin_kind(Py_TYPE(object));
    if (kind != KIND_REFUSED)
        return adopt(store, holder, (Entry){object, .kind = (uint8_t)kind}, datum);
    if (PyObject_TypeCheck(object, &shell_type))
        return adopt_shell(store, (Shell *)object, datum);
    PyObject *code = encode(object);
    if (!code)
        return refuse(store, object, datum);
    if (PyBytes_Check(code)) {
        *datum = (Datum){code == object ? DATUM_STRING : DATUM_ATOM, .source = code};
        return keep(store, code);
    }
    Py_DECREF(code); /* a Class is never freed */
    return adopt(store, holder,
                 (Entry){object, .class = code,
                         .kind = class_is_converted(code) ? KIND_CONVERTED : KIND_INSTANCE},
                 datum);
}

static double double_of(const Datum *datum) {
    double number;
    memcpy(&number, &datum->word, sizeof number);
    return number;
}

int datum_of_plain_key(Store *store, PyObject *key, Datum *datum) {
    const int is_plain = describe_plain(store, key, datum);
    if (is_plain > 0 && datum->kind == DATUM_DOUBLE)
        return !isnan(double_of(datum)); /* which equals no other */
    if (is_plain > 0 && datum->kind == DATUM_STRING && PyUnicode_GET_LENGTH(key) <= LONGEST_NAME)
        datum->kind = DATUM_NAME;
    if (is_plain || (PyObject *)Py_TYPE(key) != hooks.opaque)
        return is_plain;
    const Shell *shell = (Shell *)key;
    if (shell->store != &store->ob_base || shell->has_ended || shell->local != Py_None)
        return 0;
    const tsp_Type type = tsp_typeOf(store->s, shell->word);
    const bool is_scalar =
        type != tsp_Type_RAW && (type <= tsp_Type_STRING || type == tsp_Type_ATOM);
    const tsp_Tagged meta = is_scalar ? tsp_NIL : tsp_getMeta(store->s, shell->word);
    const bool has_label = tsp_isOID(meta) && tsp_getFormat(store->s, meta) == LUA_EXTRAS_FORMAT &&
                           tsp_getWord(store->s, meta, LUA_LABEL_SLOT) != tsp_NIL;
    *datum = (Datum){is_scalar ? DATUM_WORD : DATUM_IDENTITY, .word = shell->word};
    return store_is_well(store) ? is_scalar || has_label : -1;
}

typedef struct {
    Store *store;
    Datum datum;
} Original;

static void store_original(tsp_Store s, void *context) {
    Original *original = context;
    (void)s;
    original->datum = (Datum){.word = datum_store(original->store, &original->datum)};
}

bool datum_of_named_key(Store *store, tsp_OID holder, PyObject *name, PyObject *key, Datum *datum) {
    Original original = {.store = store};
    if (!PyBytes_Check(name))
        return hooks_raise("ERROR", "the name of a key must be bytes");
    *datum = (Datum){DATUM_ATOM, .source = name};
    if (!key || strncmp(PyBytes_AS_STRING(name), STAND_IN_KIND, strlen(STAND_IN_KIND)) != 0)
        return true;
    if (!datum_of_value(store, holder, key, &original.datum) ||
        (original.datum.kind != DATUM_WORD &&
         !store_change(store, holder, store_original, &original)))
        return false;
    *datum = (Datum){DATUM_STAND_IN, original.datum.word, name};
    return true;
}

static const char *bytes_of(const Datum *datum, tsp_Word *size) {
    Py_ssize_t length = 0;
    const bool is_bytes = PyBytes_Check(datum->source);
    const char *bytes = is_bytes ? PyBytes_AS_STRING(datum->source)
                                 : PyUnicode_AsUTF8AndSize(datum->source, &length); /* cached */
    *size = (tsp_Word)(is_bytes ? PyBytes_GET_SIZE(datum->source) : length);
    return bytes;
}

/* With access lists, no two containers may share a part. */
static tsp_OID store_bytes(Store *store, const Datum *datum) {
    tsp_Word size;
    const bool is_shared = datum->kind == DATUM_NAME || datum->kind == DATUM_TAG;
    const tsp_OID shared = is_shared ? memo_word(&store->names, datum->source) : tsp_NIL;
    if (shared)
        return shared;
    const char *bytes = bytes_of(datum, &size);
    const bool is_long = datum->kind == DATUM_STRING && size >= SHORTEST_SHARED_TEXT;
    if (is_long && memo_word(&store->texts, datum->source))
        return memo_word(&store->texts, datum->source);
    const tsp_OID oid = datum->kind == DATUM_STAND_IN
                            ? tsp_newStandIn(store->s, bytes, size, datum->word)
                        : datum->kind >= DATUM_ATOM ? tsp_newAtom(store->s, bytes, size)
                                                    : tsp_newString(store->s, bytes, size);
    const size_t room = datum->kind == DATUM_TAG ? 2 * MOST_NAMES : MOST_NAMES;
    if (!store->is_guarded && (is_long || (is_shared && store->names.objects.count < room)))
        memo_add(is_long ? &store->texts : &store->names, datum->source, oid);
    return oid;
}

tsp_Tagged datum_store(Store *store, const Datum *datum) {
    return datum->source                  ? store_bytes(store, datum)
           : datum->kind == DATUM_INTEGER ? tsp_newInteger(store->s, (int64_t)datum->word)
           : datum->kind == DATUM_DOUBLE  ? tsp_newDouble(store->s, double_of(datum))
                                          : datum->word;
}

tsp_Key datum_key(tsp_Store s, const Datum *datum) {
    tsp_Word size;
    if (datum->source) {
        const char *bytes = bytes_of(datum, &size);
        return (datum->kind >= DATUM_ATOM ? tsp_atomKey : tsp_bytesKey)(bytes, size);
    }
    if (datum->kind == DATUM_IDENTITY)
        return tsp_identityKey(datum->word,
                               tsp_getWord(s, tsp_getMeta(s, datum->word), LUA_LABEL_SLOT));
    return datum->kind == DATUM_INTEGER  ? tsp_integerKey((int64_t)datum->word)
           : datum->kind == DATUM_DOUBLE ? tsp_doubleKey(double_of(datum))
           : tsp_isImmediate(datum->word) && tsp_typeOf(s, datum->word) == tsp_Type_INTEGER
               ? tsp_integerKey(tsp_immediateToValue(s, datum->word))
               : tsp_valueKey(datum->word);
}

tsp_Key datum_store_key(Store *store, const Datum *datum) {
    return datum->kind == DATUM_STAND_IN ? tsp_valueKey(datum_store(store, datum))
                                         : datum_key(store->s, datum);
}
