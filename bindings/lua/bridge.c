#include "bindings/lua/bridge.h"

#include <string.h>

enum { BRIDGE_METATABLE = 1, FIRST_PASSED_EVENT = 8 };

/* Its address is the key under which a bridge holds its store. */
static const char store_key;

const char *const bridge_events[] = {
    "__index", "__newindex", "__len",   "__pairs", "__metatable", "__name", "__mode",   "__gc",
    "__call",  "__tostring", "__close", "__eq",    "__lt",        "__le",   "__concat", "__unm",
    "__add",   "__sub",      "__mul",   "__div",   "__mod",       "__pow",  "__idiv",   "__band",
    "__bor",   "__bxor",     "__shl",   "__shr",   "__bnot",      NULL};

bool bridge_is_event(lua_State *L, int key) {
    size_t length = 0;
    const char *name = lua_type(L, key) == LUA_TSTRING ? lua_tolstring(L, key, &length) : "";
    for (size_t i = 0; name[0] == '_' && bridge_events[i]; i++)
        if (strcmp(name, bridge_events[i]) == 0)
            return strlen(name) == length;
    return false;
}

static int get_raw_field(lua_State *L, int table, const char *name) {
    table = lua_absindex(L, table);
    lua_pushstring(L, name);
    return lua_rawget(L, table);
}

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

void bridge_prepare(const Use *u, const luaL_Reg *metamethods) {
    lua_State *L = u->L;
    lua_getiuservalue(L, u->at, PLAIN_BRIDGE);
    lua_pushvalue(L, u->at);
    luaL_setfuncs(L, metamethods, 1);
    lua_pushvalue(L, u->at);
    lua_rawsetp(L, -2, &store_key);
    lua_pushboolean(L, false);
    lua_setfield(L, -2, "__metatable");
    lua_pop(L, 1);
}

bool bridge_push_store(lua_State *L, int index) {
    if (!lua_istable(L, index) || !lua_getmetatable(L, index))
        return false;
    if (lua_rawgetp(L, -1, &store_key) == LUA_TNIL) {
        lua_pop(L, 2);
        return false;
    }
    lua_replace(L, -2);
    return true;
}

static int return_all(lua_State *L, int status, lua_KContext context) {
    (void)status, (void)context;
    return lua_gettop(L);
}

static int do_without(lua_State *L, const char *event) {
    if (strcmp(event, "__tostring") == 0)
        lua_pushfstring(L, "table: %p", lua_topointer(L, 1));
    else if (strcmp(event, "__eq") == 0)
        lua_pushboolean(L, false);
    else
        luaL_error(L, "the table has no metamethod '%s'", event);
    return 1;
}

/* Its upvalues are a metatable and an event. */
static int pass_on(lua_State *L) {
    lua_pushvalue(L, lua_upvalueindex(2));
    if (lua_rawget(L, lua_upvalueindex(1)) == LUA_TNIL) /* removed, and not yet saved */
        return do_without(L, lua_tostring(L, lua_upvalueindex(2)));
    lua_insert(L, 1);
    lua_callk(L, lua_gettop(L) - 1, LUA_MULTRET, 0, return_all);
    return lua_gettop(L);
}

static void update_bridge(lua_State *L, int bridge, int metatable) {
    for (size_t i = FIRST_PASSED_EVENT; bridge_events[i]; i++) {
        if (get_raw_field(L, metatable, bridge_events[i]) != LUA_TNIL) {
            lua_copy(L, metatable, -1);
            lua_pushstring(L, bridge_events[i]);
            lua_pushcclosure(L, pass_on, 2);
        }
        lua_setfield(L, bridge, bridge_events[i]);
    }
    get_raw_field(L, metatable, "__name");
    lua_setfield(L, bridge, "__name");
    if (get_raw_field(L, metatable, "__metatable") == LUA_TNIL)
        lua_copy(L, metatable, -1);
    lua_setfield(L, bridge, "__metatable");
}

static void push_bridge(const Use *u, int metatable) {
    lua_State *L = u->L;
    if (part_get(u, BRIDGES, metatable) != LUA_TNIL)
        return;
    const int bridge = lua_gettop(L);
    lua_newtable(L);
    lua_replace(L, bridge);
    lua_getiuservalue(L, u->at, PLAIN_BRIDGE);
    for (lua_pushnil(L); lua_next(L, bridge + 1);) {
        lua_pushvalue(L, -2);
        lua_insert(L, -2);
        lua_rawset(L, bridge);
    }
    lua_copy(L, metatable, -1);
    lua_rawseti(L, bridge, BRIDGE_METATABLE);
    update_bridge(L, bridge, metatable);
    lua_pushvalue(L, bridge);
    part_set(u, BRIDGES, metatable);
}

void bridge_set_metatable(const Use *u, int shell) {
    shell = lua_absindex(u->L, shell);
    if (lua_isnil(u->L, -1))
        lua_getiuservalue(u->L, u->at, PLAIN_BRIDGE);
    else
        push_bridge(u, lua_gettop(u->L));
    lua_setmetatable(u->L, shell);
    lua_pop(u->L, 1);
}

int bridge_get_metatable(lua_State *L, int shell) {
    if (!lua_getmetatable(L, shell)) {
        lua_pushnil(L);
        return LUA_TNIL;
    }
    const int type = lua_rawgeti(L, -1, BRIDGE_METATABLE);
    lua_replace(L, -2);
    return type;
}

int bridge_get_event(lua_State *L, int shell, const char *event) {
    if (bridge_get_metatable(L, shell) != LUA_TTABLE)
        return lua_type(L, -1);
    const int type = get_raw_field(L, -1, event);
    lua_replace(L, -2);
    return type;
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
    if (part_get(u, BRIDGES, shell) != LUA_TNIL)
        update_bridge(L, lua_gettop(L), shell);
    lua_settop(L, value - 1);
}
