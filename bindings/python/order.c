#include "bindings/python/order.h"

/* On the stack, below a converted value's items. It is an immediate, so it is no object's. */
static tsp_Word end_of(tsp_OID oid) {
    return oid - 1;
}

static bool look_in(Store *store, tsp_OID oid, Words *stack) {
    Shape shape;
    Reading reading = {NULL};
    const tsp_Type type = tsp_typeOf(store->s, oid);
    if ((type != tsp_Type_LIST && type != tsp_Type_MAP) || !shape_of(store, oid, type, &shape) ||
        (shape.kind > KIND_FROZENSET && shape.kind != KIND_CONVERTED))
        return true;
    bool ok = shape.kind != KIND_CONVERTED || array_push(stack, end_of(oid));
    reading_begin(store, oid, &reading);
    for (size_t i = 0; ok && i < reading.count; i++) {
        const tsp_Tagged word = tsp_originalOf(store->s, reading_words(&reading)[i]);
        ok = tsp_isImmediate(word) || array_push(stack, word);
    }
    reading_end(&reading);
    return ok;
}

bool order_conversions(Store *store, tsp_OID start, Words *order) {
    Words stack = {0};
    Map seen = {0};
    bool ok = array_push(&stack, start) || hooks_raise_memory();
    while (ok && stack.count > 0) {
        const tsp_Word word = stack.items[--stack.count];
        if (tsp_isImmediate(word))
            ok = array_push(order, word + 1);
        else if (!map_get(&seen, word) && !entries_of_word(&store->entries, word))
            ok = map_put(&seen, word, true) && look_in(store, word, &stack);
        ok = (ok || hooks_raise_memory()) && !PyErr_Occurred() &&
             (store_is_denied(store) || store_is_well(store));
    }
    array_free(&stack);
    map_free(&seen);
    return ok;
}
