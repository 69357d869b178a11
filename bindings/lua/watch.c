#include "bindings/lua/watch.h"

#include "bindings/lua/adopt.h"
#include "bindings/lua/bridge.h"
#include "bindings/lua/cache.h"
#include "bindings/lua/cells.h"
#include "bindings/lua/collect.h"
#include "bindings/lua/fields.h"
#include "bindings/lua/load.h"
#include "bindings/lua/mirror.h"
#include "bindings/lua/shells.h"

/* A full collection takes time in proportion to Lua's heap, so they are spaced by its size. */
enum { FEWEST_MIRRORS_TO_LET_GO = 1000, KB_PER_MIRROR = 4 };

typedef void (*Action)(const Use *u, int record);

static bool differs(lua_State *L, Part part, int record) {
    if (part == MIRRORS)
        return mirror_push_changes(L, record);
    return cell_has_changed(L, record);
}

/* The records are listed first, since the action may add others. */
static void for_each_changed(const Use *u, Part part, Action action) {
    lua_State *L = u->L;
    lua_Integer count = 0;
    lua_newtable(L);
    const int list = lua_gettop(L), key = list + 2;
    lua_getiuservalue(L, u->at, (int)part);
    for (lua_pushnil(L); lua_next(L, list + 1); lua_settop(L, key)) {
        if (differs(L, part, key + 1)) {
            lua_pushvalue(L, key + 1);
            lua_rawseti(L, list, ++count);
        }
    }
    for (lua_Integer i = 1; i <= count; i++) {
        lua_settop(L, list);
        lua_rawgeti(L, list, i);
        action(u, list + 1);
    }
    lua_settop(L, list - 1);
}

static void place_in_cell(tsp_Store s, tsp_OID cell, const Datum *key, const Datum *value) {
    (void)key;
    cell_set(s, cell, value);
}

static void save_cell(const Use *u, int record) {
    const char *name = cell_push_current(u->L, record);
    lua_pushfstring(u->L, "(upvalue %s)", name);
    adopt(u, record + 2, record + 1, place_in_cell, cell_oid(u->L, record));
    lua_pop(u->L, 1);
    cell_take(u->L, record);
}

static void save_mirror(const Use *u, int record) {
    lua_rawgeti(u->L, record, MIRROR_SHELL);
    fields_save_mirror(u, record + 1);
}

void watch_save(const Use *u) {
    tsp_exists(use_handle(u), tsp_NIL); /* so that the transaction has begun */
    if (u->store->has_news)
        watch_refresh(u);
    cells_prune(u);
    for_each_changed(u, CELLS, save_cell);
    for_each_changed(u, MIRRORS, save_mirror);
    cache_save(u);
}

static void revert_cell(const Use *u, int record) {
    cell_push_stored(u->L, record);
    cell_take(u->L, record);
}

static void revert_mirror(const Use *u, int record) {
    lua_rawgeti(u->L, record, MIRROR_SHELL);
    for (size_t i = 0; bridge_events[i]; i++) {
        if (lua_getfield(u->L, record, bridge_events[i]) == LUA_TNIL)
            lua_pop(u->L, 1);
        else
            mirror_set(u, record + 1, bridge_events[i]);
    }
}

void watch_revert(const Use *u) {
    for_each_changed(u, CELLS, revert_cell);
    for_each_changed(u, MIRRORS, revert_mirror);
}

static bool refresh_all(const Use *u, Part part) {
    lua_State *L = u->L;
    lua_Integer count = 0;
    bool ok = true;
    lua_newtable(L);
    lua_getiuservalue(L, u->at, (int)part);
    for (lua_pushnil(L); lua_next(L, -2);) {
        lua_copy(L, -2, -1);
        lua_rawseti(L, -4, ++count);
    }
    for (; count > 0; count--) {
        lua_rawgeti(L, -2, count);
        ok &= load_again(u, (tsp_OID)lua_tointeger(L, -1));
        lua_pop(L, 1);
    }
    lua_pop(L, 2);
    return ok;
}

void watch_refresh(const Use *u) {
    Stale *stale = &u->store->stale;
    size_t kept = 0;
    if (u->store->has_news) /* which may be of any inner node */
        cache_drop(u);
    u->store->has_news = false;
    if (stale->all) {
        stale->count = 0;
        u->store->must_prune = true;
        const bool has_cells = refresh_all(u, CELLS);
        stale->all = !refresh_all(u, SHELLS) || !has_cells;
    }
    for (size_t i = 0; i < stale->count; i++)
        if (!load_again(u, stale->items[i]) && i < stale->count)
            stale->items[kept++] = stale->items[i];
    stale->count = kept < stale->count ? kept : stale->count;
}

void watch_end_transaction(const Use *u, bool is_committed) {
    Store *store = u->store;
    store->caches.may_defer = false;
    /* Beside other writers, each transaction must tell the store what it reads. */
    if (store->has_news || (!is_committed && store->has_changes) ||
        tsp_capabilities(use_handle(u)) & tsp_Capability_MANY_WRITERS)
        cache_discard(u);
    if (!is_committed) {
        shells_undo(u, 0);
        watch_revert(u);
        store->must_prune |= store->has_interned;
    }
    store->has_changes = store->has_interned = store->in_transaction = store->is_doomed = false;
    part_clear(u, ADOPTED);
    watch_refresh(u);
    if (store->new_mirrors > FEWEST_MIRRORS_TO_LET_GO + lua_gc(u->L, LUA_GCCOUNT) / KB_PER_MIRROR)
        collect_mirrors(u);
}
