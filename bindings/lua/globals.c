#include "bindings/lua/globals.h"

#include "bindings/lua/bridge.h"
#include "bindings/lua/events.h"
#include "bindings/lua/fields.h"
#include "bindings/lua/sequences.h"

enum { SHELL = 1, KEY, VALUE };

static int global_rawget(lua_State *L) {
    Use u;
    if (lua_gettop(L) < KEY || !bridge_begin_call(L, SHELL, KEY, &u))
        return stack_call_original(L);
    if (!fields_get(&u, SHELL, KEY))
        lua_pushnil(L);
    return 1;
}

static int global_rawset(lua_State *L) {
    Use u;
    if (lua_gettop(L) < VALUE || !bridge_begin_call(L, SHELL, VALUE, &u))
        return stack_call_original(L);
    fields_set(&u, SHELL, KEY, VALUE);
    lua_settop(L, SHELL);
    return 1;
}

static int global_rawlen(lua_State *L) {
    Use u;
    if (!bridge_begin_call(L, SHELL, SHELL, &u))
        return stack_call_original(L);
    lua_pushinteger(L, fields_length(&u, SHELL));
    return 1;
}

static int global_getmetatable(lua_State *L) {
    if (!bridge_is_shell(L, SHELL))
        return stack_call_original(L);
    if (bridge_get_event(L, SHELL, "__metatable") == LUA_TNIL)
        bridge_get_metatable(L, SHELL);
    return 1;
}

static int debug_getmetatable(lua_State *L) {
    if (!bridge_is_shell(L, SHELL))
        return stack_call_original(L);
    bridge_get_metatable(L, SHELL);
    return 1;
}

static int debug_setmetatable(lua_State *L) {
    Use u;
    if ((!lua_istable(L, 2) && !lua_isnil(L, 2)) || !bridge_begin_call(L, SHELL, 2, &u))
        return stack_call_original(L);
    fields_set_metatable(&u, SHELL, 2);
    lua_settop(L, SHELL);
    return 1;
}

/* A metatable that is missing can be replaced. */
static int global_setmetatable(lua_State *L) {
    if ((lua_istable(L, 2) || lua_isnil(L, 2)) && bridge_is_shell(L, SHELL)) {
        if (!bridge_lacks_metatable(L, SHELL) &&
            bridge_get_event(L, SHELL, "__metatable") != LUA_TNIL)
            return stack_error(L, "cannot change a protected metatable");
        return debug_setmetatable(L);
    }
    return stack_call_original(L);
}

/* A plain table may be adopted half way through a loop. The second upvalue is our next. */
static int global_pairs(lua_State *L) {
    if (!lua_istable(L, 1) || luaL_getmetafield(L, 1, "__pairs") != LUA_TNIL)
        return stack_call_original(L);
    lua_pushvalue(L, lua_upvalueindex(2));
    lua_pushvalue(L, 1);
    lua_pushnil(L);
    return 3;
}

/* In the table on top, which it pops. The globals are at this index. */
static void replace(lua_State *L, int globals, const luaL_Reg *functions) {
    const int table = lua_gettop(L);
    for (const luaL_Reg *function = functions; function->name && lua_istable(L, table);
         function++) {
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
    lua_pop(L, 1);
}

void globals_replace(lua_State *L) {
    static const luaL_Reg basic[] = {{"next", events_next},
                                     {"pairs", global_pairs},
                                     {"rawget", global_rawget},
                                     {"rawset", global_rawset},
                                     {"rawlen", global_rawlen},
                                     {"getmetatable", global_getmetatable},
                                     {"setmetatable", global_setmetatable},
                                     {NULL, NULL}};
    static const luaL_Reg of_debug[] = {
        {"getmetatable", debug_getmetatable}, {"setmetatable", debug_setmetatable}, {NULL, NULL}};
    lua_pushglobaltable(L);
    const int globals = lua_gettop(L);
    lua_pushvalue(L, globals);
    replace(L, globals, basic);
    luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
    lua_getfield(L, globals + 1, "table");
    replace(L, globals, sequence_functions);
    lua_getfield(L, globals + 1, "debug");
    replace(L, globals, of_debug);
    lua_pushliteral(L, "table"); /* a sandbox may have its own */
    lua_rawget(L, globals);
    replace(L, globals, sequence_functions);
    lua_settop(L, globals - 1);
}
