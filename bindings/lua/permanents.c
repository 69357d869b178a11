#include "bindings/lua/permanents.h"

#include <string.h>

#define PROGRAM "lua:"
#define LIBRARY "lua-library:"

/* In the registry: the library's names, as in the parts PERMANENTS and NAMES; and how many open
 * stores have each value. */
#define LIBRARY_PERMANENTS "tsp.permanents"
#define LIBRARY_NAMES "tsp.names"
#define USES "tsp.uses"

/* Pushes the list of the names of the value on top, from the table at an index. */
static void push_names(lua_State *L, int permanents) {
    lua_pushvalue(L, -1);
    if (lua_rawget(L, permanents) != LUA_TNIL)
        return;
    lua_copy(L, -2, -1);
    lua_newtable(L);
    lua_rawset(L, permanents);
    lua_pushvalue(L, -1);
    lua_rawget(L, permanents);
}

static bool comes_first(lua_State *L, int a, int b) {
    return strcmp(lua_tostring(L, a), lua_tostring(L, b)) < 0;
}

/* Pops a full name and its value. The two tables are at `tables` and the index after it. */
static void add(lua_State *L, int tables, bool may_be_written) {
    const int name = lua_gettop(L) - 1, value = name + 1, list = name + 2;
    push_names(L, tables);
    lua_pushvalue(L, name);
    const bool is_known = lua_rawget(L, tables + 1) != LUA_TNIL && lua_rawequal(L, -1, value);
    const bool is_first =
        lua_rawgeti(L, list, 1) == LUA_TNIL || (may_be_written && comes_first(L, name, -1));
    if (!is_known) {
        if (!is_first)
            lua_copy(L, name, -1);
        lua_rawseti(L, list, (lua_Integer)lua_rawlen(L, list) + 1);
        lua_pushvalue(L, name);
        if (is_first)
            lua_rawseti(L, list, 1);
    }
    lua_settop(L, value);
    lua_rawset(L, tables + 1);
}

static bool is_basic(const char *name) {
    static const char all[] =
        " assert collectgarbage dofile error getmetatable ipairs load loadfile "
        "next pairs pcall print rawequal rawget rawlen rawset require select "
        "setmetatable tonumber tostring type warn xpcall ";
    const size_t length = strlen(name);
    for (const char *at = all; length > 0 && (at = strstr(at + 1, name)) != NULL;)
        if (at[-1] == ' ' && at[length] == ' ')
            return true;
    return false;
}

/* With no name, it is the table of globals, which has an encoding of its own. */
void permanents_name_module(lua_State *L, const char *name) {
    const int module = lua_gettop(L), tables = module + 1, key = module + 3;
    luaL_getsubtable(L, LUA_REGISTRYINDEX, LIBRARY_PERMANENTS);
    luaL_getsubtable(L, LUA_REGISTRYINDEX, LIBRARY_NAMES);
    if (name) {
        lua_pushfstring(L, LIBRARY "%s", name);
        lua_pushvalue(L, module);
        add(L, tables, true);
    }
    for (lua_pushnil(L); lua_next(L, module); lua_settop(L, key)) {
        if (lua_type(L, key) != LUA_TSTRING || !lua_iscfunction(L, -1) ||
            (!name && !is_basic(lua_tostring(L, key))))
            continue;
        lua_pushfstring(L, LIBRARY "%s%s%s", name ? name : "", name ? "." : "",
                        lua_tostring(L, key));
        lua_insert(L, -2);
        add(L, tables, true);
    }
    lua_settop(L, module);
}

void permanents_name_library(lua_State *L) {
    static const char *const modules[] = {"coroutine", "debug",  "io",    "math", "os",
                                          "package",   "string", "table", "utf8"};
    lua_pushglobaltable(L);
    permanents_name_module(L, NULL);
    luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
    for (size_t i = 0; i < sizeof modules / sizeof *modules; i++) {
        if (lua_getfield(L, -1, modules[i]) == LUA_TTABLE)
            permanents_name_module(L, modules[i]);
        lua_pop(L, 1);
    }
    lua_pop(L, 2);
}

static void push_full_name(lua_State *L, int name, const char *option) {
    if (lua_type(L, name) != LUA_TSTRING)
        stack_error(L, "the option %s needs strings as names, not a %s", option,
                    luaL_typename(L, name));
    lua_pushliteral(L, PROGRAM);
    lua_pushvalue(L, name);
    lua_concat(L, 2);
}

static bool is_table_or_nil(lua_State *L, int index, const char *option) {
    if (!lua_isnil(L, index) && !lua_istable(L, index))
        stack_error(L, "the option %s must be a table", option);
    return lua_istable(L, index);
}

static void take_values(lua_State *L, int permanents, int tables) {
    const int key = lua_gettop(L) + 1, value = key + 1;
    for (lua_pushnil(L); lua_next(L, permanents);) {
        push_full_name(L, key, "permanents");
        if (!lua_istable(L, value) && !lua_isfunction(L, value) && !lua_touserdata(L, value))
            stack_error(L, "the permanent '%s' must be a table, a function or userdata",
                        lua_tostring(L, key));
        lua_insert(L, value);
        add(L, tables, true);
    }
}

static void take_old_names(lua_State *L, int renamed, int permanents, int tables) {
    const int old_name = lua_gettop(L) + 1, new_name = old_name + 1;
    for (lua_pushnil(L); lua_next(L, renamed);) {
        push_full_name(L, old_name, "renamed");
        lua_insert(L, new_name);
        if (!lua_istable(L, permanents) || lua_rawget(L, permanents) == LUA_TNIL)
            stack_error(L, "'%s' is renamed to a name that no permanent has",
                        lua_tostring(L, old_name));
        lua_pushvalue(L, old_name);
        if (lua_rawget(L, permanents) != LUA_TNIL)
            stack_error(L, "'%s' is renamed, but is still a permanent", lua_tostring(L, old_name));
        lua_pop(L, 1);
        add(L, tables, false);
    }
}

/* The lists are shared, unless the program has a name for the value too. */
static void take_library(lua_State *L, int tables) {
    const int library = lua_gettop(L) + 1, value = library + 1, list = library + 2;
    luaL_getsubtable(L, LUA_REGISTRYINDEX, LIBRARY_PERMANENTS);
    for (lua_pushnil(L); lua_next(L, library); lua_settop(L, value)) {
        lua_pushvalue(L, value);
        if (lua_rawget(L, tables) == LUA_TNIL) {
            lua_copy(L, value, -1);
            lua_pushvalue(L, list);
            lua_rawset(L, tables);
        } else {
            lua_rawgeti(L, list, 1);
            lua_rawseti(L, -2, (lua_Integer)lua_rawlen(L, -2) + 1);
        }
    }
    luaL_getsubtable(L, LUA_REGISTRYINDEX, LIBRARY_NAMES);
    stack_copy_fields(L, library + 1, tables + 1);
}

void permanents_take(const Use *u, int permanents, int renamed) {
    lua_State *L = u->L;
    const int tables = lua_gettop(L) + 1;
    lua_getiuservalue(L, u->at, PERMANENTS);
    lua_getiuservalue(L, u->at, NAMES);
    if (is_table_or_nil(L, permanents, "permanents"))
        take_values(L, permanents, tables);
    if (is_table_or_nil(L, renamed, "renamed"))
        take_old_names(L, renamed, permanents, tables);
    take_library(L, tables);
    lua_settop(L, tables - 1);
}

static void push_uses(lua_State *L) {
    if (lua_getfield(L, LUA_REGISTRYINDEX, USES) != LUA_TNIL)
        return;
    lua_pop(L, 1);
    stack_push_table(L, "k");
    lua_pushvalue(L, -1);
    lua_setfield(L, LUA_REGISTRYINDEX, USES);
}

void permanents_count_use(const Use *u, int change) {
    lua_State *L = u->L;
    const int uses = lua_gettop(L) + 1, value = uses + 2;
    push_uses(L);
    lua_getiuservalue(L, u->at, PERMANENTS);
    for (lua_pushnil(L); lua_next(L, uses + 1); lua_rawset(L, uses)) {
        lua_copy(L, value, -1);
        lua_pushvalue(L, value);
        lua_rawget(L, uses);
        const lua_Integer count = lua_tointeger(L, -1) + change;
        lua_pop(L, 1);
        if (count > 0)
            lua_pushinteger(L, count);
        else
            lua_pushnil(L);
    }
    lua_pop(L, 2);
}

bool permanents_is_in_use(lua_State *L, int index) {
    index = lua_absindex(L, index);
    push_uses(L);
    lua_pushvalue(L, index);
    const bool is = lua_rawget(L, -2) != LUA_TNIL;
    lua_pop(L, 2);
    return is;
}

bool permanents_describe(const Use *u, int index, lua_Integer which, Datum *datum) {
    lua_State *L = u->L;
    const int top = lua_gettop(L);
    const bool has_name =
        part_get(u, PERMANENTS, index) != LUA_TNIL && lua_rawgeti(L, -1, which) != LUA_TNIL;
    if (has_name) {
        datum->kind = DATUM_ATOM;
        datum->bytes = lua_tolstring(L, -1, &datum->length);
    }
    lua_settop(L, top);
    return has_name;
}

int permanents_get(const Use *u, int name) {
    return part_get(u, NAMES, name);
}

bool permanents_is_of_library(lua_State *L, int name) {
    return strncmp(lua_tostring(L, name), LIBRARY, strlen(LIBRARY)) == 0;
}

bool permanents_is_name(lua_State *L, int name) {
    return strncmp(lua_tostring(L, name), PROGRAM, strlen(PROGRAM)) == 0 ||
           permanents_is_of_library(L, name);
}

int permanents_raise_missing(lua_State *L, int name) {
    char shown[SHOWN_BYTES];
    size_t length;
    const char *text = lua_tolstring(L, name, &length);
    const bool is_of_library = permanents_is_of_library(L, name);
    const size_t prefix = is_of_library                 ? strlen(LIBRARY)
                          : permanents_is_name(L, name) ? strlen(PROGRAM)
                                                        : 0;
    stack_show(shown, text + prefix, length - prefix);
    return is_of_library
               ? stack_error(L, "the store refers to '%s', which this Lua's library lacks", shown)
               : stack_error(L,
                             "the store refers to '%s', which is not among the permanents given to "
                             "tsp.open",
                             shown);
}
