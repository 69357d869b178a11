#include "bindings/lua/events.h"

#include "bindings/lua/bridge.h"
#include "bindings/lua/cache.h"
#include "bindings/lua/fields.h"
#include "bindings/lua/watch.h"

#include <string.h>

enum { SHELL = 1, KEY, VALUE, LONGEST_CHAIN = 2000 };

static const unsigned char script[] = {
#include "lua_events.inc"
};

static Use begin(lua_State *L, int arguments) {
    Use u;
    if (!bridge_begin_call(L, SHELL, arguments, &u))
        stack_error(L, "the table is not a stored one");
    return u;
}

static bool push_event(lua_State *L, int operand, const char *event) {
    return bridge_find_event(L, operand, event) != LUA_TNIL;
}

/* Of the object on top. A read is worth making, since that caches it. */
static bool has_key(lua_State *L, bool will_read) {
    const int object = lua_gettop(L);
    lua_pushvalue(L, KEY);
    bool has = lua_istable(L, object) && lua_rawget(L, object) != LUA_TNIL;
    if (!has && bridge_push_store(L, object)) {
        const Use u = use_at(L, -1);
        luaL_checkstack(L, 2 * LUA_MINSTACK, NULL);
        has = (will_read ? fields_get : fields_has)(&u, object, KEY);
    }
    lua_settop(L, object);
    return has;
}

/* Goes on from the handler on top as Lua would. Returns true with a function and the object for it
 * on top; or false with the object at which the chain ends. */
static bool follow_chain(lua_State *L, bool reads) {
    const char *event = reads ? "__index" : "__newindex";
    const int object = lua_gettop(L);
    if (lua_isfunction(L, object)) {
        lua_pushvalue(L, SHELL);
        return true;
    }
    for (int i = 0; !has_key(L, reads) && push_event(L, object, event); i++) {
        if (i == LONGEST_CHAIN)
            stack_error(L, "'%s' chain too long; possible loop", event);
        lua_insert(L, object);
        if (lua_isfunction(L, object))
            return true;
        lua_pop(L, 1);
    }
    lua_settop(L, object);
    return false;
}

/* Gives the value; or nil, a handler, and the object for it. The first argument may be a cache. */
static int get(lua_State *L) {
    if (!cache_take_miss(L, SHELL, KEY)) {
        const Use u = begin(L, KEY);
        const bool is_found = fields_get(&u, SHELL, KEY);
        if (u.store->has_news) /* that may have been the transaction's first use of the store */
            watch_refresh(&u);
        if (is_found)
            return 1;
    }
    lua_pushnil(L);
    if (bridge_get_event(L, SHELL, "__index") == LUA_TNIL)
        return 1;
    if (follow_chain(L, true))
        return 3;
    lua_pushvalue(L, KEY);
    lua_gettable(L, -2);
    return 1;
}

static int on_new_index_again(lua_State *L);

/* Gives nothing; or a handler, and the object for it. */
static int put(lua_State *L) {
    const Use u = begin(L, VALUE);
    const bool has_handler = bridge_get_event(L, SHELL, "__newindex") != LUA_TNIL;
    if (cache_defer(&u, SHELL, KEY, VALUE, has_handler ? NULL : on_new_index_again))
        return 0;
    if (!has_handler || fields_has(&u, SHELL, KEY)) {
        fields_set(&u, SHELL, KEY, VALUE);
        return 0;
    }
    if (follow_chain(L, false))
        return 2;
    lua_pushvalue(L, KEY);
    lua_pushvalue(L, VALUE);
    lua_settable(L, -3);
    return 0;
}

static int return_top(lua_State *L, int status, lua_KContext count) {
    (void)L, (void)status;
    return (int)count;
}

/* For a table that has gained a handler since its bridge was chosen. */
static int call_handler(lua_State *L, int last_argument, int results) {
    for (int i = KEY; i <= last_argument; i++)
        lua_pushvalue(L, i);
    lua_callk(L, last_argument, results, results, return_top);
    return results;
}

static int on_index(lua_State *L) {
    return get(L) == 1 ? 1 : call_handler(L, KEY, 1);
}

static int on_new_index(lua_State *L) {
    return put(L) == 0 ? 0 : call_handler(L, VALUE, 0);
}

static int on_new_index_again(lua_State *L) {
    return cache_defer_again(L) ? 0 : on_new_index(L);
}

static int on_length(lua_State *L) {
    const Use u = begin(L, SHELL);
    lua_pushinteger(L, fields_length(&u, SHELL));
    return 1;
}

/* A table can be adopted between two steps, or made plain by a rollback. */
int events_next(lua_State *L) {
    Use u;
    luaL_checktype(L, SHELL, LUA_TTABLE);
    lua_settop(L, KEY);
    bool has_entry;
    if (!lua_getmetatable(L, SHELL)) {
        has_entry = lua_next(L, SHELL);
    } else if (!cache_next(L, KEY, &has_entry)) {
        lua_settop(L, KEY);
        has_entry =
            bridge_begin_call(L, SHELL, KEY, &u) ? fields_next(&u, SHELL, KEY) : lua_next(L, SHELL);
    }
    if (!has_entry)
        lua_pushnil(L);
    return has_entry ? 2 : 1;
}

static int on_pairs(lua_State *L) {
    const Use u = begin(L, SHELL);
    use_handle(&u);
    lua_pushcfunction(L, events_next);
    lua_pushvalue(L, SHELL);
    lua_pushnil(L);
    return 3;
}

static int on_to_string(lua_State *L) {
    const bool has_name = bridge_get_event(L, SHELL, "__name") == LUA_TSTRING;
    lua_pushfstring(L, "%s: %p", has_name ? lua_tostring(L, -1) : "table", lua_topointer(L, SHELL));
    return 1;
}

static int on_equal(lua_State *L) {
    lua_pushboolean(L, false);
    return 1;
}

static const char *name_of_type(lua_State *L, int operand) {
    return push_event(L, operand, "__name") && lua_type(L, -1) == LUA_TSTRING
               ? lua_tostring(L, -1)
               : luaL_typename(L, operand);
}

static int refuse(lua_State *L, const char *event, int a, int b) {
    const char *first = name_of_type(L, a), *second = name_of_type(L, b);
    if (event[2] == 'l')
        return strcmp(first, second) == 0
                   ? stack_error(L, "attempt to compare two %s values", first)
                   : stack_error(L, "attempt to compare %s with %s", first, second);
    const bool is_bitwise = event[2] == 'b' || strncmp(event, "__sh", 4) == 0;
    return stack_error(L, "attempt to %s a %s value",
                       strcmp(event, "__call") == 0     ? "call"
                       : strcmp(event, "__close") == 0  ? "close"
                       : strcmp(event, "__concat") == 0 ? "concatenate"
                       : is_bitwise                     ? "perform bitwise operation on"
                                                        : "perform arithmetic on",
                       lua_isstring(L, a) ? second : first);
}

/* Its arguments are the event and its operands. If the first operand is no shell, Lua has asked it
 * already. For __le, true after them allows __lt, which is then followed by true. */
static int handler_of(lua_State *L) {
    static const luaL_Reg stand_ins[] = {{"__len", on_length},
                                         {"__pairs", on_pairs},
                                         {"__tostring", on_to_string},
                                         {"__eq", on_equal}};
    enum { EVENT = 1, A, B, MAY_USE_LESS };
    const char *event = luaL_checkstring(L, EVENT);
    lua_settop(L, MAY_USE_LESS);
    if ((bridge_is_shell(L, A) && push_event(L, A, event)) ||
        (bridge_is_binary(event) && push_event(L, B, event)))
        return 1;
    for (size_t i = 0; i < sizeof stand_ins / sizeof *stand_ins; i++) {
        if (strcmp(event, stand_ins[i].name) == 0) {
            lua_pushcfunction(L, stand_ins[i].func);
            return 1;
        }
    }
    if (strcmp(event, "__le") != 0 || !lua_toboolean(L, MAY_USE_LESS) ||
        (!push_event(L, B, "__lt") && !push_event(L, A, "__lt")))
        return refuse(L, event, A, B);
    lua_pushboolean(L, true);
    return 2;
}

/* Whether the function fails for a table that has only __lt. */
static int fails(lua_State *L) {
    lua_newtable(L);
    lua_newtable(L);
    lua_pushcfunction(L, on_equal);
    lua_setfield(L, -2, "__lt");
    lua_setmetatable(L, -2);
    lua_pushboolean(L, lua_pcall(L, 1, 0, 0) != LUA_OK);
    return 1;
}

/* With no line numbers, so that errors are blamed on the program's lines. */
static void load_script(lua_State *L) {
    size_t size;
    if (luaL_loadbufferx(L, (const char *)script, sizeof script, "=tsp", "t") != LUA_OK)
        lua_error(L);
    const char *code = stack_push_code(L, true, &size);
    if (luaL_loadbufferx(L, code, size, "=tsp", "b") != LUA_OK)
        lua_error(L);
    lua_replace(L, -3);
    lua_pop(L, 1);
}

void events_prepare(lua_State *L) {
    static const luaL_Reg plain[] = {{"__index", on_index},
                                     {"__newindex", on_new_index},
                                     {"__len", on_length},
                                     {"__pairs", on_pairs},
                                     {NULL, NULL}};
    luaL_newlib(L, plain);
    load_script(L);
    lua_newtable(L);
    for (int i = FIRST_CALLED_EVENT; bridge_events[i]; i++) {
        lua_pushstring(L, bridge_events[i]);
        lua_rawseti(L, -2, i - FIRST_CALLED_EVENT + 1);
    }
    lua_pushcfunction(L, handler_of);
    lua_pushcfunction(L, get);
    lua_pushcfunction(L, put);
    lua_pushcfunction(L, fails);
    lua_call(L, 5, 1);
    bridge_set_patterns(L);
}
