#include "bindings/lua/tables.h"

#include "bindings/lua/bridge.h"
#include "bindings/lua/fields.h"
#include "bindings/lua/watch.h"

enum { SHELL = 1, KEY, VALUE, WORKING_STACK = 30 };

/* Leaves this many arguments, and the store above them. */
static Use begin_metamethod(lua_State *L, int arguments) {
    lua_settop(L, arguments);
    lua_pushvalue(L, lua_upvalueindex(1));
    return use_at(L, -1);
}

static int return_top(lua_State *L, int status, lua_KContext count) {
    (void)L, (void)status;
    return (int)count;
}

/* Calls the handler on top with the first arguments. It may yield. */
static int call_handler(lua_State *L, int arguments, int results) {
    for (int i = 1; i <= arguments; i++)
        lua_pushvalue(L, i);
    lua_callk(L, arguments, results, results, return_top);
    return results;
}

static int on_index(lua_State *L) {
    const Use u = begin_metamethod(L, KEY);
    const bool is_found = fields_get(&u, SHELL, KEY);
    if (u.store->has_news) /* that may have been the transaction's first use of the store */
        watch_refresh(&u);
    if (is_found || bridge_get_event(L, SHELL, "__index") == LUA_TNIL)
        return 1;
    if (lua_isfunction(L, -1))
        return call_handler(L, KEY, 1);
    lua_pushvalue(L, KEY);
    lua_gettable(L, -2);
    return 1;
}

static int on_new_index(lua_State *L) {
    const Use u = begin_metamethod(L, VALUE);
    luaL_checkstack(L, WORKING_STACK, NULL);
    if (bridge_get_event(L, SHELL, "__newindex") == LUA_TNIL || fields_get(&u, SHELL, KEY)) {
        fields_set(&u, SHELL, KEY, VALUE);
        return 0;
    }
    if (lua_isfunction(L, -1))
        return call_handler(L, VALUE, 0);
    lua_pushvalue(L, KEY);
    lua_pushvalue(L, VALUE);
    lua_settable(L, -3);
    return 0;
}

static int on_length(lua_State *L) {
    const Use u = begin_metamethod(L, SHELL);
    if (bridge_get_event(L, SHELL, "__len") != LUA_TNIL)
        return call_handler(L, SHELL, 1);
    lua_pushinteger(L, fields_length(&u, SHELL));
    return 1;
}

/* Whether the first argument is a shell. If so, leaves this many arguments and its store. */
static bool begin_function(lua_State *L, int arguments, Use *u) {
    if (!bridge_push_store(L, SHELL))
        return false;
    lua_pop(L, 1);
    lua_settop(L, arguments);
    luaL_checkstack(L, WORKING_STACK, NULL);
    bridge_push_store(L, SHELL);
    *u = use_at(L, -1);
    return true;
}

/* Its upvalue is the function that it has replaced. */
static int as_before(lua_State *L) {
    return lua_tocfunction(L, lua_upvalueindex(1))(L);
}

static int push_next(const Use *u) {
    if (fields_next(u, SHELL, KEY))
        return 2;
    lua_pushnil(u->L);
    return 1;
}

/* A rollback can make the table plain between two steps. */
static int iterate(lua_State *L) {
    Use u;
    if (begin_function(L, KEY, &u))
        return push_next(&u);
    luaL_checktype(L, SHELL, LUA_TTABLE);
    lua_settop(L, KEY);
    return lua_next(L, SHELL) ? 2 : 0;
}

static int on_pairs(lua_State *L) {
    const Use u = begin_metamethod(L, SHELL);
    use_handle(&u);
    if (bridge_get_event(L, SHELL, "__pairs") != LUA_TNIL)
        return call_handler(L, SHELL, 3);
    lua_pushcfunction(L, iterate);
    lua_pushvalue(L, SHELL);
    lua_pushnil(L);
    return 3;
}

const luaL_Reg tables_metamethods[] = {{"__index", on_index},
                                       {"__newindex", on_new_index},
                                       {"__len", on_length},
                                       {"__pairs", on_pairs},
                                       {NULL, NULL}};

static int global_next(lua_State *L) {
    Use u;
    return begin_function(L, KEY, &u) ? push_next(&u) : as_before(L);
}

static int global_rawget(lua_State *L) {
    Use u;
    if (lua_gettop(L) < KEY || !begin_function(L, KEY, &u))
        return as_before(L);
    if (!fields_get(&u, SHELL, KEY))
        lua_pushnil(L);
    return 1;
}

static int global_rawset(lua_State *L) {
    Use u;
    if (lua_gettop(L) < VALUE || !begin_function(L, VALUE, &u))
        return as_before(L);
    fields_set(&u, SHELL, KEY, VALUE);
    lua_settop(L, SHELL);
    return 1;
}

static int global_rawlen(lua_State *L) {
    Use u;
    if (!begin_function(L, SHELL, &u))
        return as_before(L);
    lua_pushinteger(L, fields_length(&u, SHELL));
    return 1;
}

static int global_getmetatable(lua_State *L) {
    Use u;
    if (!begin_function(L, SHELL, &u))
        return as_before(L);
    if (bridge_get_event(L, SHELL, "__metatable") == LUA_TNIL)
        bridge_get_metatable(L, SHELL);
    return 1;
}

static int global_setmetatable(lua_State *L) {
    Use u;
    if ((!lua_istable(L, 2) && !lua_isnil(L, 2)) || !begin_function(L, 2, &u))
        return as_before(L);
    if (bridge_get_event(L, SHELL, "__metatable") != LUA_TNIL)
        return luaL_error(L, "cannot change a protected metatable");
    fields_set_metatable(&u, SHELL, 2);
    lua_settop(L, SHELL);
    return 1;
}

/* A plain table may be adopted half way through a loop. The second upvalue is our next. */
static int global_pairs(lua_State *L) {
    if (!lua_istable(L, 1) || luaL_getmetafield(L, 1, "__pairs") != LUA_TNIL)
        return as_before(L);
    lua_pushvalue(L, lua_upvalueindex(2));
    lua_pushvalue(L, 1);
    lua_pushnil(L);
    return 3;
}

/* Lua's own would read the length, and so conflict with every other writer who appends. */
static int table_insert(lua_State *L) {
    Use u;
    if (lua_gettop(L) != 2 || lua_isnil(L, 2) || !begin_function(L, 2, &u))
        return as_before(L);
    if (bridge_get_event(L, SHELL, "__len") != LUA_TNIL ||
        bridge_get_event(L, SHELL, "__newindex") != LUA_TNIL) {
        lua_settop(L, 2);
        return as_before(L);
    }
    fields_append(&u, SHELL, 2);
    return 0;
}

int tables_increase(lua_State *L) {
    Use u;
    const lua_Integer amount = luaL_optinteger(L, VALUE, 1);
    luaL_argexpected(L, begin_function(L, VALUE, &u), SHELL, "stored table");
    lua_pushinteger(L, amount);
    lua_replace(L, VALUE);
    fields_increase(&u, SHELL, KEY, VALUE);
    return 0;
}

/* In the table on top. The globals are at this index. */
static void wrap(lua_State *L, int globals, const luaL_Reg *functions) {
    const int table = lua_gettop(L);
    for (const luaL_Reg *function = functions; function->name; function++) {
        lua_pushstring(L, function->name);
        lua_pushvalue(L, -1);
        lua_rawget(L, table);
        /* One with upvalues could not be called in our frame. That covers ours, too. */
        if (lua_iscfunction(L, -1) && !lua_getupvalue(L, -1, 1)) {
            lua_pushliteral(L, "next");
            lua_rawget(L, globals);
            lua_pushcclosure(L, function->func, 2);
            lua_rawset(L, table);
        }
        lua_settop(L, table);
    }
}

void tables_wrap_globals(lua_State *L) {
    static const luaL_Reg of_table[] = {{"insert", table_insert}, {NULL, NULL}};
    static const luaL_Reg functions[] = {{"next", global_next},
                                         {"pairs", global_pairs},
                                         {"rawget", global_rawget},
                                         {"rawset", global_rawset},
                                         {"rawlen", global_rawlen},
                                         {"getmetatable", global_getmetatable},
                                         {"setmetatable", global_setmetatable},
                                         {NULL, NULL}};
    lua_pushglobaltable(L);
    const int globals = lua_gettop(L);
    wrap(L, globals, functions);
    lua_pushliteral(L, "table");
    if (lua_rawget(L, globals) == LUA_TTABLE)
        wrap(L, globals, of_table);
    lua_settop(L, globals - 1);
}
