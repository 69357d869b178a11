/* Commit, rollback, transactions that retry, and collection. */
#include "bindings/lua/methods.h"
#include "bindings/lua/watch.h"

#include <time.h>

enum { MOST_ATTEMPTS = 100, SHORTEST_PAUSE_NS = 50000, MOST_DOUBLINGS = 10 };
enum { STORE = 1, ATTEMPTS_LEFT, FUNCTION };

static void call_commit(tsp_Store s, void *context) {
    (void)context;
    tsp_prepareAndCommit(s);
}

static bool is_conflict(tsp_Failure failure) {
    return failure == tsp_Failure_CONFLICT || failure == tsp_Failure_DEADLOCK;
}

static int store_commit(lua_State *L) {
    const Use u = use_method(L);
    tsp_Error error;
    if (u.store->adoptions > 0)
        return luaL_error(L, "a finalizer cannot commit while a table is being stored");
    watch_save(&u);
    const bool is_committed = use_try(&u, call_commit, NULL, &error);
    if (is_committed || error.code == tsp_Failure_COMMIT || is_conflict(error.code))
        watch_end_transaction(&u, is_committed);
    return is_committed ? 0 : use_raise(L, &error);
}

static int store_rollback(lua_State *L) {
    const Use u = use_method(L);
    if (u.store->adoptions > 0)
        return luaL_error(L, "a finalizer cannot roll back while a table is being stored");
    tsp_rollback(use_handle(&u));
    watch_end_transaction(&u, false);
    return 0;
}

static bool call_method(lua_State *L, lua_CFunction method) {
    lua_pushcfunction(L, method);
    lua_pushvalue(L, STORE);
    return lua_pcall(L, 1, 0, 0) == LUA_OK;
}

/* For a random time that doubles with each attempt, so that rivals fall out of step. */
static void back_off(lua_Integer attempts) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    const unsigned long longest = (unsigned long)SHORTEST_PAUSE_NS
                                  << (attempts < MOST_DOUBLINGS ? attempts : MOST_DOUBLINGS);
    nanosleep(&(struct timespec){0, (long)((unsigned long)now.tv_nsec * 7919 % longest)}, NULL);
}

/* Commits and returns true; or rolls back, and then raises the error or asks for a retry. */
static bool conclude(lua_State *L, int status, int base) {
    Store *store = lua_touserdata(L, STORE);
    const bool may_retry = store->in_transaction; /* the function has not committed by itself */
    luaL_checkstack(L, LUA_MINSTACK, NULL);
    if ((status == LUA_OK || status == LUA_YIELD) && call_method(L, store_commit))
        return true;
    const lua_Integer left = lua_tointeger(L, ATTEMPTS_LEFT) - 1;
    const bool retries = may_retry && is_conflict(store->failure) && left > 0;
    const int error = lua_gettop(L);
    if (retries)
        back_off(MOST_ATTEMPTS - left);
    store->in_transaction = false;
    if (!call_method(L, store_rollback) || !retries) {
        lua_settop(L, error);
        lua_error(L);
    }
    lua_settop(L, base);
    lua_pushinteger(L, left);
    lua_replace(L, ATTEMPTS_LEFT);
    return false;
}

static int continue_transaction(lua_State *L, int status, lua_KContext base);

static int attempt(lua_State *L, int base) {
    Store *store = lua_touserdata(L, STORE);
    store->in_transaction = true;
    store->failure = tsp_Failure_NONE;
    luaL_checkstack(L, base, NULL);
    for (int i = FUNCTION; i <= base; i++)
        lua_pushvalue(L, i);
    return lua_pcallk(L, base - FUNCTION, LUA_MULTRET, 0, base, continue_transaction);
}

static int continue_transaction(lua_State *L, int status, lua_KContext base) {
    while (!conclude(L, status, (int)base))
        status = attempt(L, (int)base);
    return lua_gettop(L) - (int)base;
}

/* A retry would lose changes from before the call, so with any of those there is none. */
static int store_transaction(lua_State *L) {
    const Use u = use_method(L);
    luaL_checktype(L, 2, LUA_TFUNCTION);
    if (u.store->in_transaction)
        return luaL_error(L, "transactions do not nest; use a savepoint");
    watch_save(&u);
    const bool is_alone = !u.store->has_changes;
    if (is_alone)
        store_rollback(L); /* to the newest state */
    lua_pushinteger(L, is_alone ? MOST_ATTEMPTS : 1);
    lua_insert(L, ATTEMPTS_LEFT);
    const int base = lua_gettop(L);
    return continue_transaction(L, attempt(L, base), base);
}

static int store_gc(lua_State *L) {
    const Use u = use_method(L);
    watch_save(&u);
    watch_let_go(&u);
    tsp_gc(use_handle(&u));
    return 0;
}

const luaL_Reg transaction_methods[] = {{"commit", store_commit},
                                        {"rollback", store_rollback},
                                        {"transaction", store_transaction},
                                        {"gc", store_gc},
                                        {NULL, NULL}};
