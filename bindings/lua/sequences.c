#include "bindings/lua/sequences.h"

#include "bindings/lua/adopt.h"
#include "bindings/lua/bridge.h"
#include "bindings/lua/fields.h"

#include <limits.h>

enum { TABLE = 1 };

static bool has_handler(lua_State *L, int shell, const char *event) {
    const bool has = bridge_get_event(L, shell, event) != LUA_TNIL;
    lua_pop(L, 1);
    return has;
}

/* Whether its length and its writes are the stored table's own. */
static bool is_direct(lua_State *L) {
    return !has_handler(L, TABLE, "__len") && !has_handler(L, TABLE, "__newindex");
}

/* Lua's own then says what is wrong with the arguments, or does what needs no care. */
static int pass_on(lua_State *L, int arguments) {
    lua_settop(L, arguments);
    return stack_call_original(L);
}

/* Pushes a table of elements at their new keys. */
static int gather(lua_State *L, int source, lua_Integer from, Range to) {
    lua_newtable(L);
    for (lua_Integer i = 0; i < to.count; i++) {
        lua_geti(L, source, from + i);
        lua_rawseti(L, -2, to.first + i);
    }
    return lua_gettop(L);
}

static bool has_index(const Use *u, int shell, lua_Integer index) {
    lua_pushinteger(u->L, index);
    const bool has = fields_has(u, shell, lua_gettop(u->L));
    lua_pop(u->L, 1);
    return has;
}

static bool needs_handler(const Use *u, int shell, Range range) {
    if (!has_handler(u->L, shell, "__newindex"))
        return false;
    for (lua_Integer i = 0; i < range.count; i++)
        if (!has_index(u, shell, range.first + i))
            return true;
    return false;
}

/* What a handler does cannot be undone, so the values that will pass it by are tried first. */
static void assign(const Use *u, int shell, int values, Range range, bool is_backwards) {
    lua_State *L = u->L;
    if (!needs_handler(u, shell, range)) {
        fields_assign(u, shell, values, range);
        return;
    }
    for (lua_Integer i = 0; i < range.count; i++) {
        if (lua_rawgeti(L, values, range.first + i) != LUA_TNIL &&
            has_index(u, shell, range.first + i))
            adopt_try(u, -1);
        lua_pop(L, 1);
    }
    for (lua_Integer i = 0; i < range.count; i++) {
        const lua_Integer index = range.first + (is_backwards ? range.count - 1 - i : i);
        lua_rawgeti(L, values, index);
        lua_seti(L, shell, index);
    }
}

/* Lua's own would read the length, and so conflict with every other writer who appends. */
static int append(lua_State *L) {
    Use u;
    if (lua_isnil(L, 2) || !bridge_begin_call(L, TABLE, 2, &u) || !is_direct(L))
        return pass_on(L, 2);
    fields_append(&u, TABLE, 2);
    return 0;
}

static int table_insert(lua_State *L) {
    enum { POSITION = 2, VALUE };
    Use u;
    if (lua_gettop(L) == 2)
        return append(L);
    if (lua_gettop(L) != VALUE || !bridge_begin_call(L, TABLE, VALUE, &u))
        return stack_call_original(L);
    const lua_Integer length = luaL_len(L, TABLE), at = luaL_checkinteger(L, POSITION);
    if (at < 1 || at > length || length == LUA_MAXINTEGER)
        return pass_on(L, VALUE);
    if (!lua_isnil(L, VALUE) && is_direct(L) && fields_is_list(&u, TABLE)) {
        fields_insert(&u, TABLE, at, VALUE);
        return 0;
    }
    const int values = gather(L, TABLE, at, (Range){at + 1, length - at + 1});
    lua_pushvalue(L, VALUE);
    lua_rawseti(L, values, at);
    assign(&u, TABLE, values, (Range){at, length - at + 2}, true);
    return 0;
}

static int table_remove(lua_State *L) {
    enum { POSITION = 2 };
    Use u;
    if (lua_isnoneornil(L, POSITION) || !bridge_begin_call(L, TABLE, POSITION, &u))
        return stack_call_original(L);
    const lua_Integer length = luaL_len(L, TABLE), at = luaL_checkinteger(L, POSITION);
    if (at < 1 || at >= length)
        return pass_on(L, POSITION);
    lua_geti(L, TABLE, at);
    const int removed = lua_gettop(L);
    if (!has_handler(L, TABLE, "__len") && fields_is_list(&u, TABLE))
        fields_remove(&u, TABLE, at, length);
    else
        assign(&u, TABLE, gather(L, TABLE, at + 1, (Range){at, length - at}),
               (Range){at, length - at + 1}, false);
    lua_settop(L, removed);
    return 1;
}

/* An __index function might look at what has been moved so far. */
static bool can_be_read_ahead(lua_State *L) {
    return lua_istable(L, TABLE) && bridge_find_event(L, TABLE, "__index") != LUA_TFUNCTION;
}

static int table_move(lua_State *L) {
    enum { FROM = 2, END, TO, OTHER };
    Use u;
    const int target = lua_isnoneornil(L, OTHER) ? TABLE : OTHER;
    if (lua_gettop(L) < TO || !bridge_begin_call(L, target, OTHER, &u))
        return stack_call_original(L);
    const lua_Integer from = luaL_checkinteger(L, FROM), end = luaL_checkinteger(L, END),
                      to = luaL_checkinteger(L, TO);
    if (end < from || (from <= 0 && end >= LUA_MAXINTEGER + from) ||
        to > LUA_MAXINTEGER - (end - from) || !can_be_read_ahead(L))
        return pass_on(L, OTHER);
    const Range range = {to, end - from + 1};
    assign(&u, target, gather(L, TABLE, from, range), range,
           to > from && to <= end && lua_rawequal(L, TABLE, target));
    lua_pushvalue(L, target);
    return 1;
}

/* Lua's own sorts a plain copy. */
static int table_sort(lua_State *L) {
    enum { ORDER = 2 };
    Use u;
    if ((!lua_isnoneornil(L, ORDER) && !lua_isfunction(L, ORDER)) ||
        !bridge_begin_call(L, TABLE, ORDER, &u))
        return stack_call_original(L);
    const Range range = {1, luaL_len(L, TABLE)};
    if (range.count < 2)
        return 0;
    const int values = range.count < INT_MAX ? gather(L, TABLE, 1, range) : 0;
    if (!values || (lua_Integer)lua_rawlen(L, values) != range.count)
        return pass_on(L, ORDER);
    lua_pushvalue(L, lua_upvalueindex(1));
    lua_pushvalue(L, values);
    lua_pushvalue(L, ORDER);
    lua_call(L, 2, 0);
    assign(&u, TABLE, values, range, false);
    return 0;
}

const luaL_Reg sequence_functions[] = {{"insert", table_insert},
                                       {"remove", table_remove},
                                       {"move", table_move},
                                       {"sort", table_sort},
                                       {NULL, NULL}};
