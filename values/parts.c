/* Listing the objects that one container is made of. */
#include "support/map.h"
#include "values/encoding.h"

static bool is_inner(tsp_Format holder, tsp_Word slot, tsp_Format format) {
    return format == FORMAT_LIST_NODE || format == FORMAT_MAP_ENTRY || format == FORMAT_LEAF ||
           format == FORMAT_BRANCH || (holder == FORMAT_LARGE_MAP && slot == LARGE_INDEX) ||
           holder == FORMAT_MIXED_MAP;
}

static tsp_OID copy_scalar(tsp_Store s, tsp_OID scalar, tsp_Format format) {
    const tsp_Word size = tsp_nSlots(s, scalar);
    const bool is_string = format == FORMAT_STRING || format == FORMAT_ATOM;
    const tsp_OID copy = (is_string ? tsp_newByteArray : tsp_newArray)(s, format, size);
    (is_string ? tsp_moveBytes : tsp_moveWords)(s, size, scalar, 0, copy, 0);
    if (tsp_getMeta(s, scalar) != tsp_NIL) /* a stand-in */
        tsp_setMeta(s, copy, tsp_getMeta(s, scalar));
    tsp_setImmutable(s, copy);
    return copy;
}

static bool examine(tsp_Store s, tsp_OID part, Frontier *inner, Words *parts) {
    const tsp_Format holder = tsp_getFormat(s, part);
    bool ok = array_push(parts, part);
    for (tsp_Word i = 0; ok && i < tsp_nSlots(s, part) && !tsp_lastError(s); i++) {
        const tsp_Tagged word = tsp_getWord(s, part, i);
        if (tsp_isImmediate(word))
            continue;
        const tsp_Format format = tsp_getFormat(s, word);
        if (is_inner(holder, i, format)) {
            ok = frontier_meet(inner, word);
        } else if (format == FORMAT_STRING || format == FORMAT_ATOM || format == FORMAT_DOUBLE ||
                   format == FORMAT_INTEGER) {
            const tsp_OID copy = copy_scalar(s, word, format);
            tsp_setWord(s, part, i, copy);
            ok = array_push(parts, copy);
        }
    }
    return ok;
}

tsp_OID tsp_isolateParts(tsp_Store s, tsp_OID container) {
    Frontier inner = {0};
    Words parts = {0};
    tsp_enter(s);
    const tsp_Type type = tsp_typeOf(s, container);
    if (type != tsp_Type_LIST && type != tsp_Type_TABLE)
        encoding_expect(s, container, tsp_Type_MAP);
    bool ok = frontier_meet(&inner, container);
    for (tsp_OID part; ok && !tsp_lastError(s) && queue_pop(&inner.waiting, &part);)
        ok = examine(s, part, &inner, &parts);
    if (!ok)
        tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    const tsp_OID array = tsp_newArray(s, tsp_Format_TAGGED, parts.count);
    tsp_setWords(s, parts.count, array, 0, parts.items);
    frontier_free(&inner);
    array_free(&parts);
    return tsp_leave(s) ? array : tsp_NIL;
}
