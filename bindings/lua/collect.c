/* The binding holds on to stored functions, whose upvalues hold shells, whose objects may hold
 * those functions. To learn which shells the program itself holds, it puts its functions in a box
 * that it drops. Lua clears SHELLS of all that only the box reaches, and the box's finalizer saves
 * them. */
#include "bindings/lua/collect.h"

#include "bindings/lua/cache.h"

static const Part boxed[] = {FUNCTIONS, CELLS, CELL_IDS, MIRRORS};

enum { BOXED = sizeof boxed / sizeof *boxed };

/* A survey takes time in proportion to Lua's heap, so it waits until half as much is written. */
enum { WRITTEN_FOR_A_KB = 512, WRITTEN_BY_A_COMMIT = 1024 };

void collect_mirrors(const Use *u) {
    lua_State *L = u->L;
    lua_getiuservalue(L, u->at, MIRRORS);
    lua_getiuservalue(L, u->at, OIDS);
    lua_getmetatable(L, -1); /* for weak keys */
    lua_setmetatable(L, -3);
    lua_gc(L, LUA_GCCOLLECT);
    lua_pushnil(L);
    lua_setmetatable(L, -3);
    lua_pop(L, 2);
    u->store->new_mirrors = 0;
}

/* Its upvalues are the store, and a set for the OIDs of the shells that it saves. */
static int unbox(lua_State *L) {
    lua_pushvalue(L, lua_upvalueindex(1));
    const Use u = use_at(L, -1);
    for (int i = 0; i < BOXED; i++) {
        lua_rawgeti(L, 1, i + 1);
        lua_setiuservalue(L, u.at, (int)boxed[i]);
    }
    lua_getiuservalue(L, u.at, OIDS);
    const int shell = lua_gettop(L) + 1;
    for (lua_pushnil(L); lua_next(L, shell - 1); lua_settop(L, shell)) {
        const lua_Integer oid = lua_tointeger(L, -1);
        if (part_get_oid(&u, SHELLS, (tsp_OID)oid) != LUA_TNIL)
            continue;
        lua_pushvalue(L, shell);
        part_set_oid(&u, SHELLS, (tsp_OID)oid);
        lua_pushboolean(L, true);
        lua_rawseti(L, lua_upvalueindex(2), oid);
    }
    return 0;
}

/* Fills the set on top. The box is the newest object with a finalizer, so its own runs first. */
static void find_unheld(const Use *u) {
    lua_State *L = u->L;
    lua_createtable(L, BOXED, 0);
    lua_createtable(L, 0, 1);
    lua_pushvalue(L, u->at);
    lua_pushvalue(L, -4);
    lua_pushcclosure(L, unbox, 2);
    lua_setfield(L, -2, "__gc");
    lua_newtable(L);
    lua_gc(L, LUA_GCCOLLECT); /* so that no other finalizer is waiting */
    for (int i = 0; i < BOXED; i++) {
        lua_getiuservalue(L, u->at, (int)boxed[i]);
        lua_rawseti(L, -4, i + 1);
        lua_pushvalue(L, -1);
        lua_setiuservalue(L, u->at, (int)boxed[i]);
    }
    lua_pop(L, 1);
    lua_setmetatable(L, -2);
    lua_pop(L, 1);
    lua_gc(L, LUA_GCCOLLECT);
}

static void call_gc(tsp_Store s, void *context) {
    (void)context;
    tsp_gc(s);
}

/* During the call, the enumerator skips the shells that only stored functions hold. */
static bool survey_and_try(const Use *u, bool is_thorough, void (*call)(tsp_Store s, void *context),
                           tsp_Error *error) {
    Store *store = u->store;
    cache_drop(u);
    collect_mirrors(u);
    lua_newtable(u->L);
    if (is_thorough && lua_gc(u->L, LUA_GCISRUNNING) >= 0) /* it does not run inside a finalizer */
        find_unheld(u);
    store->survey = (Survey){0};
    store->may_pin = false;
    use_handle(u);
    cache_save(u);
    lua_xmove(u->L, store->keeper, 1);
    const bool ok = use_try(u, call, NULL, error);
    lua_pop(store->keeper, 1);
    return ok;
}

void collect_store(const Use *u) {
    tsp_Error error;
    if (!survey_and_try(u, true, call_gc, &error))
        use_raise(u->L, &error);
}

static void call_commit(tsp_Store s, void *context) {
    (void)context;
    tsp_prepareAndCommit(s);
}

/* A program that has stopped Lua's collector is obeyed. */
bool collect_and_commit(const Use *u, tsp_Error *error) {
    Survey *survey = &u->store->survey;
    const bool may_survey = lua_gc(u->L, LUA_GCISRUNNING) > 0;
    if (may_survey && survey->is_wanted && u->store->has_changes)
        return survey_and_try(u, u->store->may_pin, call_commit, error);
    use_handle(u);
    survey->written += WRITTEN_BY_A_COMMIT;
    survey->is_worthwhile =
        may_survey && survey->written / WRITTEN_FOR_A_KB >= (uint64_t)lua_gc(u->L, LUA_GCCOUNT);
    const bool ok = use_try(u, call_commit, NULL, error);
    survey->is_worthwhile = false;
    return ok;
}
