#include "bindings/lua/use.h"

#include <stdlib.h>

enum { WORKING_STACK = 40, FIRST_STALE_CAPACITY = 64 };

Use use_at(lua_State *L, int index) {
    return (Use){L, lua_touserdata(L, index), lua_absindex(L, index)};
}

Use use_method(lua_State *L) {
    luaL_checkudata(L, 1, STORE_TYPE);
    luaL_checkstack(L, WORKING_STACK, NULL);
    return use_at(L, 1);
}

Use use_idle(lua_State *L) {
    const Use u = use_method(L);
    if (u.store->adoptions > 0)
        use_refuse_finalizer(L);
    return u;
}

int use_refuse_finalizer(lua_State *L) {
    return stack_error(L, "a finalizer cannot do this while a table is being stored");
}

Use use_new(lua_State *L) {
    static const char *const weakness[STORE_VALUES] = {
        [OIDS] = "k", [SHELLS] = "v", [BRIDGES] = "k", [GRAVES] = "k", [CLASSES] = "k"};
    Store *store = lua_newuserdatauv(L, sizeof *store, STORE_VALUES);
    *store = (Store){0};
    luaL_setmetatable(L, STORE_TYPE);
    for (int part = OIDS; part < KEEPER; part++) {
        stack_push_table(L, weakness[part]);
        lua_setiuservalue(L, -2, part);
    }
    store->keeper = lua_newthread(L);
    lua_setiuservalue(L, -2, KEEPER);
    lua_getiuservalue(L, -1, OIDS);
    lua_xmove(L, store->keeper, 1);
    return use_at(L, -1);
}

int use_raise(lua_State *L, const tsp_Error *error) {
    return stack_error(L, "%s (%s)", error->message, tsp_failureName(error->code));
}

static void on_failure(tsp_Store s, tsp_Failure failure) {
    Store *store = tsp_getClientData(s);
    const tsp_Error error = *tsp_lastError(s);
    store->failure = failure;
    tsp_clearError(s);
    use_raise(store->L, &error);
}

static void enumerate(tsp_Store s, tsp_VisitFunction visit) {
    lua_State *keeper = ((Store *)tsp_getClientData(s))->keeper;
    const int top = lua_gettop(keeper);
    for (lua_pushnil(keeper); lua_next(keeper, 1); lua_settop(keeper, top + 1)) {
        const lua_Integer oid = lua_tointeger(keeper, -1);
        if (top == 1 || lua_rawgeti(keeper, 2, oid) == LUA_TNIL)
            visit(s, (tsp_OID)oid);
    }
}

static void on_stale(tsp_Store s, tsp_OID oid) {
    Store *store = tsp_getClientData(s);
    Stale *stale = &store->stale;
    store->has_news = true;
    if (stale->count == stale->capacity && !stale->all) {
        const size_t capacity = stale->capacity ? 2 * stale->capacity : FIRST_STALE_CAPACITY;
        tsp_OID *items = realloc(stale->items, capacity * sizeof *items);
        if (items)
            *stale = (Stale){items, stale->count, capacity, false};
    }
    if (oid == tsp_NIL || stale->count == stale->capacity)
        stale->all = true;
    else
        stale->items[stale->count++] = oid;
}

static void on_gc(tsp_Store s) {
    Survey *survey = &((Store *)tsp_getClientData(s))->survey;
    if (survey->is_worthwhile)
        survey->is_wanted = true;
    else
        tsp_garbageCollect(s);
}

void use_attach(const Use *u, tsp_Store s) {
    u->store->s = s;
    u->store->caches.limit = tsp_statistic(s, tsp_Statistic_CACHE_LIMIT) / 2;
    tsp_setGcHandler(s, on_gc);
    tsp_setClientData(s, u->store);
    tsp_setFailureHandler(s, on_failure);
    tsp_setEnumerator(s, enumerate);
    tsp_setStaleHandler(s, on_stale);
}

void use_close(Store *store) {
    tsp_closeStore(store->s);
    free(store->stale.items);
    store->s = NULL;
    store->stale = (Stale){0};
}

tsp_Store use_handle(const Use *u) {
    if (!u->store->s)
        stack_error(u->L, "the store is closed");
    u->store->L = u->L;
    return u->store->s;
}

bool use_try(const Use *u, void (*function)(tsp_Store s, void *context), void *context,
             tsp_Error *error) {
    tsp_Store s = use_handle(u);
    tsp_setFailureHandler(s, NULL);
    function(s, context);
    *error = tsp_lastError(s) ? *tsp_lastError(s) : (tsp_Error){tsp_Failure_NONE, ""};
    tsp_clearError(s);
    tsp_setFailureHandler(s, on_failure);
    if (error->code)
        u->store->failure = error->code;
    return !error->code;
}

typedef struct {
    const Use *u;
    Body body;
    void *context;
} Protected;

static int run_protected(lua_State *L) {
    const Protected *call = lua_touserdata(L, -1);
    lua_pop(L, 1);
    luaL_checkstack(L, WORKING_STACK, NULL);
    call->body(call->u, call->context);
    return 1;
}

bool use_protect(const Use *u, Body body, void *context) {
    lua_State *L = u->L;
    const int top = lua_gettop(L);
    Protected call = {u, body, context};
    if (!lua_checkstack(L, top + WORKING_STACK)) {
        lua_pushliteral(L, "stack overflow");
        return false;
    }
    lua_pushcfunction(L, run_protected);
    for (int i = 1; i <= top; i++)
        lua_pushvalue(L, i);
    lua_pushlightuserdata(L, &call);
    return lua_pcall(L, top + 1, 1, 0) == LUA_OK;
}

int part_get(const Use *u, Part part, int key) {
    lua_pushvalue(u->L, key);
    lua_getiuservalue(u->L, u->at, (int)part);
    lua_insert(u->L, -2);
    const int type = lua_rawget(u->L, -2);
    lua_replace(u->L, -2);
    return type;
}

int part_get_oid(const Use *u, Part part, tsp_OID oid) {
    lua_getiuservalue(u->L, u->at, (int)part);
    const int type = lua_rawgeti(u->L, -1, (lua_Integer)oid);
    lua_replace(u->L, -2);
    return type;
}

void part_set(const Use *u, Part part, int key) {
    key = lua_absindex(u->L, key);
    lua_getiuservalue(u->L, u->at, (int)part);
    lua_pushvalue(u->L, key);
    lua_rotate(u->L, -3, -1);
    lua_rawset(u->L, -3);
    lua_pop(u->L, 1);
}

void part_set_oid(const Use *u, Part part, tsp_OID oid) {
    lua_getiuservalue(u->L, u->at, (int)part);
    lua_insert(u->L, -2);
    lua_rawseti(u->L, -2, (lua_Integer)oid);
    lua_pop(u->L, 1);
}

void part_clear(const Use *u, Part part) {
    lua_getiuservalue(u->L, u->at, (int)part);
    lua_newtable(u->L);
    if (lua_getmetatable(u->L, -2))
        lua_setmetatable(u->L, -2);
    lua_setiuservalue(u->L, u->at, (int)part);
    lua_pop(u->L, 1);
    if (part == KEYS)
        u->store->keys = 0;
}

tsp_OID use_oid(const Use *u, int index) {
    part_get(u, lua_istable(u->L, index) ? OIDS : FUNCTIONS, index);
    const tsp_OID oid = (tsp_OID)lua_tointeger(u->L, -1);
    lua_pop(u->L, 1);
    return oid;
}

void use_register(const Use *u, int index, tsp_OID oid) {
    lua_State *L = u->L;
    index = lua_absindex(L, index);
    const bool is_table = lua_istable(L, index);
    const tsp_OID known = oid ? oid : use_oid(u, index);
    u->store->may_pin |= oid && !is_table;
    if (oid) {
        lua_pushvalue(L, index);
        lua_pushinteger(L, (lua_Integer)oid);
    } else {
        lua_pushnil(L);
        lua_pushnil(L);
    }
    part_set(u, is_table ? OIDS : FUNCTIONS, index);
    part_set_oid(u, is_table ? SHELLS : FUNCTIONS, known);
}
