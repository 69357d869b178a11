/* Writers of the same containers, against a model of serializability.
 *
 * Several handles take turns at random. Each call is also made on the handle's copy of the model.
 * At a commit the model makes the calls again on its newest state: the commit must conflict if any
 * gives another answer, and must succeed if none does. */
#include "conformance/graphs.h"

#include <stdio.h>
#include <tsp/acl.h>
#include <tsp/savepoint.h>
#include <tsp/value.h>

enum { WRITERS = 3, KEYS = 300, LONGEST_LIST = 1000, CELLS = 4, MOST_CALLS = 6, LONGEST_WALK = 4 };
enum { AT_TABLE, AT_MAP, AT_LIST, AT_CELLS };

typedef struct {
    int64_t key, value;
} Entry;

/* A table's are in order of key, and a list's keys are not used. */
typedef struct {
    size_t count;
    Entry entries[LONGEST_LIST];
} Entries;

typedef struct {
    Entries containers[AT_CELLS];
    int64_t cells[CELLS];
} State;

typedef enum {
    GET,
    PUT,
    REMOVE,
    INCREASE,
    COUNT,
    WALK,
    WALK_BACK,
    WALK_AND_REMOVE,
    READ_CELL,
    WRITE_CELL,
    INSERT,
    CUT,
    FAIL_INSIDE
} Verb;

/* In a list, PUT appends if the key is past the end, and REMOVE pops. */
typedef struct {
    Verb verb;
    int place;
    int64_t key, value;
    bool appends;
    uint64_t answer;
} Call;

typedef struct {
    tsp_Store s;
    State state;
    Call calls[MOST_CALLS];
    size_t count;
    bool has_begun, has_changes, may_conflict;
} Writer;

static State newest;
static Writer writers[WRITERS];

static uint64_t mix(uint64_t digest, int64_t key, int64_t value) {
    return (digest * 1000003 + (uint64_t)key + 1) * 1000003 + (uint64_t)value;
}

/* ---- The model ---- */

/* Where the key is, or else where it would go. */
static size_t position_of(const Entries *e, const Call *call, bool *is_there) {
    size_t at = call->place == AT_LIST ? min64((size_t)call->key, e->count) : 0;
    while (call->place != AT_LIST && at < e->count && e->entries[at].key != call->key &&
           (call->place == AT_MAP || e->entries[at].key < call->key))
        at++;
    *is_there = at < e->count && (call->place == AT_LIST || e->entries[at].key == call->key);
    return at;
}

static void remove_at(Entries *e, size_t at) {
    memmove(e->entries + at, e->entries + at + 1, (--e->count - at) * sizeof(Entry));
}

static uint64_t walk_model(Entries *e, const Call *call, bool *has_changes) {
    bool is_there;
    uint64_t digest = 0;
    size_t at = position_of(e, call, &is_there);
    if (call->key % 2 == 0)
        at = call->verb == WALK_BACK ? e->count - 1 : 0;
    for (int64_t left = 1 + call->value % LONGEST_WALK; left > 0 && at < e->count; left--) {
        digest = mix(digest, e->entries[at].key, e->entries[at].value);
        *has_changes |= call->verb == WALK_AND_REMOVE;
        if (call->verb == WALK_AND_REMOVE)
            remove_at(e, at);
        else
            at += call->verb == WALK ? 1 : SIZE_MAX;
    }
    return digest;
}

/* A change to a key also answers with what was there, since two of those conflict. */
static uint64_t change_model(Entries *e, const Call *call, bool *has_changes) {
    bool is_there;
    size_t at = position_of(e, call, &is_there);
    if (call->place == AT_LIST && (call->appends || call->verb == REMOVE)) {
        is_there = !call->appends && e->count > 0;
        at = e->count - is_there;
    }
    const uint64_t before = is_there ? mix(0, 0, e->entries[at].value) : 0;
    *has_changes |= is_there || call->verb != REMOVE;
    if (call->verb == REMOVE && is_there)
        remove_at(e, at);
    if (call->verb == REMOVE)
        return before;
    if (!is_there) {
        memmove(e->entries + at + 1, e->entries + at, (e->count++ - at) * sizeof(Entry));
        e->entries[at] = (Entry){call->key, 0};
    }
    e->entries[at].value = call->value + (call->verb == INCREASE ? e->entries[at].value : 0);
    return call->verb == PUT ? before : call->place == AT_LIST && is_there;
}

static uint64_t shift_model(Entries *e, const Call *call, bool *has_changes) {
    const size_t at = (size_t)call->key;
    const uint64_t answer = mix(e->count, at < e->count, at < e->count ? e->entries[at].value : 0);
    *has_changes = true;
    if (call->verb == CUT && at < e->count)
        remove_at(e, at);
    if (call->verb == INSERT && at <= e->count) {
        memmove(e->entries + at + 1, e->entries + at, (e->count++ - at) * sizeof(Entry));
        e->entries[at].value = call->value;
    }
    return answer;
}

static uint64_t call_model(State *state, const Call *call, bool *has_changes) {
    Entries *e = &state->containers[call->place];
    int64_t *cell = &state->cells[call->key % CELLS];
    const int64_t before = *cell;
    bool is_there;
    const size_t at = position_of(e, call, &is_there);
    switch (call->verb) {
    case GET:
        return is_there ? mix(0, 0, e->entries[at].value) : 0;
    case COUNT:
        return e->count;
    case WALK:
    case WALK_BACK:
    case WALK_AND_REMOVE:
        return walk_model(e, call, has_changes);
    case WRITE_CELL:
        *cell = call->value;
        *has_changes = true;
        return (uint64_t)before;
    case READ_CELL:
        return (uint64_t)before;
    case INSERT:
    case CUT:
        return shift_model(e, call, has_changes);
    case FAIL_INSIDE:
        return 0;
    default:
        return change_model(e, call, has_changes);
    }
}

/* ---- The store ---- */

typedef struct {
    char text[8];
} KeyText;

/* The higher keys are strings, which come later in a table too; in a map, some are atoms. */
static tsp_Key key_of(const Call *call, KeyText *text) {
    snprintf(text->text, sizeof text->text, "%03d:", (int)(call->key % KEYS));
    return call->key < KEYS / 2                          ? tsp_integerKey(call->key)
           : call->place == AT_MAP && call->key % 3 == 0 ? tsp_atomKey(text->text, 4)
                                                         : tsp_stringKey(text->text);
}

static int64_t number_of_key(tsp_Store s, tsp_Tagged key) {
    KeyText text = {""};
    if (tsp_isImmediate(key))
        return tsp_toInteger(s, key);
    tsp_getBytes(s, 3, key, 0, (tsp_Byte *)text.text);
    return strtol(text.text, NULL, 10);
}

static uint64_t walk_store(tsp_Store s, tsp_OID oid, const Call *call, tsp_Key key) {
    const bool is_map = call->place == AT_MAP, is_back = call->verb == WALK_BACK;
    tsp_Cursor cursor;
    uint64_t digest = 0;
    bool more = call->key % 2 ? (is_map ? tsp_mapFind : tsp_tableSeek)(s, oid, key, &cursor)
                              : (is_map    ? tsp_mapFirst
                                 : is_back ? tsp_tableLast
                                           : tsp_tableFirst)(s, oid, &cursor);
    for (int64_t left = call->value % LONGEST_WALK; more; left--) {
        digest = mix(digest, number_of_key(s, cursor.key), tsp_toInteger(s, cursor.value));
        if (call->verb == WALK_AND_REMOVE)
            CHECK((is_map ? tsp_mapRemove : tsp_tableRemove)(s, oid, tsp_valueKey(cursor.key)));
        more = left > 0 && (is_map    ? tsp_mapNext
                            : is_back ? tsp_tablePrevious
                                      : tsp_tableNext)(s, &cursor);
    }
    return digest;
}

static uint64_t get(tsp_Store s, tsp_OID oid, const Call *call, tsp_Key key) {
    tsp_Tagged value;
    const bool is_there =
        call->place == AT_LIST
            ? tsp_listFind(s, oid, (tsp_Word)call->key, &value)
            : (call->place == AT_MAP ? tsp_mapGet : tsp_tableGet)(s, oid, key, &value);
    return is_there ? mix(0, 0, tsp_toInteger(s, value)) : 0;
}

static void change_store(tsp_Store s, tsp_OID oid, const Call *call, tsp_Key key) {
    const tsp_Tagged value = tsp_newInteger(s, call->value);
    if (call->verb == INCREASE)
        tsp_increase(s, oid, call->place == AT_LIST ? tsp_integerKey(call->key) : key, call->value);
    else if (call->verb == INSERT)
        tsp_listInsert(s, oid, (tsp_Word)call->key, value);
    else if (call->verb == CUT)
        tsp_listRemove(s, oid, (tsp_Word)call->key);
    else if (call->place == AT_LIST && call->verb == REMOVE)
        tsp_listPop(s, oid);
    else if (call->place == AT_LIST && call->appends)
        tsp_listAppend(s, oid, value);
    else if (call->place == AT_LIST)
        tsp_listSet(s, oid, (tsp_Word)call->key, value);
    else if (call->verb == REMOVE)
        (call->place == AT_MAP ? tsp_mapRemove : tsp_tableRemove)(s, oid, key);
    else
        (call->place == AT_MAP ? tsp_mapPut : tsp_tablePut)(s, oid, key, value);
}

static void write_cell(tsp_Store s, tsp_OID cell, int64_t value) {
    if (value % 2) {
        cell_set_number(s, cell, value);
        return;
    }
    ((tsp_Word *)tsp_openReadWriteLock(s, cell))[NUMBER] = tsp_valueToImmediate(s, value);
    tsp_close(s, cell);
}

static void fail_inside(Trial *t, tsp_Store s, tsp_OID list) {
    tsp_enter(s);
    tsp_listAppend(s, list, tsp_NIL);
    tsp_fail(s, tsp_Failure_ERROR, "the program has changed its mind");
    CHECK_FAILS(s, ERROR, tsp_leave(s));
    trial_adopt(t, s);
}

static void call_store(Trial *t, tsp_Store s, const Call *call) {
    KeyText text;
    const tsp_Key key = key_of(call, &text);
    const tsp_OID root = tsp_getRoot(s), oid = tsp_getWord(s, root, (tsp_Word)call->place),
                  cell = tsp_getWord(s, root, AT_CELLS + (tsp_Word)call->key % CELLS);
    CHECK_EQUAL(tsp_getMeta(s, oid), tsp_NIL);
    if (call->verb == GET)
        CHECK_EQUAL(get(s, oid, call, key), call->answer);
    else if (call->verb == COUNT)
        CHECK_EQUAL((call->place == AT_LIST  ? tsp_listLength
                     : call->place == AT_MAP ? tsp_mapCount
                                             : tsp_tableCount)(s, oid),
                    call->answer);
    else if (call->verb == WALK || call->verb == WALK_BACK || call->verb == WALK_AND_REMOVE)
        CHECK_EQUAL(walk_store(s, oid, call, key), call->answer);
    else if (call->verb == READ_CELL)
        CHECK_EQUAL(cell_number(s, cell), call->answer);
    else if (call->verb == WRITE_CELL)
        write_cell(s, cell, call->value);
    else if (call->verb == FAIL_INSIDE)
        fail_inside(t, s, tsp_getWord(s, root, AT_LIST));
    else
        change_store(s, oid, call, key);
}

/* ---- The programs ---- */

static Call draw_call(Trial *t, const State *state, uint64_t key_range) {
    static const Verb verbs[] = {GET,  GET,       PUT,       PUT,        PUT,       PUT,   PUT,
                                 PUT,  REMOVE,    REMOVE,    INCREASE,   INCREASE,  COUNT, WALK,
                                 WALK, WALK_BACK, READ_CELL, WRITE_CELL, WRITE_CELL};
    static int64_t last_value;
    Call call = {verbs[random_below(&t->random, COUNT_OF(verbs))],
                 (int)random_below(&t->random, AT_CELLS),
                 (int64_t)(random_below(&t->random, key_range) * 37 % KEYS), .value = ++last_value};
    const size_t length = state->containers[AT_LIST].count;
    if (random_below(&t->random, 100) == 0)
        call.verb = FAIL_INSIDE;
    if (call.verb == WALK_BACK || (call.verb == WALK && call.place == AT_LIST))
        call.place = AT_TABLE;
    if (call.verb == WALK && random_below(&t->random, 3) == 0)
        call.verb = WALK_AND_REMOVE;
    if (call.verb == WALK_AND_REMOVE && (size_t)call.key < length && call.value % 2)
        call = (Call){call.value % 4 == 1 ? INSERT : CUT, AT_LIST, call.key, .value = call.value};
    call.appends = call.place == AT_LIST && call.verb == PUT && (size_t)call.key >= length;
    if (call.place == AT_LIST && ((call.verb == REMOVE && length == 0) ||
                                  (call.verb == INCREASE && (size_t)call.key >= length)))
        call.verb = GET;
    return call;
}

static void check_contents(tsp_Store s, const State *state) {
    const tsp_OID root = tsp_getRoot(s), list = tsp_getWord(s, root, AT_LIST);
    for (int place = AT_TABLE; place <= AT_MAP; place++) {
        const Entries *e = &state->containers[place];
        const tsp_OID oid = tsp_getWord(s, root, (tsp_Word)place);
        tsp_Cursor cursor;
        size_t at = 0;
        for (bool more = (place == AT_MAP ? tsp_mapFirst : tsp_tableFirst)(s, oid, &cursor); more;
             more = (place == AT_MAP ? tsp_mapNext : tsp_tableNext)(s, &cursor), at++)
            CHECK(at < e->count && number_of_key(s, cursor.key) == e->entries[at].key &&
                  tsp_toInteger(s, cursor.value) == e->entries[at].value);
        CHECK(at == e->count && (place == AT_MAP ? tsp_mapCount : tsp_tableCount)(s, oid) == at);
    }
    CHECK_EQUAL(tsp_listLength(s, list), state->containers[AT_LIST].count);
    for (size_t i = 0; i < state->containers[AT_LIST].count; i++)
        CHECK_EQUAL(tsp_toInteger(s, tsp_listGet(s, list, i)),
                    state->containers[AT_LIST].entries[i].value);
    for (tsp_Word i = 0; i < CELLS; i++)
        CHECK_EQUAL(cell_number(s, tsp_getWord(s, root, AT_CELLS + i)), state->cells[i]);
}

/* Returns whether it has merged with another commit. */
static bool commit(Trial *t, Writer *w, const State *snapshot) {
    static State after;
    bool is_same = true, has_changes = false;
    after = newest;
    for (size_t i = 0; is_same && i < w->count; i++)
        is_same = call_model(&after, &w->calls[i], &has_changes) == w->calls[i].answer;
    tsp_setFailureHandler(w->s, NULL);
    const bool is_committed = tsp_prepareAndCommit(w->s);
    if (!is_committed && tsp_lastCause(w->s) != tsp_Failure_CONFLICT)
        FAIL("%s", tsp_lastError(w->s)->message);
    if (is_committed && w->has_changes && !is_same)
        FAIL("a transaction has committed, though it would now give other answers");
    if (!is_committed && (is_same || !w->has_changes) && !w->may_conflict &&
        has_only_builtin_layers(w->s))
        FAIL("a transaction has conflicted, though it would give the same answers");
    const bool has_merged =
        is_committed && w->has_changes && memcmp(snapshot, &newest, sizeof newest) != 0;
    if (is_committed && w->has_changes)
        newest = after;
    tsp_clearError(w->s);
    trial_adopt(t, w->s);
    w->count = 0;
    w->has_begun = w->has_changes = w->may_conflict = false;
    return has_merged;
}

/* The sizes lie about those at which containers change their shape. */
static void populate(Trial *t, tsp_Store s) {
    static const int64_t sizes[] = {0, 30, 119, 254};
    const tsp_OID root = tsp_newArray(s, TAGGED, AT_CELLS + CELLS);
    tsp_setWords(s, AT_CELLS, root, 0,
                 (tsp_Word[]){tsp_newTable(s), tsp_newMap(s), tsp_newList(s)});
    for (tsp_Word i = 0; i < CELLS; i++)
        tsp_setWord(s, root, AT_CELLS + i, cell_new(s, 0, tsp_NIL));
    tsp_setRoot(s, root);
    memset(&newest, 0, sizeof newest);
    for (int place = AT_TABLE; place < AT_CELLS; place++) {
        for (int64_t left = sizes[random_below(&t->random, COUNT_OF(sizes))]; left > 0; left--) {
            const Call call = {PUT, place, left * 7 % KEYS, -left, .appends = place == AT_LIST};
            call_model(&newest, &call, &(bool){false});
            call_store(t, s, &call);
        }
    }
    if (tsp_hasLayer(s, "acl"))
        tsp_grant(s, tsp_NIL, "*", tsp_Right_READ | tsp_Right_WRITE);
    if (tsp_hasLayer(s, "savepoint"))
        tsp_setSavepoint(s, "start");
    CHECK(tsp_prepareAndCommit(s));
}

static void take_turn(Trial *t, Writer *w, State *snapshot, uint64_t key_range) {
    static const char *const principals[] = {NULL, "ann", "bob"};
    if (!w->has_begun)
        w->state = *snapshot = newest;
    w->has_begun = true;
    if (tsp_hasLayer(w->s, "acl") && random_below(&t->random, 4) == 0)
        tsp_setPrincipal(w->s, principals[random_below(&t->random, COUNT_OF(principals))]);
    Call *call = &w->calls[w->count++];
    *call = draw_call(t, &w->state, key_range);
    call->answer = call_model(&w->state, call, &w->has_changes);
    w->may_conflict |= call->verb == FAIL_INSIDE;
    call_store(t, w->s, call);
    if (random_below(&t->random, 4) == 0)
        tsp_newArray(w->s, TAGGED, 1); /* which may collect */
}

static uint64_t run_program(Trial *t, const char *layers) {
    enum { TURNS = 300 };
    static const char *const options[] = {"sync=off", "sync=off&cache=0&young=0",
                                          "sync=off&young=1"};
    static State first, snapshots[WRITERS];
    const uint64_t key_range = random_below(&t->random, 2) ? KEYS : 12;
    uint64_t merges = 0;
    populate(t, trial_recreate(t, layers));
    first = newest;
    for (size_t i = 0; i < WRITERS; i++) {
        writers[i] = (Writer){.s = trial_open(t, trial_uri(t, "store", options[i]))};
        tsp_setEnumerator(writers[i].s, i > 0 ? enumerate_nothing : NULL);
    }
    for (int turn = 0; turn < TURNS; turn++) {
        const size_t i = turn < WRITERS ? (size_t)turn : random_below(&t->random, WRITERS);
        Writer *w = &writers[i];
        trial_set_context(t, "turn %d with \"%s\"", turn, layers);
        if (turn >= WRITERS && w->count > 0 &&
            (w->count == MOST_CALLS || random_below(&t->random, 3) == 0))
            merges += commit(t, w, &snapshots[i]);
        else
            take_turn(t, w, &snapshots[i], key_range);
    }
    for (size_t i = 0; i < WRITERS; i++)
        tsp_closeStore(writers[i].s);
    stored_objects(trial_reopen(t, ""));
    check_contents(t->s, &newest);
    if (tsp_hasLayer(t->s, "savepoint")) {
        tsp_rollbackToSavepoint(t->s, "start");
        check_contents(t->s, &first);
    }
    return merges;
}

static void writers_of_containers_are_serializable_and_conflict_only_if_they_must(Trial *t) {
    static const char *const layers[] = {"layers=", "layers=savepoint", "layers=acl",
                                         "layers=savepoint,acl"};
    uint64_t merges = 0;
    for (size_t i = 0; i < (t->setting->full ? 400 : 12); i++)
        merges += run_program(
            t, strstr(t->scratch.options, "layers=") ? "" : layers[i % COUNT_OF(layers)]);
    CHECK(merges > 0);
}

const Scenario merging_scenarios[] = {
    SCENARIO(writers_of_containers_are_serializable_and_conflict_only_if_they_must, MANY_WRITERS),
    END_OF_SCENARIOS};
