/* An adoption is one compound call, in three steps: copy the graph breadth first, place it, and
 * only then turn its tables into shells. */
#include "bindings/lua/adopt.h"

#include "bindings/lua/bridge.h"
#include "bindings/lua/cells.h"
#include "bindings/lua/container.h"
#include "bindings/lua/permanents.h"
#include "bindings/lua/shells.h"

#include <string.h>

#define LABELS (UINT64_C(1) << 61)

enum { MOST_SHARED_KEYS = 4096, LONGEST_SHARED_KEY = 64, MOST_STEPS_NAMED = 12, OBJECT_BYTES = 32 };

/* For each table and function that is met: itself, the position of its holder, and its key there.
 */
enum { MET_OBJECT = 1, MET_HOLDER, MET_KEY, MET_VALUES = MET_KEY };

typedef struct {
    const Use *u;
    int key, value;
    Placer place; /* NULL for a copy */
    tsp_OID target;
    Range range; /* if it has any keys, `value` is a table of their values */
    tsp_Tagged copy;
    int queue, found; /* stack indices; `found` maps objects, upvalue ids and code to OIDs */
    lua_Integer end, holder;
    bool shares_keys;
} Adoption;

static bool describe_known(const Use *u, int index, bool is_key, Datum *datum) {
    if (stack_describe_scalar(u->L, index, is_key, datum) ||
        permanents_describe(u, index, 1, datum))
        return true;
    if (lua_isfunction(u->L, index))
        cells_prune(u);
    *datum = (Datum){DATUM_OBJECT, .word = use_oid(u, index)};
    if (datum->word && !tsp_exists(use_handle(u), datum->word))
        datum->word = tsp_NIL;
    if (!datum->word || !is_key)
        return datum->word;
    if (tsp_typeOf(use_handle(u), datum->word) == tsp_Type_ATOM) /* of another language */
        datum->kind = DATUM_WORD;
    else
        datum->label = extras_get(use_handle(u), datum->word, EXTRA_LABEL);
    return datum->label || datum->kind == DATUM_WORD;
}

/* A container may have a permanent as a key under a name that is no longer written. */
static void choose_name(const Use *u, int index, tsp_OID container, Datum *key) {
    Datum other = *key;
    tsp_Tagged value;
    for (lua_Integer i = 2;
         key->kind == DATUM_ATOM && container && permanents_describe(u, index, i, &other); i++)
        if (container_get(use_handle(u), container, &other, &value))
            *key = other;
}

bool adopt_known_key(const Use *u, int index, tsp_OID container, Datum *key) {
    if (!describe_known(u, index, true, key))
        return false;
    choose_name(u, index, container, key);
    return key->kind != DATUM_NIL;
}

/* Pushes one step of a path, with no control characters. */
static void push_step(lua_State *L, int key, bool is_first) {
    size_t length = 0;
    const char *text = lua_type(L, key) == LUA_TSTRING ? lua_tolstring(L, key, &length) : NULL;
    char shown[SHOWN_BYTES];
    stack_show(shown, text, length);
    if (text) {
        lua_pushfstring(L, "%s%s", is_first ? "" : ".", shown);
    } else if (lua_type(L, key) == LUA_TNUMBER || lua_isboolean(L, key)) {
        lua_pushfstring(L, "[%s]", luaL_tolstring(L, key, NULL));
        lua_remove(L, -2);
    } else {
        lua_pushfstring(L, "[a %s]", luaL_typename(L, key));
    }
}

static void refuse(const Adoption *a, int index, int key, const char *what) {
    lua_State *L = a->u->L;
    const bool could_be_named = !lua_isthread(L, index) && !lua_istable(L, index);
    lua_Integer holder = a->holder;
    push_step(L, key, holder < 0);
    for (int steps = 0; holder >= 0; steps++) {
        lua_rawgeti(L, a->queue, holder + MET_HOLDER);
        lua_rawgeti(L, a->queue, holder + MET_KEY);
        holder = lua_tointeger(L, -2);
        if (steps < MOST_STEPS_NAMED || holder < 0)
            push_step(L, lua_gettop(L), holder < 0);
        else
            lua_pushstring(L, steps == MOST_STEPS_NAMED ? ".(more)" : "");
        lua_replace(L, -3);
        lua_pop(L, 1);
        lua_insert(L, -2);
        lua_concat(L, 2);
    }
    stack_error(L, "cannot store %s %s key '%s'%s", what, index == key ? "as the" : "at the",
                lua_tostring(L, -1), could_be_named ? "; it can be one of the permanents" : "");
}

/* Why a value that is not in this store cannot be put there, or NULL. */
static const char *objection_to(const Use *u, int index, bool is_key) {
    lua_State *L = u->L;
    if (lua_isthread(L, index))
        return "a coroutine";
    if (lua_isuserdata(L, index))
        return "userdata";
    if (lua_iscfunction(L, index))
        return "a C function";
    if (bridge_push_store(L, index))
        return lua_touserdata(L, -1) == u->store ? "a table that has been rolled back or collected"
               : use_at(L, -1).store->s          ? "a table of another store"
                                                 : "a table of a closed store";
    if (permanents_is_in_use(L, index) && lua_istable(L, index) && !stack_is_globals(L, index))
        return "a permanent of another store";
    return is_key && stack_is_globals(L, index) ? "the table of globals" : NULL;
}

/* Pops a key of `found`. */
static tsp_OID recall(const Adoption *a) {
    lua_rawget(a->u->L, a->found);
    const tsp_OID oid = (tsp_OID)lua_tointeger(a->u->L, -1);
    lua_pop(a->u->L, 1);
    return oid;
}

/* Likewise. */
static tsp_OID remember(const Adoption *a, tsp_OID oid) {
    lua_pushinteger(a->u->L, (lua_Integer)oid);
    lua_rawset(a->u->L, a->found);
    return oid;
}

/* Makes the still empty object for a table or function, the first time that it is met. */
static tsp_OID meet(Adoption *a, int index, int key) {
    lua_State *L = a->u->L;
    lua_pushvalue(L, index);
    tsp_OID oid = recall(a);
    if (oid)
        return oid;
    if (stack_is_globals(L, index))
        return tsp_newArray(use_handle(a->u), FORMAT_GLOBALS, 0);
    oid = lua_istable(L, index) ? tsp_newMap(use_handle(a->u))
                                : tsp_newArray(use_handle(a->u), FORMAT_FUNCTION, 1);
    lua_pushvalue(L, index);
    lua_rawseti(L, a->queue, a->end + MET_OBJECT);
    lua_pushinteger(L, a->holder);
    lua_rawseti(L, a->queue, a->end + MET_HOLDER);
    lua_pushvalue(L, key);
    lua_rawseti(L, a->queue, a->end + MET_KEY);
    a->end += MET_VALUES;
    lua_pushvalue(L, index);
    return remember(a, oid);
}

static tsp_Word give_label(const Use *u, tsp_OID oid) {
    tsp_Store s = use_handle(u);
    tsp_Word label = extras_get(s, oid, EXTRA_LABEL);
    if (!label) {
        label = tsp_valueToImmediate(s, (tsp_Value)(u->store->next_label++ % LABELS) + 1);
        extras_set(s, oid, EXTRA_LABEL, label);
    }
    return label;
}

/* `key` is where the value was found, or the value itself if that is a key. */
static Datum describe(Adoption *a, int index, int key) {
    const bool is_key = index == key;
    Datum datum;
    const bool is_known = describe_known(a->u, index, is_key, &datum);
    a->u->store->survey.written += OBJECT_BYTES + datum.length;
    if (is_known)
        return datum;
    const char *objection = datum.word ? NULL : objection_to(a->u, index, is_key);
    if (objection)
        refuse(a, index, key, objection);
    if (!datum.word)
        datum.word = meet(a, index, key);
    if (is_key)
        datum.label = give_label(a->u, datum.word);
    return datum;
}

static Datum describe_key(Adoption *a, int index) {
    const Use *u = a->u;
    const Datum key = describe(a, index, index);
    if (!a->shares_keys || key.kind != DATUM_STRING || key.length > LONGEST_SHARED_KEY)
        return key;
    part_get(u, KEYS, index);
    tsp_OID string = (tsp_OID)lua_tointeger(u->L, -1);
    lua_pop(u->L, 1);
    if (!string) {
        if (u->store->keys++ == MOST_SHARED_KEYS)
            part_clear(u, KEYS);
        string = datum_store(use_handle(u), &key);
        lua_pushinteger(u->L, (lua_Integer)string);
        part_set(u, KEYS, index);
    }
    return (Datum){DATUM_WORD, .word = string};
}

static bool has_failed(const Adoption *a) {
    return tsp_lastError(use_handle(a->u)) != NULL;
}

/* In Lua's own order, so that a traversal under way can go on. */
static void copy_table(Adoption *a, int table, tsp_OID oid) {
    lua_State *L = a->u->L;
    bool has_events = false;
    for (lua_pushnil(L); !has_failed(a) && lua_next(L, table); lua_pop(L, 1)) {
        has_events |= bridge_is_event(L, -2);
        const Datum key = describe_key(a, table + 1), value = describe(a, table + 2, table + 1);
        container_fill(use_handle(a->u), oid, &key, &value);
    }
    if (has_events)
        extras_set(use_handle(a->u), oid, EXTRA_HAS_EVENTS, tsp_boolean(tsp_TRUE));
    lua_pushliteral(L, "(metatable)");
    if (lua_getmetatable(L, table)) {
        Datum metatable = describe(a, lua_gettop(L), lua_gettop(L) - 1);
        if (metatable.kind == DATUM_ATOM) { /* instances share the name, as they do their keys */
            lua_pushlstring(L, metatable.bytes, metatable.length);
            metatable = describe_key(a, lua_gettop(L));
        }
        extras_set_metatable(use_handle(a->u), oid, &metatable);
    }
}

static tsp_OID copy_code(const Adoption *a) {
    lua_State *L = a->u->L;
    size_t size;
    const char *bytes = stack_push_code(L, false, &size);
    a->u->store->survey.written += size;
    lua_pushvalue(L, -1);
    const tsp_OID known = recall(a);
    return remember(a, known ? known : tsp_newString(use_handle(a->u), bytes, size));
}

static tsp_OID copy_upvalue(Adoption *a, int function, int upvalue) {
    lua_State *L = a->u->L;
    tsp_OID cell = cell_find(a->u, function, upvalue);
    lua_pushlightuserdata(L, lua_upvalueid(L, function, upvalue));
    lua_pushvalue(L, -1);
    const tsp_OID recent = recall(a);
    if (cell || recent)
        return cell ? cell : recent;
    cell = remember(a, tsp_newArray(use_handle(a->u), FORMAT_CELL, 0));
    const char *name = lua_getupvalue(L, function, upvalue);
    lua_pushfstring(L, "(upvalue %s)", name);
    const Datum value = describe(a, lua_gettop(L) - 1, lua_gettop(L));
    cell_set(use_handle(a->u), cell, &value);
    return cell;
}

static void copy_function(Adoption *a, int function, tsp_OID oid) {
    const tsp_OID code = copy_code(a);
    tsp_setWord(use_handle(a->u), oid, 0, code);
    for (int upvalue = 1; lua_upvalueid(a->u->L, function, upvalue); upvalue++) {
        const tsp_OID cell = copy_upvalue(a, function, upvalue);
        tsp_resize(use_handle(a->u), oid, (tsp_Word)upvalue + 1);
        tsp_setWord(use_handle(a->u), oid, (tsp_Word)upvalue, cell);
        lua_settop(a->u->L, function);
    }
}

static void copy_object(Adoption *a, int index, tsp_OID oid) {
    (lua_istable(a->u->L, index) ? copy_table : copy_function)(a, index, oid);
}

static void take_over(Adoption *a, int index, tsp_OID oid) {
    (lua_istable(a->u->L, index) ? shells_convert : shells_enrol_function)(a->u, index, oid);
}

static void for_each_met(Adoption *a, void (*step)(Adoption *a, int index, tsp_OID oid)) {
    lua_State *L = a->u->L;
    for (a->holder = 0; a->holder < a->end && !has_failed(a); a->holder += MET_VALUES) {
        lua_rawgeti(L, a->queue, a->holder + MET_OBJECT);
        lua_pushvalue(L, -1);
        step(a, a->found + 1, recall(a));
        lua_settop(L, a->found);
    }
}

/* With no placer, this only meets the values. */
static void place_range(Adoption *a, Placer place) {
    lua_State *L = a->u->L;
    for (lua_Integer i = 0; i < a->range.count && !has_failed(a); i++, lua_settop(L, a->found)) {
        lua_pushinteger(L, a->range.first + i);
        lua_rawgeti(L, a->value, a->range.first + i);
        const Datum key = {DATUM_INTEGER, .integer = a->range.first + i},
                    value = describe(a, a->found + 2, a->found + 1);
        if (place)
            place(use_handle(a->u), a->target, &key, &value);
    }
}

static void copy_and_place(const Use *u, void *context) {
    Adoption *a = context;
    lua_newtable(u->L);
    lua_newtable(u->L);
    a->found = lua_gettop(u->L);
    a->queue = a->found - 1;
    a->holder = -1;
    if (a->range.count > 0) {
        place_range(a, NULL);
        for_each_met(a, copy_object);
        place_range(a, a->place);
        for_each_met(a, take_over);
        return;
    }
    Datum key = describe(a, a->key, a->key);
    const Datum value = describe(a, a->value, a->key);
    choose_name(u, a->key, a->target, &key);
    for_each_met(a, copy_object);
    if (a->place) {
        a->place(use_handle(u), a->target, &key, &value);
        for_each_met(a, take_over);
    } else {
        a->copy = datum_store(use_handle(u), &value);
    }
}

static void leave(tsp_Store s, void *context) {
    (void)context;
    tsp_leave(s);
}

static void run(Adoption *a) {
    const Use *u = a->u;
    tsp_Error error;
    cells_prune(u);
    const lua_Integer mark = shells_mark(u);
    tsp_enter(use_handle(u));
    u->store->adoptions++;
    const bool ran = use_protect(u, copy_and_place, a);
    u->store->adoptions--;
    if (!ran)
        tsp_fail(use_handle(u), tsp_Failure_ERROR, "a finalizer failed to store a value");
    if (use_try(u, leave, NULL, &error)) {
        lua_pop(u->L, 1);
        return;
    }
    shells_undo(u, mark);
    if (ran)
        use_raise(u->L, &error);
    stack_rethrow(u->L);
}

void adopt(const Use *u, int key, int value, Placer place, tsp_OID target) {
    Datum known_key, known_value;
    tsp_Store s = use_handle(u);
    Adoption a = {u,
                  lua_absindex(u->L, key),
                  lua_absindex(u->L, value),
                  place,
                  target,
                  .shares_keys = !tsp_hasLayer(s, "acl")};
    /* Functions are not enumerated, so they must not meet a collection half way. */
    if (!lua_isfunction(u->L, key) && !lua_isfunction(u->L, value) &&
        adopt_known_key(u, key, target, &known_key) &&
        describe_known(u, value, false, &known_value)) {
        place(use_handle(u), target, &known_key, &known_value);
        u->store->survey.written += known_value.length;
    } else {
        run(&a);
    }
    u->store->has_changes = true;
}

void adopt_range(const Use *u, int values, Range range, Placer place, tsp_OID target) {
    run(&(Adoption){u, 0, values, place, target, range,
                    .shares_keys = !tsp_hasLayer(use_handle(u), "acl")});
    u->store->has_changes = true;
}

void adopt_try(const Use *u, int value) {
    Datum datum;
    if (!describe_known(u, value, false, &datum))
        adopt_copy(u, value);
}

tsp_Tagged adopt_copy(const Use *u, int value) {
    Adoption a = {u, lua_gettop(u->L) + 1, lua_absindex(u->L, value), .place = NULL};
    lua_pushliteral(u->L, "(value)");
    run(&a);
    lua_pop(u->L, 1);
    return a.copy;
}
