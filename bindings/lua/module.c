/* The module: opening and closing stores, and their roots. */
#include "bindings/lua/adopt.h"
#include "bindings/lua/bridge.h"
#include "bindings/lua/load.h"
#include "bindings/lua/methods.h"
#include "bindings/lua/shells.h"
#include "bindings/lua/tables.h"

#include <string.h>
#include <sys/random.h>

TSP_API int luaopen_tsp(lua_State *L);

static bool get_option(lua_State *L, const char *name) {
    const bool is_set = lua_istable(L, 2) && lua_getfield(L, 2, name) && lua_toboolean(L, -1);
    lua_settop(L, 2);
    return is_set;
}

static void check_options(lua_State *L) {
    if (lua_isnil(L, 2))
        return;
    luaL_checktype(L, 2, LUA_TTABLE);
    for (lua_pushnil(L); lua_next(L, 2); lua_pop(L, 2)) {
        const char *name = luaL_tolstring(L, -2, NULL);
        if (strcmp(name, "create") != 0 && strcmp(name, "code") != 0)
            luaL_error(L,
                       "unknown option '%s'; the options are create and code, and the URI "
                       "takes the store's own",
                       name);
    }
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
    const char *uri = check_text(L, 1);
    tsp_Error error;
    lua_settop(L, 2);
    check_options(L);
    const bool creates = get_option(L, "create"), allows_code = get_option(L, "code");
    const Use u = use_new(L);
    bridge_prepare(&u, tables_metamethods);
    u.store->allows_code = allows_code;
    /* Labels need not differ, but a map is slow if many of its keys share one. */
    if (getrandom(&u.store->next_label, sizeof(tsp_Word), 0) < 0)
        u.store->next_label = (tsp_Word)(uintptr_t)u.store;
    tsp_Store s = open_or_create(uri, creates, &error);
    if (!s)
        return use_raise(L, &error);
    use_attach(&u, s);
    if (!use_try(&u, give_root, NULL, &error) && error.code != tsp_Failure_READ_ONLY &&
        error.code != tsp_Failure_CONFLICT && error.code != tsp_Failure_DEADLOCK) {
        use_close(u.store);
        return use_raise(L, &error);
    }
    return 1;
}

static int module_delete(lua_State *L) {
    tsp_Error error;
    return tsp_deleteStore(check_text(L, 1), &error) ? 0 : use_raise(L, &error);
}

static int store_close(lua_State *L) {
    const Use u = use_idle(L);
    use_close(u.store);
    shells_release_classes(&u);
    return 0;
}

static int store_statistics(lua_State *L) {
    static const char *const names[] = {
        [tsp_Statistic_DISK_BYTES] = "disk_bytes",     [tsp_Statistic_CACHE_BYTES] = "cache_bytes",
        [tsp_Statistic_UNSTORED_OBJECTS] = "unstored", [tsp_Statistic_CHANGED_OBJECTS] = "changed",
        [tsp_Statistic_LOADED_OBJECTS] = "loaded",     [tsp_Statistic_WRITTEN_OBJECTS] = "written",
        [tsp_Statistic_COMMITS] = "commits",           [tsp_Statistic_COLLECTIONS] = "collections"};
    const Use u = use_method(L);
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
    tsp_setRoot(s, value->word);
}

static int store_new_index(lua_State *L) {
    const Use u = use_method(L);
    if (!is_root(L) || !lua_istable(L, 3))
        return luaL_error(L, "only a store's root can be assigned, and only a table");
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
                                         {"increase", tables_increase},
                                         {NULL, NULL}};
    static const luaL_Reg methods[] = {
        {"close", store_close}, {"statistics", store_statistics}, {NULL, NULL}};
    static const luaL_Reg metamethods[] = {
        {"__index", store_index}, {"__newindex", store_new_index}, {"__tostring", store_to_string},
        {"__close", store_close}, {"__gc", store_close},           {NULL, NULL}};
    luaL_newmetatable(L, STORE_TYPE);
    luaL_newlib(L, methods);
    luaL_setfuncs(L, transaction_methods, 0);
    luaL_setfuncs(L, layer_methods, 0);
    luaL_setfuncs(L, stream_methods, 0);
    luaL_setfuncs(L, file_methods, 0);
    luaL_setfuncs(L, metamethods, 1);
    tables_wrap_globals(L);
    luaL_newlib(L, functions);
    lua_pushlightuserdata(L, NULL);
    lua_setfield(L, -2, "null");
    lua_pushstring(L, tsp_version());
    lua_setfield(L, -2, "version");
    return 1;
}
