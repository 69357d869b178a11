#include "bindings/python/decode.h"

#include "bindings/python/contents.h"
#include "bindings/python/order.h"
#include "bindings/python/scalars.h"
#include "bindings/python/shell.h"
#include "bindings/python/weigh.h"

/* A tuple, a frozenset or what is converted: it can be made only once its items have been. */
typedef struct {
    tsp_OID oid;
    Shape shape;
    Reading reading;
    Items items;
    size_t queued_before, postponed_before;
} Frame;

typedef ARRAY_OF(Frame) Frames;

/* Takes the reference to the model's object, and returns it. */
static PyObject *track(Store *store, Entry model, bool is_listed, EntryList *queue) {
    Entry *entry = model.object ? store_track(store, model, is_listed) : NULL;
    if (entry && (!queue || array_push(queue, entry) || hooks_raise_memory()))
        return model.object;
    trash_add(&store->trash, model.object);
    return NULL;
}

static PyObject *new_shell(Store *store, tsp_Tagged word, Kind kind, PyObject *reason,
                           bool is_listed) {
    PyObject *type = kind == KIND_OPAQUE      ? hooks.opaque
                     : kind == KIND_TABLE     ? hooks.table
                     : kind_is_sequence(kind) ? hooks.lazy_list
                                              : hooks.lazy_dict;
    return track(store,
                 (Entry){.object = shell_new(type, (PyObject *)store, word, reason),
                         .word = word,
                         .kind = (uint8_t)kind,
                         .state = STATE_SHELL},
                 is_listed && !entries_of_word(&store->entries, word), NULL);
}

PyObject *decode_opaque(Store *store, tsp_Tagged word) {
    return new_shell(store, word, KIND_OPAQUE, Py_None, false);
}

/* What the principal may not read does not keep it from the container. */
static PyObject *denied_or_failed(Store *store, tsp_Tagged word) {
    if (!PyErr_Occurred() && store_is_denied(store))
        return new_shell(store, word, KIND_OPAQUE, Py_False, false);
    store_is_well(store);
    return NULL;
}

static PyObject *new_ghost(PyObject *class) {
    if (!class_ghost(class))
        Py_XDECREF(PyObject_CallOneArg(hooks.make_ghost, class));
    return class_ghost(class) && !PyErr_Occurred() ? PyType_GenericAlloc(class_ghost(class), 0)
                                                   : NULL;
}

/* An outer load may be about to fill it, but that would be too late for this one. */
static PyObject *meet_again(Load *load, Entry *entry) {
    if (entry->state == STATE_EMPTY && entry->kind != KIND_INSTANCE &&
        !array_push(&load->containers, entry))
        return PyErr_NoMemory();
    return Py_NewRef(entry->object);
}

static PyObject *begin_container(Load *load, tsp_OID oid, Shape shape, bool is_weighed) {
    Store *store = load->store;
    const bool may_be_large =
        load->wholes == 0 && (shape.kind == KIND_LIST || shape.kind == KIND_DICT);
    const int is_large = !may_be_large ? false
                         : is_weighed  ? map_get(&store->large, oid) != 0
                                       : weigh_is_large(store, oid, shape.kind);
    if (is_large < 0)
        return NULL;
    if (is_large)
        shape.kind = shape.kind == KIND_LIST ? KIND_LAZY_LIST : KIND_LAZY_DICT;
    if (kind_is_lazy(shape.kind) || shape.kind == KIND_OPAQUE)
        return new_shell(store, oid, shape.kind, shape.class ? shape.class : Py_None, true);
    PyObject *object = shape.kind == KIND_LIST   ? PyList_New(0)
                       : shape.kind == KIND_DICT ? PyDict_New()
                       : shape.kind == KIND_SET  ? PySet_New(NULL)
                                                 : new_ghost(shape.class);
    Entry *rival = entries_of_word(&store->entries, oid); /* made by a finalizer meanwhile */
    if (object && rival) {
        Py_DECREF(object);
        return meet_again(load, rival);
    }
    return track(store,
                 (Entry){.object = object,
                         .word = oid,
                         .class = shape.class,
                         .kind = (uint8_t)shape.kind,
                         .state = STATE_EMPTY,
                         .is_weighed = may_be_large},
                 true, shape.kind == KIND_INSTANCE ? &load->instances : &load->containers);
}

static bool needs_building(Kind kind) {
    return kind_is_frozen(kind) || kind == KIND_CONVERTED;
}

/* Returns NULL with no exception for what must be built first. */
static PyObject *decode_at_once(Load *load, tsp_Tagged word, bool is_weighed, Shape *shape) {
    Store *store = load->store;
    if (tsp_isImmediate(word))
        return scalar_of_immediate(store, word);
    Entry *entry = entries_of_word(&store->entries, word);
    if (entry && !store->is_guarded && entry->kind != KIND_OPAQUE)
        return meet_again(load, entry);
    const tsp_Type type = tsp_typeOf(store->s, word);
    if (type == tsp_Type_ATOM && tsp_getMeta(store->s, word) != tsp_NIL)
        return decode_opaque(store, word); /* a stand-in that Lua has used as a value */
    if (scalar_type(type))
        return scalar_load(store, word, type);
    if (!shape_of(store, word, type, shape))
        return denied_or_failed(store, word);
    entry = entries_of_word(&store->entries, word);
    if (entry && (entry->kind != KIND_OPAQUE || shape->kind == KIND_OPAQUE))
        return meet_again(load, entry);
    if (entry) /* its class has become known */
        entries_unlist(&store->entries, entry);
    if (!needs_building(shape->kind))
        return begin_container(load, word, *shape, is_weighed);
    if (!map_get(&store->building, word))
        return NULL;
    load->postponed++;
    return decode_opaque(store, word);
}

static bool is_identity_key(tsp_Store s, tsp_Tagged key) {
    return !scalar_type(tsp_typeOf(s, key));
}

/* Leaves in the reading just the words that become items. */
static bool begin_frame(Load *load, Frames *frames, tsp_OID oid, Shape shape) {
    Store *store = load->store;
    if (!array_reserve(frames, 1) || !map_put(&store->building, oid, true))
        return hooks_raise_memory();
    Frame *frame = &frames->items[frames->count++];
    *frame = (Frame){oid, shape, .queued_before = load->containers.count, load->postponed};
    Reading *reading = &frame->reading;
    if (shape.kind == KIND_CONVERTED) {
        load->wholes++; /* the conversion expects what it gave */
        reading->count = 1;
        if (!tsp_mapGet(store->s, oid, tsp_stringKey(CONVERTED_KEY), reading->few))
            *reading->few = tsp_null();
    } else if (!reading_begin(store, oid, reading)) {
        store_is_well(store);
        return false;
    }
    if (shape.kind == KIND_FROZENSET) {
        reading->count /= 2;
        for (size_t i = 0; i < reading->count; i++)
            reading_words(reading)[i] = tsp_originalOf(store->s, reading_words(reading)[2 * i]);
    }
    load->values += reading->count;
    return store_is_well(store) && items_make_room(&frame->items, reading->count);
}

static void end_frame(Load *load, Frames *frames) {
    Store *store = load->store;
    Frame *frame = &frames->items[--frames->count];
    load->wholes -= frame->shape.kind == KIND_CONVERTED;
    map_put(&store->building, frame->oid, 0);
    reading_end(&frame->reading);
    items_discard(&frame->items, &store->trash);
}

bool decode_must_wait(const Store *store, const Items *items, size_t stride) {
    enum { DEEPEST_LOAD = 32 };
    for (size_t i = 0; store->loads > DEEPEST_LOAD && i < items->count; i += stride)
        if (entries_of_object(&store->entries, items->at[i]))
            return true;
    return false;
}

/* Whether all that it is made of is ready. The outermost load cannot wait, and has only true cycles
 * left. */
static int is_ready(Load *load, const Frame *frame) {
    if (frame->shape.kind == KIND_FROZENSET)
        load->postponed += decode_must_wait(load->store, &frame->items, 1);
    if (frame->shape.kind == KIND_CONVERTED) {
        if (Py_EnterRecursiveCall(" while loading a converted value"))
            return -1;
        const bool is_filled = load->drain(load, frame->queued_before);
        Py_LeaveRecursiveCall();
        if (!is_filled)
            return -1;
    }
    return load->postponed == frame->postponed_before || load->store->loads == 1;
}

static PyObject *construct(const Frame *frame) {
    if (frame->shape.kind == KIND_CONVERTED)
        return PyObject_CallOneArg(class_get(frame->shape.class, CLASS_FROM_STORED),
                                   *frame->items.at);
    PyObject *tuple = PyTuple_New((Py_ssize_t)frame->items.count);
    for (size_t i = 0; tuple && i < frame->items.count; i++)
        PyTuple_SET_ITEM(tuple, (Py_ssize_t)i, Py_NewRef(frame->items.at[i]));
    if (tuple && frame->shape.kind == KIND_FROZENSET)
        Py_SETREF(tuple, PyFrozenSet_New(tuple));
    return tuple;
}

/* The empty tuple, or what a conversion returns, may stand for other stored objects already. */
static PyObject *finish(Load *load, const Frame *frame) {
    Store *store = load->store;
    const Kind kind = frame->shape.kind;
    const int may_construct = is_ready(load, frame);
    if (may_construct <= 0)
        return may_construct < 0 ? NULL : decode_opaque(store, frame->oid);
    PyObject *object = construct(frame);
    if (!object || (kind == KIND_TUPLE && frame->items.count == 0) ||
        entries_of_object(&store->entries, object) ||
        (kind == KIND_CONVERTED && !PyObject_TypeCheck(object, class_type(frame->shape.class))))
        return object;
    Entry model = {.object = object,
                   .word = frame->oid,
                   .class = frame->shape.class,
                   .kind = (uint8_t)kind,
                   .state = STATE_KNOWN};
    const bool ok =
        kind == KIND_CONVERTED
            ? items_make_room(&model.snapshot, 2) &&
                  items_add(&model.snapshot, PyUnicode_InternFromString(CONVERTED_KEY)) &&
                  items_add(&model.snapshot, Py_NewRef(*frame->items.at))
            : contents_gather(object, kind, NULL, &model.snapshot);
    if (ok && (kind != KIND_CONVERTED || contents_find_baseline(&model, &store->trash)) &&
        !entries_of_object(&store->entries, object) && store_track(store, model, true))
        return object;
    entries_drop_snapshot(&model, &store->trash);
    if (!PyErr_Occurred())
        return object;
    trash_add(&store->trash, object);
    return NULL;
}

static PyObject *build(Load *load, tsp_OID oid, Shape shape, bool is_weighed) {
    Frames frames = {0};
    PyObject *built = NULL;
    bool ok = begin_frame(load, &frames, oid, shape);
    while (ok && !built) {
        Frame *frame = &frames.items[frames.count - 1];
        if (frame->items.count < frame->reading.count) {
            const tsp_Tagged word = reading_words(&frame->reading)[frame->items.count];
            ok = items_add(&frame->items, decode_at_once(load, word, is_weighed, &shape)) ||
                 (!PyErr_Occurred() && begin_frame(load, &frames, word, shape));
            continue;
        }
        PyObject *object = finish(load, frame);
        end_frame(load, &frames);
        ok = frames.count > 0 ? items_add(&frames.items[frames.count - 1].items, object)
                              : (built = object) != NULL;
    }
    while (frames.count > 0)
        end_frame(load, &frames);
    array_free(&frames);
    return built;
}

/* A conversion needs its state filled, and that may hold more of them. Far down such a chain, the
 * rest of it is made from its end, so that none recurses. */
static bool prebuild(Load *load, tsp_OID oid) {
    Words order = {0};
    bool ok = order_conversions(load->store, oid, &order);
    load->is_prebuilding = true;
    for (size_t i = 0; ok && i < order.count; i++) {
        Shape shape = {0};
        PyObject *object = decode_at_once(load, order.items[i], true, &shape);
        if (!object && !PyErr_Occurred())
            object = build(load, order.items[i], shape, true);
        ok = object != NULL;
        trash_add(&load->store->trash, object);
    }
    load->is_prebuilding = false;
    array_free(&order);
    return ok;
}

PyObject *decode_value(Load *load, tsp_Tagged word, bool is_weighed) {
    enum { DEEPEST_CONVERSION = 8 };
    Shape shape = {0};
    if (load->wholes > DEEPEST_CONVERSION && !load->is_prebuilding && tsp_isOID(word) &&
        !prebuild(load, word))
        return NULL;
    PyObject *object = decode_at_once(load, word, is_weighed, &shape);
    return object || PyErr_Occurred() ? object : build(load, word, shape, is_weighed);
}

static PyObject *decode_name(Store *store, tsp_OID string, bool is_attribute) {
    PyObject *text = scalar_load(store, string, tsp_Type_STRING);
    if (text && is_attribute && PyUnicode_CheckExact(text))
        PyUnicode_InternInPlace(&text);
    if (text && PyUnicode_CheckExact(text) && PyUnicode_GET_LENGTH(text) <= LONGEST_NAME &&
        !store->is_guarded && store->names.objects.count < MOST_NAMES)
        memo_add(&store->names, text, string);
    return text;
}

PyObject *decode_key(Load *load, tsp_Tagged word, bool is_attribute, PyObject **name) {
    Store *store = load->store;
    PyObject *known = tsp_isOID(word) ? memo_object(&store->names, word) : NULL;
    *name = NULL;
    if (known && PyUnicode_CheckExact(known))
        return Py_NewRef(known);
    const tsp_Type type = tsp_typeOf(store->s, word);
    if (type == tsp_Type_STRING)
        return decode_name(store, word, is_attribute);
    if (type == tsp_Type_RAW && tsp_lastError(store->s))
        return denied_or_failed(store, word);
    if (is_identity_key(store->s, word))
        return decode_opaque(store, word);
    if (type == tsp_Type_ATOM && !(*name = shape_bytes(store, word)))
        return NULL;
    PyObject *key = decode_value(load, tsp_originalOf(store->s, word), false);
    if (!key)
        Py_CLEAR(*name);
    return key;
}
