/* A shell or function is registered at once, so that cycles close, and furnished later from a
 * queue, so that nothing recurses. If any step fails, all that the load made is forgotten. */
#include "bindings/lua/load.h"

#include "bindings/lua/bridge.h"
#include "bindings/lua/cache.h"
#include "bindings/lua/cells.h"
#include "bindings/lua/container.h"
#include "bindings/lua/mirror.h"
#include "bindings/lua/permanents.h"

#include <string.h>

#define NO_CODE "a stored function is loaded only if the store is opened with { code = true }"

enum { SHORT_STRING = 256 };

typedef struct {
    tsp_Tagged word;
    int made, cells; /* the stack indices of two lists */
} Loading;

static void append(lua_State *L, int list) {
    lua_rawseti(L, list, (lua_Integer)lua_rawlen(L, list) + 1);
}

static void push_string(const Use *u, tsp_OID string) {
    const size_t length = tsp_nSlots(use_handle(u), string);
    tsp_Byte bytes[SHORT_STRING];
    luaL_Buffer buffer;
    if (length <= sizeof bytes) {
        tsp_getBytes(use_handle(u), length, string, 0, bytes);
        lua_pushlstring(u->L, (const char *)bytes, length);
        return;
    }
    char *room = luaL_buffinitsize(u->L, &buffer, length);
    tsp_getBytes(use_handle(u), length, string, 0, (tsp_Byte *)room);
    luaL_pushresultsize(&buffer, length);
}

static void push_shell(const Use *u, tsp_OID oid) {
    lua_newtable(u->L);
    lua_pushnil(u->L);
    bridge_set_metatable(u, -2);
    use_register(u, -1, oid);
}

static bool push_object(const Use *u, tsp_OID oid) {
    const tsp_Format format = tsp_getFormat(use_handle(u), oid);
    if (format == FORMAT_GLOBALS) {
        lua_pushglobaltable(u->L);
        return true;
    }
    if (part_get_oid(u, format == FORMAT_FUNCTION ? FUNCTIONS : SHELLS, oid) != LUA_TNIL)
        return true;
    lua_pop(u->L, 1);
    if (format == FORMAT_FUNCTION || extras_of(use_handle(u), oid))
        return false;
    push_shell(u, oid);
    return true;
}

/* An atom of another language gets a shell, so that it can be held and moved. */
static bool push_atom(const Use *u, tsp_OID atom) {
    push_string(u, atom);
    if (!permanents_is_name(u->L, -1)) {
        lua_pop(u->L, 1);
        return push_object(u, atom);
    }
    if (permanents_get(u, -1) == LUA_TNIL)
        permanents_raise_missing(u->L, -2);
    lua_replace(u->L, -2);
    return true;
}

/* Pushes a value that needs no furnishing, or else nothing. */
static bool push_ready(const Use *u, tsp_Tagged word) {
    tsp_Store s = use_handle(u);
    switch (tsp_typeOf(s, word)) {
    case tsp_Type_NULL:
        lua_pushlightuserdata(u->L, NULL);
        return true;
    case tsp_Type_BOOLEAN:
        lua_pushboolean(u->L, word == tsp_boolean(tsp_TRUE));
        return true;
    case tsp_Type_INTEGER:
        lua_pushinteger(u->L, tsp_toInteger(s, word));
        return true;
    case tsp_Type_DOUBLE:
        lua_pushnumber(u->L, tsp_toDouble(s, word));
        return true;
    case tsp_Type_STRING:
        push_string(u, word);
        return true;
    case tsp_Type_ATOM:
        return push_atom(u, word);
    default:
        return push_object(u, word);
    }
}

static int refuse_code(lua_State *L) {
    return stack_error(L, NO_CODE);
}

static void push_function(const Use *u, tsp_OID oid) {
    size_t size;
    if (!u->store->allows_code)
        refuse_code(u->L);
    push_string(u, tsp_getWord(use_handle(u), oid, 0));
    const char *code = lua_tolstring(u->L, -1, &size);
    if (luaL_loadbufferx(u->L, code, size, "=stored function", "b") != LUA_OK)
        lua_error(u->L);
    lua_replace(u->L, -2);
    use_register(u, -1, oid);
}

static void push_unfurnished(const Use *u, const Loading *loading, tsp_Tagged word) {
    if (push_ready(u, word))
        return;
    if (tsp_getFormat(use_handle(u), word) == FORMAT_FUNCTION)
        push_function(u, word);
    else
        push_shell(u, word);
    lua_pushvalue(u->L, -1);
    append(u->L, loading->made);
}

static void push_contents(const Use *u, const Loading *loading, tsp_OID cell) {
    if (tsp_nSlots(use_handle(u), cell) == 0)
        lua_pushnil(u->L);
    else
        push_unfurnished(u, loading, tsp_getWord(use_handle(u), cell, 0));
}

static void furnish_function(const Use *u, const Loading *loading, int function, tsp_OID oid) {
    lua_State *L = u->L;
    for (int upvalue = 1; lua_upvalueid(L, function, upvalue); upvalue++) {
        const tsp_OID cell = tsp_getWord(use_handle(u), oid, (tsp_Word)upvalue);
        if (part_get_oid(u, CELLS, cell) != LUA_TNIL) {
            cell_join(L, -1, function, upvalue);
        } else {
            push_contents(u, loading, cell);
            lua_setupvalue(L, function, upvalue);
            cell_register(u, function, upvalue, cell);
            part_get_oid(u, CELLS, cell);
            append(L, loading->cells);
        }
        lua_pop(L, 1);
    }
}

/* A stored function, or one of the standard library. */
static bool is_code(const Use *u, tsp_Tagged word) {
    if (tsp_typeOf(use_handle(u), word) != tsp_Type_ATOM)
        return tsp_isOID(word) && tsp_getFormat(use_handle(u), word) == FORMAT_FUNCTION;
    push_string(u, word);
    const bool is = permanents_get(u, -1) == LUA_TFUNCTION && permanents_is_of_library(u->L, -2);
    lua_pop(u->L, 2);
    return is;
}

/* Without code, a table's data can still be read: a metamethod fails only when it is called. */
static void push_event(const Use *u, const Loading *loading, tsp_OID table, const char *event) {
    const Datum key = {DATUM_STRING, .bytes = event, .length = strlen(event)};
    tsp_Tagged word;
    if (!container_get(use_handle(u), table, &key, &word))
        lua_pushnil(u->L);
    else if (u->store->allows_code || !is_code(u, word))
        push_unfurnished(u, loading, word);
    else if (tsp_typeOf(use_handle(u), word) == tsp_Type_ATOM || !push_ready(u, word))
        lua_pushcfunction(u->L, refuse_code);
}

/* The stack has what the store now holds, what it held, and what the program sees. Pops the last
 * two, and the first as well unless the program should now see it. */
static bool is_news(const Use *u) {
    const bool is_new = !mirror_is_same(u->L, -3, -2), is_changed = !mirror_is_same(u->L, -2, -1);
    u->store->is_doomed |= is_new && is_changed;
    lua_pop(u->L, is_new && !is_changed ? 2 : 3);
    return is_new && !is_changed;
}

static void update_event(const Use *u, int shell, const char *event) {
    lua_State *L = u->L;
    if (part_get(u, MIRRORS, shell) != LUA_TNIL) {
        lua_getfield(L, -1, event);
        lua_replace(L, -2);
    }
    lua_pushstring(L, event);
    lua_rawget(L, shell);
    if (is_news(u))
        mirror_set(u, shell, event);
}

/* A permanent that is missing stays a name. */
static void push_metatable(const Use *u, const Loading *loading, tsp_Tagged word) {
    lua_State *L = u->L;
    if (word == tsp_NIL) {
        lua_pushnil(L);
        return;
    }
    push_unfurnished(u, loading, word);
    if (lua_type(L, -1) == LUA_TSTRING)
        lua_remove(L, permanents_get(u, -1) == LUA_TNIL ? -1 : -2);
    if (!lua_istable(L, -1) && lua_type(L, -1) != LUA_TSTRING)
        stack_error(L, "a stored metatable is not a table");
}

static void furnish_shell(const Use *u, const Loading *loading, int shell, tsp_OID oid) {
    lua_State *L = u->L;
    const bool has_mirror =
        part_get(u, MIRRORS, shell) != LUA_TNIL || extras_get(use_handle(u), oid, EXTRA_HAS_EVENTS);
    for (size_t i = 0; has_mirror && bridge_events[i]; i++) {
        push_event(u, loading, oid, bridge_events[i]);
        update_event(u, shell, bridge_events[i]);
    }
    push_metatable(u, loading, extras_get(use_handle(u), oid, EXTRA_METATABLE));
    cache_set_metatable(u, shell);
    lua_pop(L, 1);
}

static void furnish_all(const Use *u, const Loading *loading) {
    lua_State *L = u->L;
    for (lua_Integer i = 1; lua_rawgeti(L, loading->made, i) != LUA_TNIL; i++) {
        (lua_istable(L, -1) ? furnish_shell : furnish_function)(u, loading, lua_gettop(L),
                                                                use_oid(u, -1));
        lua_pop(L, 1);
    }
    lua_pop(L, 1);
}

static void forget_all(const Use *u, const Loading *loading) {
    lua_State *L = u->L;
    for (lua_Integer i = 1; lua_rawgeti(L, loading->made, i) != LUA_TNIL; i++) {
        use_register(u, -1, tsp_NIL);
        lua_pushnil(L);
        part_set(u, MIRRORS, -2);
        lua_pop(L, 1);
    }
    for (lua_Integer i = 1; lua_rawgeti(L, loading->cells, i) != LUA_TNIL; i++) {
        cell_forget(u, -1);
        lua_pop(L, 1);
    }
    lua_pop(L, 2);
}

/* Pushes the body's result or its error. */
static bool run(const Use *u, Body body, tsp_Tagged word) {
    Loading loading = {word, lua_gettop(u->L) + 1, lua_gettop(u->L) + 2};
    lua_newtable(u->L);
    lua_newtable(u->L);
    const bool ok = use_protect(u, body, &loading);
    if (!ok)
        forget_all(u, &loading);
    lua_replace(u->L, loading.made);
    lua_settop(u->L, loading.made);
    return ok;
}

static void load_new(const Use *u, void *context) {
    const Loading *loading = context;
    push_unfurnished(u, loading, loading->word);
    furnish_all(u, loading);
}

void load_value(const Use *u, tsp_Tagged word) {
    if (!push_ready(u, word) && !run(u, load_new, word))
        stack_rethrow(u->L);
}

static void load_old(const Use *u, void *context) {
    const Loading *loading = context;
    const tsp_OID oid = loading->word;
    if (!tsp_exists(use_handle(u), oid)) {
        u->store->must_prune = true;
    } else if (part_get_oid(u, CELLS, oid) != LUA_TNIL) {
        const int record = lua_gettop(u->L);
        push_contents(u, loading, oid);
        furnish_all(u, loading);
        cell_push_stored(u->L, record);
        cell_push_current(u->L, record);
        if (is_news(u))
            cell_take(u->L, record);
    } else if (part_get_oid(u, SHELLS, oid) != LUA_TNIL) {
        furnish_shell(u, loading, lua_gettop(u->L), oid);
        furnish_all(u, loading);
    }
}

bool load_again(const Use *u, tsp_OID oid) {
    const int top = lua_gettop(u->L);
    const bool is_known = part_get_oid(u, SHELLS, oid) != LUA_TNIL ||
                          part_get_oid(u, CELLS, oid) != LUA_TNIL ||
                          part_get_oid(u, FUNCTIONS, oid) != LUA_TNIL;
    const bool ok = !is_known || run(u, load_old, oid);
    lua_settop(u->L, top);
    return ok;
}
