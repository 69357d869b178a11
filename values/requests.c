#include "values/requests.h"

#include "values/containers.h"
#include "values/probe.h"

typedef struct {
    Request request;
    Result result;
    tsp_OID string; /* that holds the key's bytes, if it was put */
} Record;

static Result on_cursor(tsp_Store s, const Request *r) {
    const bool is_table = r->type == tsp_Type_TABLE;
    tsp_Cursor c = {r->container, r->key.word, tsp_NIL, r->argument};
    const bool found =
        r->verb == DO_FIRST  ? (is_table ? table_first : map_first)(s, r->container, &c)
        : r->verb == DO_LAST ? (is_table ? table_last : map_last)(s, r->container, &c)
        : r->verb == DO_SEEK ? (is_table ? table_seek : map_find)(s, r->container, r->key, &c)
        : r->verb == DO_NEXT ? (is_table ? table_next : map_next)(s, &c)
                             : table_previous(s, &c);
    return found ? (Result){true, c.value, c.key, .place = c.place} : (Result){0};
}

static Result look_up(tsp_Store s, const Request *r) {
    Result result = {0};
    result.found = r->type == tsp_Type_LIST ? list_find(s, r->container, r->key.word, &result.value)
                   : r->type == tsp_Type_TABLE
                       ? table_get(s, r->container, r->key, &result.value)
                       : map_look_up(s, r->container, r->key, &result.value);
    return result;
}

static void put(tsp_Store s, const Request *r, tsp_Tagged value) {
    if (r->type == tsp_Type_LIST)
        list_set(s, r->container, r->key.word, value);
    else
        (r->type == tsp_Type_TABLE ? table_put : map_store)(s, r->container, r->key, value);
}

static void increase(tsp_Store s, const Request *r) {
    int64_t sum;
    tsp_enter(s);
    if (__builtin_add_overflow(tsp_toInteger(s, look_up(s, r).value), (int64_t)r->argument, &sum))
        tsp_fail(s, tsp_Failure_ERROR, "the counter would not fit in 64 bits");
    put(s, r, tsp_newInteger(s, sum));
    tsp_leave(s);
}

/* Its result has the length and the element at the index, so those must not change under it. */
static Result shift(tsp_Store s, const Request *r) {
    tsp_enter(s);
    Result result = look_up(s, r);
    result.length = list_length(s, r->container);
    if (r->verb == DO_INSERT)
        list_insert(s, r->container, r->key.word, r->argument);
    else
        list_remove(s, r->container, r->key.word);
    return tsp_leave(s) ? result : (Result){0};
}

static Result perform(tsp_Store s, const Request *r) {
    const bool is_list = r->type == tsp_Type_LIST, is_table = r->type == tsp_Type_TABLE;
    switch (r->verb) {
    case DO_COUNT:
        return (Result){.value = (is_list    ? list_length
                                  : is_table ? table_count
                                             : map_count)(s, r->container)};
    case DO_GET:
        return is_list ? (Result){.value = list_get(s, r->container, r->key.word)} : look_up(s, r);
    case DO_FIND:
        return look_up(s, r);
    case DO_TEST:
        return (Result){.found = look_up(s, r).found};
    case DO_PUT:
        put(s, r, r->argument);
        return (Result){0};
    case DO_REMOVE:
        return (Result){.found = (is_table ? table_remove : map_remove)(s, r->container, r->key)};
    case DO_INCREASE:
        increase(s, r);
        return (Result){0};
    case DO_APPEND:
        list_append(s, r->container, r->argument);
        return (Result){0};
    case DO_POP:
        return (Result){.value = list_pop(s, r->container)};
    case DO_INSERT:
    case DO_CUT:
        return shift(s, r);
    default:
        return on_cursor(s, r);
    }
}

/* A change to a key counts as having read it, so two to the same key conflict. The string of a new
 * key is made once, however often this is repeated. */
static Result perform_exactly(tsp_Store s, const Request *request, tsp_OID *string) {
    Request r = *request;
    const bool may_add = r.verb == DO_PUT || r.verb == DO_INCREASE;
    const Result before = may_add || r.verb == DO_REMOVE ? look_up(s, &r) : (Result){0};
    if (may_add && !before.found && encoding_key_has_bytes(r.key) && !tsp_lastError(s)) {
        if (!tsp_exists(s, *string))
            *string =
                (r.key.kind == KEY_ATOM ? tsp_newAtom : tsp_newString)(s, r.key.bytes, r.key.word);
        r.key = tsp_valueKey(*string);
    }
    const Result result = perform(s, &r);
    return r.verb == DO_PUT || r.verb == DO_REMOVE ? before : result;
}

static bool is_by_identity(tsp_Store s, tsp_Tagged key) {
    return encoding_has_identity(tsp_typeOf(s, key));
}

static bool is_same_key(tsp_Store s, const Request *r, tsp_Tagged then, tsp_Tagged now) {
    Probe probe;
    if (then == now || is_by_identity(s, then))
        return then == now;
    const bool is_same = probe_enter(&probe, s, r->container, r->type, tsp_valueKey(then)) &&
                         probe_equals(&probe, now);
    return probe_leave(&probe) && is_same;
}

/* A cursor may go on from a key that has just been removed, so its place is noted before that. */
enum { NOTE_MAP, NOTE_KEY, NOTE_PLACE };

static void note_place(tsp_Store s, const Request *r) {
    tsp_Word *note = operation_note(s);
    tsp_Cursor cursor = {0};
    note[NOTE_MAP] = map_find(s, r->container, r->key, &cursor) ? r->container : tsp_NIL;
    note[NOTE_KEY] = cursor.key;
    note[NOTE_PLACE] = cursor.place;
}

/* Others may have moved a key's place in a map. One by identity cannot be looked up without its
 * label, so its place must stay. */
static bool find_place_again(tsp_Store s, Request *r) {
    const tsp_Word *note = operation_note(s);
    tsp_Cursor cursor;
    if (is_by_identity(s, r->key.word))
        return true;
    const bool is_there = map_find(s, r->container, r->key, &cursor);
    r->argument = is_there ? cursor.place : note[NOTE_PLACE];
    return is_there ||
           (note[NOTE_MAP] == r->container && is_same_key(s, r, r->key.word, note[NOTE_KEY]));
}

static bool repeat(tsp_Store s, const void *data) {
    const Record *record = data;
    const Result *then = &record->result;
    Request r = record->request;
    tsp_OID string = record->string;
    if (encoding_key_has_bytes(r.key))
        r.key.bytes = record + 1;
    if (r.type == tsp_Type_MAP && r.verb == DO_REMOVE && then->found)
        note_place(s, &r);
    if (r.type == tsp_Type_MAP && r.verb == DO_NEXT && !find_place_again(s, &r))
        return false;
    const Result now = perform_exactly(s, &r, &string);
    return now.found == then->found && now.value == then->value && now.length == then->length &&
           is_same_key(s, &r, then->key, now.key) &&
           (now.place == then->place || !is_by_identity(s, now.key));
}

Result request_run_logged(tsp_Store s, const Request *request) {
    Record record = {.request = *request};
    const tsp_Key *key = &request->key;
    record.result = perform_exactly(s, request, &record.string);
    const Operation operation = {
        repeat,
        &record,
        key->bytes,
        sizeof record,
        encoding_key_has_bytes(*key) ? key->word : 0,
        .keys = {key->kind == KEY_VALUE ? key->word : tsp_NIL, record.result.key}};
    return operation_end(s, &operation) ? record.result : (Result){0};
}

Result request_run(tsp_Store s, const Request *request) {
    return operation_begin(s, request->container) ? request_run_logged(s, request)
                                                  : perform(s, request);
}
