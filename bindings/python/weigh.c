/* A walk, depth first, that gives up after twice the limit. Each container then under way that has
 * led to more than the limit is marked, so a long chain is not walked again for each link. An
 * instance counts as one value, since it can wait as a ghost. */
#include "bindings/python/weigh.h"

enum { MOST_MARKS = 1 << 18 };

typedef struct {
    tsp_OID oid;
    size_t first, weight_before; /* `first` is where its items are among the pending */
} Frame;

typedef struct {
    Store *store;
    ARRAY_OF(Frame) frames;
    Words pending;
    Map seen;
    size_t weight;
} Scales;

void weigh_mark(Store *store, tsp_OID container) {
    if (store->large.count >= MOST_MARKS)
        map_free(&store->large);
    map_put(&store->large, container, true);
}

static bool has_gone_well(Store *store) {
    return !PyErr_Occurred() && (store_is_denied(store) || store_is_well(store));
}

/* Whether loading what holds the word would load items of it too. */
static bool has_weight(Store *store, tsp_Tagged word, Kind *kind) {
    Shape shape;
    if (tsp_isImmediate(word) || entries_of_word(&store->entries, word))
        return false;
    const tsp_Type type = tsp_typeOf(store->s, word);
    if ((type != tsp_Type_LIST && type != tsp_Type_MAP) || map_get(&store->large, word) ||
        !shape_of(store, word, type, &shape))
        return false;
    *kind = shape.kind;
    return shape.kind <= KIND_FROZENSET || shape.kind == KIND_CONVERTED;
}

/* Returns the number of items that it has looked at. */
static tsp_Word look_at(Scales *scales, tsp_OID oid, Kind kind, tsp_Tagged *few) {
    tsp_Store s = scales->store->s;
    const tsp_Word count = tsp_getItems(s, oid, few, READING_ROOM);
    const tsp_Word values = kind_is_sequence(kind) ? count : count / 2;
    if (values > MOST_LOADED_VALUES && kind <= KIND_DICT) {
        weigh_mark(scales->store, oid);
        return 0;
    }
    scales->weight += (size_t)min64(values, 2 * MOST_LOADED_VALUES + 1);
    return scales->weight > 2 * MOST_LOADED_VALUES ? 0 : count;
}

static bool enter(Scales *scales, tsp_OID oid, Kind kind) {
    Store *store = scales->store;
    const Frame frame = {oid, scales->pending.count, scales->weight};
    Reading reading = {NULL};
    Kind ignored;
    reading.count = (size_t)look_at(scales, oid, kind, reading.few);
    bool ok = reading.count <= READING_ROOM || reading_begin(store, oid, &reading);
    const size_t stride = kind_is_sequence(kind) ? 1 : 2;
    for (size_t i = stride - 1; ok && i < reading.count; i += stride) {
        const tsp_Tagged word = reading_words(&reading)[i];
        ok = has_weight(store, word, &ignored)
                 ? array_push(&scales->pending, word) || hooks_raise_memory()
                 : tsp_isImmediate(word) || has_gone_well(store);
    }
    reading_end(&reading);
    if (ok && scales->pending.count > frame.first)
        ok = array_push(&scales->frames, frame) || hooks_raise_memory();
    return has_gone_well(store) && (ok || store->is_guarded);
}

static bool walk(Scales *scales) {
    bool ok = true;
    Kind kind;
    while (ok && scales->frames.count > 0 && scales->weight <= 2 * MOST_LOADED_VALUES) {
        if (scales->pending.count == scales->frames.items[scales->frames.count - 1].first) {
            scales->frames.count--;
            continue;
        }
        const tsp_OID oid = scales->pending.items[--scales->pending.count];
        if (!map_get(&scales->seen, oid) && has_weight(scales->store, oid, &kind))
            ok = (map_put(&scales->seen, oid, true) || hooks_raise_memory()) &&
                 enter(scales, oid, kind);
    }
    return ok && has_gone_well(scales->store);
}

int weigh_is_large(Store *store, tsp_OID container, Kind kind) {
    Scales scales = {.store = store};
    if (map_get(&store->large, container))
        return true;
    const bool ok =
        enter(&scales, container, kind) &&
        (scales.frames.count == 0 ||
         ((map_put(&scales.seen, container, true) || hooks_raise_memory()) && walk(&scales)));
    for (size_t i = scales.frames.count; ok && i-- > 0;)
        if (scales.weight - scales.frames.items[i].weight_before > MOST_LOADED_VALUES)
            weigh_mark(store, scales.frames.items[i].oid);
    array_free(&scales.frames);
    array_free(&scales.pending);
    map_free(&scales.seen);
    return ok ? map_get(&store->large, container) != 0 : -1;
}
