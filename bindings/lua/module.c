/* The module: opening and closing stores, and their roots. */
#include "bindings/lua/bridge.h"
#include "bindings/lua/cache.h"
#include "bindings/lua/events.h"
#include "bindings/lua/fields.h"
#include "bindings/lua/globals.h"
#include "bindings/lua/load.h"
#include "bindings/lua/methods.h"
#include "bindings/lua/permanents.h"
#include "bindings/lua/plain.h"
#include "bindings/lua/shells.h"

#include <string.h>
#include <sys/random.h>

TSP_API int luaopen_tsp(lua_State *L);

enum { URI = 1, OPTIONS, CREATE, CODE, GIVEN_PERMANENTS, RENAMED };

/* Pushes them in the order above. */
static void push_options(lua_State *L) {
    static const char *const names[] = {"create", "code", "permanents", "renamed"};
    enum { COUNT = sizeof names / sizeof *names };
    lua_settop(L, OPTIONS);
    if (lua_isnil(L, OPTIONS)) {
        lua_settop(L, RENAMED);
        return;
    }
    luaL_checktype(L, OPTIONS, LUA_TTABLE);
    for (lua_pushnil(L); lua_next(L, OPTIONS); lua_pop(L, 2)) {
        const char *name = luaL_tolstring(L, -2, NULL);
        size_t i = 0;
        while (i < COUNT && strcmp(name, names[i]) != 0)
            i++;
        if (i == COUNT)
            stack_error(
                L,
                "unknown option '%s'; the options are create, code, permanents and renamed, "
                "and the URI takes the store's own",
                name);
    }
    for (size_t i = 0; i < COUNT; i++)
        lua_getfield(L, OPTIONS, names[i]);
}

/* The default goes first, so that the URI's own option overrides it. */
static const char *push_uri_with_defaults(lua_State *L, const char *uri) {
    tsp_Word capabilities;
    const char *query = strrchr(uri, '?');
    if (!tsp_uriCapabilities(uri, &capabilities, &(tsp_Error){0}) ||
        capabilities & tsp_Capability_MANY_WRITERS)
        return lua_pushstring(L, uri);
    lua_pushlstring(L, uri, query ? (size_t)(query - uri) : strlen(uri));
    lua_pushfstring(L, "?gc=auto&%s", query ? query + 1 : "");
    lua_concat(L, 2);
    return lua_tostring(L, -1);
}

static tsp_Store open_or_create(const char *uri, bool creates, tsp_Error *error) {
    tsp_Store s = tsp_openStore(uri, error);
    if (s || !creates || error->code != tsp_Failure_NOT_FOUND)
        return s;
    const tsp_Error missing = *error;
    s = tsp_createStore(uri, tsp_NIL, error);
    if (!s && error->code == tsp_Failure_READ_ONLY && (strstr(uri, "?at=") || strstr(uri, "&at=")))
        *error = missing; /* which lists the savepoints */
    return s || error->code != tsp_Failure_EXISTS ? s : tsp_openStore(uri, error);
}

/* An empty store gets its root table at once, so that no rollback takes it away. If another writer
 * does so first, its table serves. */
static void give_root(tsp_Store s, void *context) {
    (void)context;
    if (tsp_getRoot(s) != tsp_NIL || tsp_lastError(s))
        return;
    tsp_setRoot(s, tsp_newMap(s));
    if (!tsp_lastError(s))
        tsp_prepareAndCommit(s);
}

static int module_open(lua_State *L) {
    const char *given_uri = check_text(L, URI);
    tsp_Error error;
    luaL_checkstack(L, 2 * LUA_MINSTACK, NULL);
    push_options(L);
    const char *uri = push_uri_with_defaults(L, given_uri);
    const Use u = use_new(L);
    u.store->allows_code = lua_toboolean(L, CODE);
    permanents_take(&u, GIVEN_PERMANENTS, RENAMED);
    /* Labels need not differ, but a map is slow if many of its keys share one. */
    if (getrandom(&u.store->next_label, sizeof(tsp_Word), 0) < 0)
        u.store->next_label = (tsp_Word)(uintptr_t)u.store;
    tsp_Store s = open_or_create(uri, lua_toboolean(L, CREATE), &error);
    if (!s)
        return use_raise(L, &error);
    use_attach(&u, s);
    if (!use_try(&u, give_root, NULL, &error) && error.code != tsp_Failure_READ_ONLY &&
        error.code != tsp_Failure_CONFLICT && error.code != tsp_Failure_DEADLOCK) {
        use_close(u.store);
        return use_raise(L, &error);
    }
    permanents_count_use(&u, 1);
    return 1;
}

static int module_delete(lua_State *L) {
    tsp_Error error;
    return tsp_deleteStore(check_text(L, 1), &error) ? 0 : use_raise(L, &error);
}

static int module_increase(lua_State *L) {
    enum { TABLE = 1, KEY, AMOUNT };
    Use u;
    const lua_Integer amount = luaL_optinteger(L, AMOUNT, 1);
    luaL_argexpected(L, bridge_begin_call(L, TABLE, AMOUNT, &u), TABLE, "stored table");
    lua_pushinteger(L, amount);
    lua_replace(L, AMOUNT);
    fields_increase(&u, TABLE, KEY, AMOUNT);
    return 0;
}

/* As a finalizer, which has no use for the classes' present state. */
static int store_drop(lua_State *L) {
    const Use u = use_idle(L);
    if (!u.store->s)
        return 0;
    cache_discard(&u);
    use_close(u.store);
    permanents_count_use(&u, -1);
    shells_release_classes(&u);
    return 0;
}

static int store_close(lua_State *L) {
    const Use u = use_idle(L);
    if (u.store->s)
        plain_copy_classes(&u);
    return store_drop(L);
}

static int store_statistics(lua_State *L) {
    static const char *const names[] = {
        [tsp_Statistic_DISK_BYTES] = "disk_bytes",     [tsp_Statistic_CACHE_BYTES] = "cache_bytes",
        [tsp_Statistic_UNSTORED_OBJECTS] = "unstored", [tsp_Statistic_CHANGED_OBJECTS] = "changed",
        [tsp_Statistic_LOADED_OBJECTS] = "loaded",     [tsp_Statistic_WRITTEN_OBJECTS] = "written",
        [tsp_Statistic_COMMITS] = "commits",           [tsp_Statistic_COLLECTIONS] = "collections"};
    const Use u = use_method(L);
    cache_save(&u);
    lua_newtable(L);
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        lua_pushinteger(L, (lua_Integer)tsp_statistic(use_handle(&u), (tsp_Statistic)i));
        lua_setfield(L, -2, names[i]);
    }
    return 1;
}

static bool is_root(lua_State *L) {
    return lua_type(L, 2) == LUA_TSTRING && strcmp(lua_tostring(L, 2), "root") == 0;
}

/* Its upvalue is the table of methods. */
static int store_index(lua_State *L) {
    const Use u = use_method(L);
    if (!is_root(L)) {
        lua_settop(L, 2);
        lua_rawget(L, lua_upvalueindex(1));
        return 1;
    }
    tsp_Store s = use_handle(&u);
    tsp_Tagged root = tsp_getRoot(s);
    if (root == tsp_NIL) { /* a reader's view of an empty store */
        root = tsp_newMap(s);
        tsp_setImmutable(s, root);
    }
    load_value(&u, root);
    return 1;
}

static void place_root(tsp_Store s, tsp_OID target, const Datum *key, const Datum *value) {
    (void)target, (void)key;
    if (value->kind == DATUM_ATOM)
        tsp_fail(s, tsp_Failure_ERROR, "the root cannot be a permanent");
    else
        tsp_setRoot(s, value->word);
}

static int store_new_index(lua_State *L) {
    const Use u = use_method(L);
    if (!is_root(L) || !lua_istable(L, 3))
        return stack_error(L, "only a store's root can be assigned, and only a table");
    adopt(&u, 2, 3, place_root, tsp_NIL);
    return 0;
}

static int store_to_string(lua_State *L) {
    const Use u = use_method(L);
    lua_pushfstring(L, STORE_TYPE " (%s)", u.store->s ? tsp_storeName(u.store->s) : "closed");
    return 1;
}

int luaopen_tsp(lua_State *L) {
    static const luaL_Reg functions[] = {{"open", module_open},
                                         {"delete", module_delete},
                                         {"increase", module_increase},
                                         {"plain", plain_copy},
                                         {NULL, NULL}};
    static const luaL_Reg methods[] = {
        {"close", store_close}, {"statistics", store_statistics}, {NULL, NULL}};
    static const luaL_Reg metamethods[] = {{"__index", store_index},
                                           {"__newindex", store_new_index},
                                           {"__tostring", store_to_string},
                                           {"__close", store_close},
                                           {"__gc", store_drop},
                                           {NULL, NULL}};
    luaL_newmetatable(L, STORE_TYPE);
    luaL_newlib(L, methods);
    luaL_setfuncs(L, transaction_methods, 0);
    luaL_setfuncs(L, layer_methods, 0);
    luaL_setfuncs(L, stream_methods, 0);
    luaL_setfuncs(L, file_methods, 0);
    luaL_setfuncs(L, metamethods, 1);
    events_prepare(L);
    permanents_name_library(L);
    globals_replace(L);
    permanents_name_library(L);
    luaL_newlib(L, functions);
    permanents_name_module(L, "tsp");
    lua_pushlightuserdata(L, NULL);
    lua_setfield(L, -2, "null");
    lua_pushstring(L, tsp_version());
    lua_setfield(L, -2, "version");
    return 1;
}
