/* Reading and filling a whole container in one call. */
#include "values/containers.h"
#include "values/encoding.h"

static bool is_container(tsp_Store s, tsp_OID container, tsp_Type type) {
    return type == tsp_Type_LIST || type == tsp_Type_TABLE ||
           encoding_expect(s, container, tsp_Type_MAP);
}

static void copy_pairs(tsp_Store s, tsp_OID container, bool is_table, tsp_Tagged *items,
                       tsp_Word count) {
    tsp_Cursor at;
    tsp_Word done = 0;
    bool more = (is_table ? table_first : map_first)(s, container, &at);
    for (; more && done < count; more = (is_table ? table_next : map_next)(s, &at)) {
        items[done++] = at.key;
        items[done++] = at.value;
    }
    if (more || done < count)
        encoding_is_broken(s);
}

static tsp_Word get_from_parts(tsp_Store s, tsp_OID container, tsp_Tagged *items, tsp_Word room) {
    const tsp_Type type = tsp_typeOf(s, container);
    if (!is_container(s, container, type))
        return 0;
    const tsp_Word count = type == tsp_Type_LIST    ? list_length(s, container)
                           : type == tsp_Type_TABLE ? 2 * table_count(s, container)
                                                    : 2 * map_count(s, container);
    if (count <= room && type == tsp_Type_LIST)
        list_copy(s, container, items);
    else if (count <= room)
        copy_pairs(s, container, type == tsp_Type_TABLE, items, count);
    return count;
}

tsp_Word tsp_getItems(tsp_Store s, tsp_OID container, tsp_Tagged *items, tsp_Word room) {
    tsp_enter(s);
    const tsp_Format format = tsp_isOID(container) ? tsp_getFormat(s, container) : 0;
    const bool is_flat = format == FORMAT_SHORT_LIST || format == FORMAT_SMALL_MAP;
    tsp_Word count = is_flat ? tsp_nSlots(s, container) : get_from_parts(s, container, items, room);
    count -= format == FORMAT_SMALL_MAP ? count % 2 : 0;
    if (is_flat && count <= room)
        tsp_getWords(s, count, container, 0, items);
    return tsp_leave(s) ? count : 0;
}

/* Equal keys have the same. Zero is for a key that needs a closer look. */
static tsp_Word fingerprint(tsp_Store s, tsp_Tagged key) {
    if (tsp_isImmediate(key))
        return key | 1;
    if (tsp_getFormat(s, key) != FORMAT_STRING)
        return 0;
    const tsp_Word size = tsp_nSlots(s, key);
    tsp_Word bits = size;
    for (tsp_Word third = 0; third < 3 && size > 0; third++)
        bits = bits << 8 | tsp_getByte(s, key, (size - 1) * third / 2);
    return bits << 1 | 1;
}

static bool are_surely_distinct(tsp_Store s, const tsp_Tagged *items, tsp_Word pairs) {
    tsp_Word prints[MOST_SMALL_PAIRS];
    for (tsp_Word i = 0; i < pairs; i++) {
        if (!(prints[i] = fingerprint(s, items[2 * i])))
            return false;
        for (tsp_Word j = 0; j < i; j++)
            if (prints[j] == prints[i])
                return false;
    }
    return true;
}

static bool can_take_as_slots(tsp_Store s, tsp_OID container, const tsp_Tagged *items,
                              tsp_Word count) {
    const tsp_Format format = tsp_getFormat(s, container);
    const bool fits = format == FORMAT_SHORT_LIST
                          ? count <= LONGEST_SHORT_LIST
                          : format == FORMAT_SMALL_MAP && count / 2 <= MOST_SMALL_PAIRS;
    return fits && tsp_nSlots(s, container) == 0 &&
           (format == FORMAT_SHORT_LIST || are_surely_distinct(s, items, count / 2));
}

static void add(tsp_Store s, tsp_OID container, tsp_Type type, const tsp_Tagged *items,
                tsp_Word count) {
    if (can_take_as_slots(s, container, items, count)) {
        tsp_resize(s, container, count);
        tsp_setWords(s, count, container, 0, items);
    } else if (type == tsp_Type_LIST) {
        for (tsp_Word i = 0; i < count && !tsp_lastError(s); i++)
            tsp_listAppend(s, container, items[i]);
    } else {
        for (tsp_Word i = 0; i < count && !tsp_lastError(s); i += 2)
            (type == tsp_Type_TABLE ? tsp_tablePut : tsp_mapPut)(
                s, container, tsp_valueKey(items[i]), items[i + 1]);
    }
}

void tsp_addItems(tsp_Store s, tsp_OID container, const tsp_Tagged *items, tsp_Word count) {
    tsp_enter(s);
    const tsp_Type type = tsp_typeOf(s, container);
    if (count > 0 && !items)
        tsp_fail(s, tsp_Failure_ERROR, "the items are NULL");
    else if (type != tsp_Type_LIST && count % 2 != 0)
        tsp_fail(s, tsp_Failure_ERROR, "the last key has no value");
    else if (is_container(s, container, type) && count > 0)
        add(s, container, type, items, count);
    tsp_leave(s);
}
