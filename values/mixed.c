/* Invariants:
 * 1. Key k is the list's element k - 1, unless that is a hole: a reference to the list itself.
 * 2. The last element is no hole, and the rest has no key that the list covers.
 * 3. The list grows only while the rest is empty, so that keys stay in order; and not while it is
 *    mostly holes, so that a queue drains it in the end.
 */
#include "values/mixed.h"

#include "support/array.h"
#include "values/containers.h"

static tsp_OID list_of(tsp_Store s, tsp_OID map) {
    return tsp_getFormat(s, map) == FORMAT_MIXED_MAP ? tsp_getWord(s, map, MIXED_LIST) : tsp_NIL;
}

static tsp_Word number_at(tsp_Store s, tsp_OID map, tsp_Word slot) {
    return (tsp_Word)tsp_immediateToValue(s, tsp_getWord(s, map, slot));
}

static void set_number(tsp_Store s, tsp_OID map, tsp_Word slot, tsp_Word number) {
    tsp_setWord(s, map, slot, tsp_valueToImmediate(s, (tsp_Value)number));
}

static void add_holes(tsp_Store s, tsp_OID map, int change) {
    set_number(s, map, MIXED_HOLES, number_at(s, map, MIXED_HOLES) + (tsp_Word)change);
}

/* The index of the first element from `index` on that is no hole, or the length. */
static tsp_Word skip_holes(tsp_Store s, tsp_OID list, tsp_Word index) {
    const tsp_Word length = list_length(s, list);
    while (index < length && list_get(s, list, index) == list)
        index++;
    return min64(index, length);
}

tsp_OID mixed_rest(tsp_Store s, tsp_OID map) {
    return list_of(s, map) ? tsp_getWord(s, map, MIXED_REST) : map;
}

tsp_Word mixed_length(tsp_Store s, tsp_OID map) {
    const tsp_OID list = list_of(s, map);
    return list ? list_length(s, list) : 0;
}

tsp_Word mixed_count(tsp_Store s, tsp_OID map) {
    const tsp_OID list = list_of(s, map);
    return list ? list_length(s, list) - number_at(s, map, MIXED_HOLES) : 0;
}

static tsp_Word index_of(const Probe *probe) {
    return (tsp_Word)probe->integer - 1;
}

bool mixed_covers(const Probe *probe, tsp_OID map) {
    const tsp_OID list = probe->kind == PROBE_INTEGER ? list_of(probe->s, map) : tsp_NIL;
    return list && index_of(probe) < list_length(probe->s, list);
}

bool mixed_get(const Probe *probe, tsp_OID map, tsp_Tagged *value) {
    const tsp_OID list = list_of(probe->s, map);
    const tsp_Tagged element = list_get(probe->s, list, index_of(probe));
    *value = element == list ? tsp_NIL : element;
    return element != list;
}

void mixed_put(const Probe *probe, tsp_OID map, tsp_Tagged value) {
    tsp_Tagged old;
    if (!mixed_get(probe, map, &old))
        add_holes(probe->s, map, -1);
    if (index_of(probe) < number_at(probe->s, map, MIXED_LEADING_HOLES))
        set_number(probe->s, map, MIXED_LEADING_HOLES, index_of(probe));
    list_set(probe->s, list_of(probe->s, map), index_of(probe), value);
}

bool mixed_remove(const Probe *probe, tsp_OID map) {
    tsp_Store s = probe->s;
    const tsp_OID list = list_of(s, map);
    tsp_Tagged old;
    if (!mixed_get(probe, map, &old))
        return false;
    list_set(s, list, index_of(probe), list);
    add_holes(s, map, 1);
    for (tsp_Word length = list_length(s, list);
         length > 0 && !tsp_lastError(s) && list_get(s, list, length - 1) == list; length--) {
        list_pop(s, list);
        add_holes(s, map, -1);
    }
    set_number(s, map, MIXED_LEADING_HOLES,
               skip_holes(s, list, number_at(s, map, MIXED_LEADING_HOLES)));
    return true;
}

bool mixed_append(const Probe *probe, tsp_OID map, tsp_Tagged value) {
    tsp_Store s = probe->s;
    const tsp_OID list = probe->kind == PROBE_INTEGER ? list_of(s, map) : tsp_NIL;
    if (!list || index_of(probe) != list_length(s, list) ||
        number_at(s, map, MIXED_HOLES) > index_of(probe) / 2)
        return false;
    list_append(s, list, value);
    return true;
}

bool mixed_point_after(tsp_Store s, tsp_OID map, tsp_Word key, tsp_Cursor *cursor) {
    const tsp_OID list = list_of(s, map);
    if (!list)
        return false;
    const tsp_Word index = skip_holes(s, list, max64(key, number_at(s, map, MIXED_LEADING_HOLES)));
    if (index == list_length(s, list))
        return false;
    *cursor = (tsp_Cursor){map, tsp_newInteger(s, (int64_t)index + 1), list_get(s, list, index),
                           tsp_null()};
    return true;
}

static void reshape(tsp_Store s, tsp_OID oid, tsp_Format format, tsp_Word nSlots) {
    tsp_resize(s, oid, 0);
    tsp_resize(s, oid, nSlots);
    tsp_setFormat(s, oid, format);
}

void tsp_listToMap(tsp_Store s, tsp_OID list) {
    tsp_enter(s);
    if (list_length(s, list) == 0) {
        reshape(s, list, FORMAT_SMALL_MAP, 0);
    } else {
        const tsp_OID moved = tsp_newArray(s, tsp_getFormat(s, list), tsp_nSlots(s, list));
        tsp_moveWords(s, tsp_nSlots(s, list), list, 0, moved, 0);
        reshape(s, list, FORMAT_MIXED_MAP, MIXED_SLOTS);
        tsp_setWord(s, list, MIXED_LIST, moved);
        tsp_setWord(s, list, MIXED_REST, tsp_newArray(s, FORMAT_SMALL_MAP, 0));
    }
    tsp_leave(s);
}

void tsp_clearToList(tsp_Store s, tsp_OID map) {
    tsp_enter(s);
    if (encoding_expect(s, map, tsp_Type_MAP))
        reshape(s, map, FORMAT_SHORT_LIST, 0);
    tsp_leave(s);
}
