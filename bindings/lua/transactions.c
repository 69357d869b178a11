/* Commit, rollback, transactions that retry, collection, and waiting. */
#include "bindings/lua/cache.h"
#include "bindings/lua/cells.h"
#include "bindings/lua/collect.h"
#include "bindings/lua/methods.h"
#include "bindings/lua/watch.h"

#include <math.h>

enum { MOST_ATTEMPTS = 100 };
enum { STORE = 1, ATTEMPTS_LEFT, GUARD, FUNCTION };

static void call_rollback(tsp_Store s, void *context) {
    (void)context;
    tsp_rollback(s);
}

static bool is_conflict(tsp_Failure failure) {
    return failure == tsp_Failure_CONFLICT || failure == tsp_Failure_DEADLOCK;
}

/* The conflict has become a Lua error since, or was the binding's own finding. */
static void call_retry(tsp_Store s, void *context) {
    (void)context;
    tsp_fail(s, tsp_Failure_CONFLICT, "the transaction has conflicted");
    tsp_retry(s);
}

static int roll_back_by(lua_State *L, void (*call)(tsp_Store s, void *context)) {
    const Use u = use_idle(L);
    tsp_Error error;
    const bool is_renewed = use_try(&u, call, NULL, &error);
    if (!is_renewed)
        cache_discard(&u);
    watch_end_transaction(&u, false);
    return is_renewed ? 0 : use_raise(L, &error);
}

static int store_rollback(lua_State *L) {
    return roll_back_by(L, call_rollback);
}

static int store_retry(lua_State *L) {
    return roll_back_by(L, call_retry);
}

static int store_commit(lua_State *L) {
    const Use u = use_idle(L);
    tsp_Error error = {tsp_Failure_CONFLICT,
                       "another writer changed the same upvalue or metamethod"};
    watch_save(&u);
    if (u.store->is_doomed) {
        store_rollback(L);
        u.store->failure = error.code;
        return use_raise(L, &error);
    }
    const bool is_committed = collect_and_commit(&u, &error);
    if (!is_committed)
        cache_discard(&u);
    if (is_committed || error.code == tsp_Failure_COMMIT || is_conflict(error.code))
        watch_end_transaction(&u, is_committed);
    return is_committed ? 0 : use_raise(L, &error);
}

static bool call_method(lua_State *L, lua_CFunction method) {
    lua_pushcfunction(L, method);
    lua_pushvalue(L, STORE);
    return lua_pcall(L, 1, 0, 0) == LUA_OK;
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
    store->in_transaction = false;
    if (!call_method(L, retries ? store_retry : store_rollback) || !retries) {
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

/* For a coroutine that is closed inside a transaction. The guard holds the store. */
static int close_guard(lua_State *L) {
    lua_rawgeti(L, 1, 1);
    lua_replace(L, STORE);
    const Store *store = lua_touserdata(L, STORE);
    return store->s && store->in_transaction ? store_rollback(L) : 0;
}

static void push_guard(lua_State *L) {
    lua_createtable(L, 1, 0);
    lua_pushvalue(L, STORE);
    lua_rawseti(L, -2, 1);
    if (luaL_newmetatable(L, "tsp.guard")) {
        lua_pushcfunction(L, close_guard);
        lua_setfield(L, -2, "__close");
    }
    lua_setmetatable(L, -2);
}

/* A retry would lose changes from before the call, so with any of those there is none. */
static int store_transaction(lua_State *L) {
    const Use u = use_method(L);
    luaL_checktype(L, 2, LUA_TFUNCTION);
    if (u.store->in_transaction)
        return stack_error(L, "transactions do not nest; use a savepoint");
    watch_save(&u);
    const bool is_alone = !u.store->has_changes;
    if (is_alone)
        store_rollback(L); /* to the newest state */
    lua_pushinteger(L, is_alone ? MOST_ATTEMPTS : 1);
    push_guard(L);
    lua_rotate(L, ATTEMPTS_LEFT, 2);
    lua_toclose(L, GUARD);
    const int base = lua_gettop(L);
    return continue_transaction(L, attempt(L, base), base);
}

static int store_gc(lua_State *L) {
    const Use u = use_idle(L);
    watch_save(&u);
    collect_store(&u);
    cells_prune(&u);
    return 0;
}

typedef struct {
    lua_State *main;
    lua_Hook hook;
    tsp_Word timeout_ms;
    bool has_come;
} Wait;

static _Thread_local const Wait *current_wait;

/* The interpreter answers Ctrl-C by setting a hook. */
static tsp_Bool is_uninterrupted(tsp_Store s, const char *task, tsp_Word done) {
    (void)s, (void)task, (void)done;
    return lua_gethook(current_wait->main) == current_wait->hook;
}

static void call_wait(tsp_Store s, void *context) {
    Wait *wait = context;
    current_wait = wait;
    tsp_setProgressHandler(s, is_uninterrupted);
    wait->has_come = tsp_waitForCommit(s, wait->timeout_ms);
    tsp_setProgressHandler(s, NULL);
    current_wait = NULL;
}

static int store_wait(lua_State *L) {
    const Use u = use_idle(L);
    const lua_Number ms = 1000 * luaL_optnumber(L, 2, HUGE_VAL);
    tsp_Error error;
    luaL_argcheck(L, ms >= 0, 2, "the time must not be negative");
    lua_rawgeti(L, LUA_REGISTRYINDEX, LUA_RIDX_MAINTHREAD);
    Wait wait = {lua_tothread(L, -1),
                 .timeout_ms = ms < 0x1p62 ? (tsp_Word)(ms + 0.999) : tsp_FOREVER};
    wait.hook = lua_gethook(wait.main);
    if (!use_try(&u, call_wait, &wait, &error) && error.code != tsp_Failure_CANCELLED)
        return use_raise(L, &error);
    lua_pushboolean(L, wait.has_come);
    return 1;
}

const luaL_Reg transaction_methods[] = {
    {"commit", store_commit}, {"rollback", store_rollback}, {"transaction", store_transaction},
    {"gc", store_gc},         {"wait", store_wait},         {NULL, NULL}};
