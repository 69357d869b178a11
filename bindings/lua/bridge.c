#include "bindings/lua/bridge.h"

#include "bindings/lua/permanents.h"

#include <string.h>

enum { FIRST_BINARY_EVENT = 11, PLAIN_FIELDS = 7, ALL_FIELDS = 29, WORKING_STACK = 30 };

/* Their addresses are keys: in a bridge, and in the registry. */
static const char store_key, plain_pattern, full_pattern;

const char *const bridge_events[] = {
    "__metatable", "__name",     "__mode",  "__gc",  "__index", "__newindex", "__len",    "__pairs",
    "__call",      "__tostring", "__close", "__eq",  "__lt",    "__le",       "__concat", "__unm",
    "__add",       "__sub",      "__mul",   "__div", "__mod",   "__pow",      "__idiv",   "__band",
    "__bor",       "__bxor",     "__shl",   "__shr", "__bnot",  NULL};

bool bridge_is_event(lua_State *L, int key) {
    size_t length = 0;
    const char *name = lua_type(L, key) == LUA_TSTRING ? lua_tolstring(L, key, &length) : "";
    for (size_t i = 0; name[0] == '_' && bridge_events[i]; i++)
        if (strcmp(name, bridge_events[i]) == 0)
            return strlen(name) == length;
    return false;
}

bool bridge_is_binary(const char *event) {
    for (size_t i = FIRST_CALLED_EVENT; i < FIRST_BINARY_EVENT; i++)
        if (strcmp(event, bridge_events[i]) == 0)
            return false;
    return true;
}

static int get_raw_field(lua_State *L, int table, const char *name) {
    table = lua_absindex(L, table);
    lua_pushstring(L, name);
    return lua_rawget(L, table);
}

void bridge_set_patterns(lua_State *L) {
    lua_rawsetp(L, LUA_REGISTRYINDEX, &full_pattern);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &plain_pattern);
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

bool bridge_is_shell(lua_State *L, int index) {
    const bool is = bridge_push_store(L, index);
    lua_pop(L, is);
    return is;
}

bool bridge_begin_call(lua_State *L, int shell, int arguments, Use *u) {
    if (!bridge_push_store(L, shell))
        return false;
    if (lua_gettop(L) != arguments + 1) {
        lua_pop(L, 1);
        lua_settop(L, arguments);
        bridge_push_store(L, shell);
    }
    luaL_checkstack(L, WORKING_STACK, NULL);
    *u = use_at(L, arguments + 1);
    return true;
}

void bridge_push_copy(lua_State *L, int bridge, int keys) {
    bridge = lua_absindex(L, bridge);
    const bool is_full = get_raw_field(L, bridge, "__call") != LUA_TNIL;
    lua_pop(L, 1);
    lua_createtable(L, keys, is_full ? ALL_FIELDS : PLAIN_FIELDS);
    get_raw_field(L, bridge, "__index"); /* first, so that it is the quickest to find */
    lua_setfield(L, -2, "__index");
    stack_copy_fields(L, bridge, lua_gettop(L));
}

/* The field __metatable keeps a copy of Lua's own setmetatable from replacing the bridge. */
static void update(lua_State *L, int bridge, int metatable) {
    if (!lua_istable(L, metatable)) {
        lua_pushboolean(L, false);
    } else {
        get_raw_field(L, metatable, "__name");
        lua_setfield(L, bridge, "__name");
        if (get_raw_field(L, metatable, "__metatable") == LUA_TNIL)
            lua_copy(L, metatable, -1);
    }
    lua_setfield(L, bridge, "__metatable");
}

void bridge_update(const Use *u, int metatable) {
    metatable = lua_absindex(u->L, metatable);
    if (part_get(u, BRIDGES, metatable) != LUA_TNIL)
        update(u->L, lua_gettop(u->L), metatable);
    lua_pop(u->L, 1);
}

/* BRIDGES has the one for no metatable at the key false. */
void bridge_choose(const Use *u) {
    lua_State *L = u->L;
    const int metatable = lua_gettop(L), key = metatable + 1, bridge = metatable + 2;
    const bool is_plain = lua_isnil(L, metatable);
    if (is_plain)
        lua_pushboolean(L, false);
    else
        lua_pushvalue(L, metatable);
    if (part_get(u, BRIDGES, key) == LUA_TNIL) {
        lua_rawgetp(L, LUA_REGISTRYINDEX, is_plain ? &plain_pattern : &full_pattern);
        bridge_push_copy(L, -1, BRIDGE_KEYS);
        lua_replace(L, bridge);
        lua_copy(L, u->at, -1);
        lua_rawsetp(L, bridge, &store_key);
        lua_pushvalue(L, metatable);
        lua_rawseti(L, bridge, BRIDGE_METATABLE);
        lua_pushvalue(L, bridge);
        lua_rawseti(L, bridge, BRIDGE_SHARED);
        update(L, bridge, metatable);
        lua_pushvalue(L, bridge);
        part_set(u, BRIDGES, key);
    }
    u->store->lacks_metatables |= lua_type(L, metatable) == LUA_TSTRING;
    lua_replace(L, metatable);
    lua_pop(L, 1);
}

void bridge_set_metatable(const Use *u, int shell) {
    shell = lua_absindex(u->L, shell);
    bridge_choose(u);
    lua_setmetatable(u->L, shell);
}

static int push_metatable_or_name(lua_State *L, int shell) {
    if (!lua_getmetatable(L, shell)) {
        lua_pushnil(L);
        return LUA_TNIL;
    }
    const int type = lua_rawgeti(L, -1, BRIDGE_METATABLE);
    lua_replace(L, -2);
    return type;
}

bool bridge_lacks_metatable(lua_State *L, int shell) {
    const bool lacks = push_metatable_or_name(L, shell) == LUA_TSTRING;
    lua_pop(L, 1);
    return lacks;
}

int bridge_get_metatable(lua_State *L, int shell) {
    const int type = push_metatable_or_name(L, shell);
    return type == LUA_TSTRING ? permanents_raise_missing(L, -1) : type;
}

int bridge_get_event(lua_State *L, int shell, const char *event) {
    if (bridge_get_metatable(L, shell) != LUA_TTABLE)
        return lua_type(L, -1);
    const int type = get_raw_field(L, -1, event);
    lua_replace(L, -2);
    return type;
}

int bridge_find_event(lua_State *L, int value, const char *event) {
    return (bridge_is_shell(L, value) ? bridge_get_event : luaL_getmetafield)(L, value, event);
}
