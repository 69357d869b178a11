/* Lists. A short one holds its elements; a long one holds a table from index to element. */
#include "values/encoding.h"

#include <inttypes.h>

enum { LONGEST_SHORT_LIST = 256 };

/* tsp_NIL for a short list. */
static tsp_OID table_of(tsp_Store s, tsp_OID list) {
    return tsp_getFormat(s, list) == FORMAT_LONG_LIST ? tsp_getWord(s, list, 0) : tsp_NIL;
}

tsp_OID tsp_newList(tsp_Store s) {
    return tsp_newArray(s, FORMAT_SHORT_LIST, 0);
}

tsp_Word tsp_listLength(tsp_Store s, tsp_OID list) {
    if (!encoding_expect(s, list, tsp_Type_LIST))
        return 0;
    const tsp_OID table = table_of(s, list);
    return table ? tsp_tableCount(s, table) : tsp_nSlots(s, list);
}

static bool has_index(tsp_Store s, tsp_OID list, tsp_Word index) {
    const tsp_Word length = tsp_listLength(s, list);
    if (index >= length)
        tsp_fail(s, tsp_Failure_ERROR,
                 "index %" PRId64 " is out of range: the list has %" PRIu64 " elements",
                 (int64_t)index, length);
    return index < length;
}

tsp_Tagged tsp_listGet(tsp_Store s, tsp_OID list, tsp_Word index) {
    tsp_Tagged value = tsp_NIL;
    tsp_enter(s);
    if (has_index(s, list, index)) {
        const tsp_OID table = table_of(s, list);
        if (!table)
            value = tsp_getWord(s, list, index);
        else if (!tsp_tableGet(s, table, tsp_integerKey((int64_t)index), &value))
            encoding_is_broken(s);
    }
    return tsp_leave(s) ? value : tsp_NIL;
}

static void store(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged value) {
    const tsp_OID table = table_of(s, list);
    if (table)
        tsp_tablePut(s, table, tsp_integerKey((int64_t)index), value);
    else
        tsp_setWord(s, list, index, value);
}

void tsp_listSet(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged value) {
    tsp_enter(s);
    if (has_index(s, list, index))
        store(s, list, index, value);
    tsp_leave(s);
}

static void lengthen(tsp_Store s, tsp_OID list, tsp_Word length) {
    const tsp_OID table = tsp_newTable(s);
    for (tsp_Word i = 0; i < length; i++)
        tsp_tablePut(s, table, tsp_integerKey((int64_t)i), tsp_getWord(s, list, i));
    tsp_resize(s, list, 1);
    tsp_setWord(s, list, 0, table);
    tsp_setFormat(s, list, FORMAT_LONG_LIST);
}

void tsp_listAppend(tsp_Store s, tsp_OID list, tsp_Tagged value) {
    tsp_enter(s);
    const tsp_Word length = tsp_listLength(s, list);
    if (!tsp_lastError(s) && !table_of(s, list)) {
        if (length < LONGEST_SHORT_LIST)
            tsp_resize(s, list, length + 1);
        else
            lengthen(s, list, length);
    }
    store(s, list, length, value);
    tsp_leave(s);
}

tsp_Tagged tsp_listPop(tsp_Store s, tsp_OID list) {
    tsp_enter(s);
    const tsp_Word last = tsp_listLength(s, list) - 1;
    const tsp_Tagged value = tsp_listGet(s, list, last);
    if (!tsp_lastError(s) && table_of(s, list))
        tsp_tableRemove(s, table_of(s, list), tsp_integerKey((int64_t)last));
    else if (!tsp_lastError(s))
        tsp_resize(s, list, last);
    return tsp_leave(s) ? value : tsp_NIL;
}
