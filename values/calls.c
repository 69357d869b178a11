/* The public calls on tables, lists and maps. Those that are called most spare the request where it
 * is not needed. */
#include "values/containers.h"
#include "values/requests.h"

#define TABLE tsp_Type_TABLE
#define LIST tsp_Type_LIST
#define MAP tsp_Type_MAP

static tsp_Key key_of(tsp_Word index) {
    return tsp_integerKey((int64_t)index);
}

static Result run(tsp_Store s, Verb verb, tsp_Type type, tsp_OID container, tsp_Key key,
                  tsp_Word argument) {
    return request_run(s, &(Request){verb, type, container, key, argument});
}

static Result run_logged(tsp_Store s, Verb verb, tsp_Type type, tsp_OID container, tsp_Key key,
                         tsp_Word argument) {
    return request_run_logged(s, &(Request){verb, type, container, key, argument});
}

static tsp_Bool give_value(Result result, tsp_Tagged *value) {
    if (value)
        *value = result.value;
    return result.found;
}

static tsp_Bool move(tsp_Store s, const Request *request, tsp_Cursor *cursor) {
    const Result result = request_run(s, request);
    if (result.found)
        *cursor = (tsp_Cursor){request->container, result.key, result.value, result.place};
    return result.found;
}

static tsp_Bool step(tsp_Store s, Verb verb, tsp_Type type, tsp_Cursor *cursor) {
    return move(s,
                &(Request){verb, type, cursor->container, tsp_valueKey(cursor->key), cursor->place},
                cursor);
}

tsp_Word tsp_tableCount(tsp_Store s, tsp_OID table) {
    return run(s, DO_COUNT, TABLE, table, (tsp_Key){0}, 0).value;
}

tsp_Bool tsp_tableGet(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Tagged *value) {
    return operation_begin(s, table)
               ? give_value(run_logged(s, DO_GET, TABLE, table, key, 0), value)
               : table_get(s, table, key, value);
}

void tsp_tablePut(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Tagged value) {
    run(s, DO_PUT, TABLE, table, key, value);
}

tsp_Bool tsp_tableRemove(tsp_Store s, tsp_OID table, tsp_Key key) {
    return run(s, DO_REMOVE, TABLE, table, key, 0).found;
}

tsp_Bool tsp_tableFirst(tsp_Store s, tsp_OID table, tsp_Cursor *cursor) {
    return move(s, &(Request){DO_FIRST, TABLE, .container = table}, cursor);
}

tsp_Bool tsp_tableLast(tsp_Store s, tsp_OID table, tsp_Cursor *cursor) {
    return move(s, &(Request){DO_LAST, TABLE, .container = table}, cursor);
}

tsp_Bool tsp_tableSeek(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Cursor *cursor) {
    return move(s, &(Request){DO_SEEK, TABLE, table, .key = key}, cursor);
}

tsp_Bool tsp_tableNext(tsp_Store s, tsp_Cursor *cursor) {
    return step(s, DO_NEXT, TABLE, cursor);
}

tsp_Bool tsp_tablePrevious(tsp_Store s, tsp_Cursor *cursor) {
    return step(s, DO_PREVIOUS, TABLE, cursor);
}

tsp_Word tsp_listLength(tsp_Store s, tsp_OID list) {
    return operation_begin(s, list) ? run_logged(s, DO_COUNT, LIST, list, (tsp_Key){0}, 0).value
                                    : list_length(s, list);
}

tsp_Tagged tsp_listGet(tsp_Store s, tsp_OID list, tsp_Word index) {
    return operation_begin(s, list) ? run_logged(s, DO_GET, LIST, list, key_of(index), 0).value
                                    : list_get(s, list, index);
}

tsp_Bool tsp_listFind(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged *value) {
    return operation_begin(s, list)
               ? give_value(run_logged(s, value ? DO_FIND : DO_TEST, LIST, list, key_of(index), 0),
                            value)
               : list_find(s, list, index, value);
}

void tsp_listSet(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged value) {
    run(s, DO_PUT, LIST, list, key_of(index), value);
}

void tsp_listAppend(tsp_Store s, tsp_OID list, tsp_Tagged value) {
    if (operation_begin(s, list))
        run_logged(s, DO_APPEND, LIST, list, (tsp_Key){0}, value);
    else
        list_append(s, list, value);
}

tsp_Tagged tsp_listPop(tsp_Store s, tsp_OID list) {
    return run(s, DO_POP, LIST, list, (tsp_Key){0}, 0).value;
}

void tsp_listInsert(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged value) {
    run(s, DO_INSERT, LIST, list, key_of(index), value);
}

tsp_Tagged tsp_listRemove(tsp_Store s, tsp_OID list, tsp_Word index) {
    return run(s, DO_CUT, LIST, list, key_of(index), 0).value;
}

tsp_Word tsp_mapCount(tsp_Store s, tsp_OID map) {
    return run(s, DO_COUNT, MAP, map, (tsp_Key){0}, 0).value;
}

tsp_Bool tsp_mapGet(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Tagged *value) {
    return operation_begin(s, map) ? give_value(run_logged(s, DO_GET, MAP, map, key, 0), value)
                                   : map_look_up(s, map, key, value);
}

void tsp_mapPut(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Tagged value) {
    run(s, DO_PUT, MAP, map, key, value);
}

tsp_Bool tsp_mapRemove(tsp_Store s, tsp_OID map, tsp_Key key) {
    return run(s, DO_REMOVE, MAP, map, key, 0).found;
}

tsp_Bool tsp_mapFirst(tsp_Store s, tsp_OID map, tsp_Cursor *cursor) {
    return move(s, &(Request){DO_FIRST, MAP, .container = map}, cursor);
}

tsp_Bool tsp_mapLast(tsp_Store s, tsp_OID map, tsp_Cursor *cursor) {
    return move(s, &(Request){DO_LAST, MAP, .container = map}, cursor);
}

tsp_Bool tsp_mapFind(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Cursor *cursor) {
    return move(s, &(Request){DO_SEEK, MAP, map, .key = key}, cursor);
}

tsp_Bool tsp_mapNext(tsp_Store s, tsp_Cursor *cursor) {
    return step(s, DO_NEXT, MAP, cursor);
}

void tsp_increase(tsp_Store s, tsp_OID container, tsp_Key key, int64_t amount) {
    tsp_enter(s);
    const bool is_logged = operation_begin(s, container);
    const tsp_Type type = tsp_typeOf(s, container);
    if (type == LIST && key.kind != KEY_INTEGER)
        tsp_fail(s, tsp_Failure_ERROR, "a list's key is an index, from tsp_integerKey");
    (is_logged ? run_logged : run)(s, DO_INCREASE, type == LIST || type == TABLE ? type : MAP,
                                   container, key, (tsp_Word)amount);
    tsp_leave(s);
}
