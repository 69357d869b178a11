#include "bindings/lua/mirror.h"

#include "bindings/lua/bridge.h"

#include <string.h>

bool mirror_is_same(lua_State *L, int a, int b) {
    if (lua_type(L, a) != LUA_TNUMBER || lua_type(L, b) != LUA_TNUMBER)
        return lua_rawequal(L, a, b);
    if (lua_isinteger(L, a) || lua_isinteger(L, b))
        return lua_isinteger(L, a) == lua_isinteger(L, b) && lua_rawequal(L, a, b);
    const double numbers[] = {lua_tonumber(L, a), lua_tonumber(L, b)};
    uint64_t bits[2];
    memcpy(bits, numbers, sizeof bits);
    return bits[0] == bits[1];
}

bool mirror_push_changes(lua_State *L, int record) {
    lua_Integer count = 0;
    record = lua_absindex(L, record);
    lua_pushnil(L); /* the list, once there is one */
    const int list = lua_gettop(L), shell = list + 1, event = list + 2;
    lua_rawgeti(L, record, MIRROR_SHELL);
    for (lua_pushnil(L); lua_next(L, record); lua_settop(L, event)) {
        lua_pushvalue(L, event);
        lua_rawget(L, shell);
        if (lua_isinteger(L, event) || mirror_is_same(L, -1, -2))
            continue;
        if (count == 0) {
            lua_newtable(L);
            lua_replace(L, list);
        }
        lua_pushvalue(L, event);
        lua_rawseti(L, list, ++count);
    }
    lua_settop(L, count > 0 ? list : list - 1);
    return count > 0;
}

static void push_record(const Use *u, int shell) {
    lua_State *L = u->L;
    if (part_get(u, MIRRORS, shell) != LUA_TNIL)
        return;
    lua_pop(L, 1);
    lua_createtable(L, 1, 1);
    lua_pushvalue(L, shell);
    lua_rawseti(L, -2, MIRROR_SHELL);
    u->store->new_mirrors++;
    u->store->may_pin = true;
    lua_pushvalue(L, -1);
    part_set(u, MIRRORS, shell);
}

void mirror_set(const Use *u, int shell, const char *event) {
    lua_State *L = u->L;
    shell = lua_absindex(L, shell);
    const int value = lua_gettop(L);
    push_record(u, shell);
    lua_pushvalue(L, value);
    lua_setfield(L, -2, event);
    lua_pushstring(L, event);
    lua_pushvalue(L, value);
    lua_rawset(L, shell);
    bridge_update(u, shell);
    lua_settop(L, value - 1);
}
