#include "bindings/lua/plain.h"

#include "bindings/lua/bridge.h"
#include "bindings/lua/cache.h"
#include "bindings/lua/fields.h"
#include "bindings/lua/permanents.h"

#include <tsp/acl.h>
#include <tsp/layer.h>

/* A breadth-first walk. Both tables are on the stack; `met` has something for each value. */
typedef struct Walk {
    lua_State *L;
    void (*visit)(struct Walk *walk); /* may replace the value on top */
    const Use *u;
    int met, queue;
    lua_Integer count;
} Walk;

static void begin(Walk *walk) {
    luaL_checkstack(walk->L, 2 * LUA_MINSTACK, NULL);
    lua_newtable(walk->L);
    lua_newtable(walk->L);
    walk->queue = lua_gettop(walk->L);
    walk->met = walk->queue - 1;
}

/* Pushes what `met` has for the value on top, which is a new table if it had nothing. */
static void meet(Walk *walk) {
    lua_State *L = walk->L;
    lua_pushvalue(L, -1);
    if (lua_rawget(L, walk->met) != LUA_TNIL)
        return;
    lua_copy(L, -2, -1);
    lua_rawseti(L, walk->queue, ++walk->count);
    lua_newtable(L);
    lua_pushvalue(L, -2);
    lua_pushvalue(L, -2);
    lua_rawset(L, walk->met);
}

/* Pushes the next value and its table. */
static bool take(const Walk *walk, lua_Integer position) {
    lua_settop(walk->L, walk->queue);
    if (position > walk->count)
        return false;
    lua_rawgeti(walk->L, walk->queue, position);
    lua_pushvalue(walk->L, -1);
    lua_rawget(walk->L, walk->met);
    return true;
}

/* From what `take` has pushed. Leaves the metatable, or nil, on top. */
static void copy_fields(Walk *walk) {
    lua_State *L = walk->L;
    const int table = walk->queue + 1, copy = table + 1, key = table + 3;
    const bool is_stored = bridge_push_store(L, table);
    if (!is_stored)
        lua_pushnil(L);
    const Use u = use_at(L, -1);
    if (is_stored)
        cache_save(&u);
    for (lua_pushnil(L);; lua_settop(L, key)) {
        lua_pushvalue(L, key);
        if (!(is_stored ? fields_step(&u, table, key) : lua_next(L, table)))
            break;
        lua_copy(L, -2, key);
        walk->visit(walk);
        lua_insert(L, -2);
        walk->visit(walk);
        lua_insert(L, -2);
        lua_rawset(L, copy);
    }
    if (bridge_is_shell(L, table))
        bridge_get_metatable(L, table);
    else if (!lua_getmetatable(L, table))
        lua_pushnil(L);
}

static bool has_fields(lua_State *L, int table) {
    table = lua_absindex(L, table);
    if (!bridge_push_store(L, table))
        return true;
    const Use u = use_at(L, -1);
    const bool has = fields_is_container(&u, table);
    lua_pop(L, 1);
    return has;
}

static void replace_with_copy(Walk *walk) {
    lua_State *L = walk->L;
    if (lua_istable(L, -1) && !permanents_is_in_use(L, -1) && !stack_is_globals(L, -1) &&
        has_fields(L, -1)) {
        meet(walk);
        lua_replace(L, -2);
    }
}

int plain_copy(lua_State *L) {
    Walk walk = {L, replace_with_copy, .count = 0};
    luaL_checkany(L, 1);
    lua_settop(L, 1);
    begin(&walk);
    lua_pushvalue(L, 1);
    replace_with_copy(&walk);
    lua_replace(L, 1);
    for (lua_Integer i = 1; take(&walk, i); i++) {
        copy_fields(&walk);
        lua_setmetatable(L, walk.queue + 2);
    }
    lua_settop(L, 1);
    return 1;
}

/* The root, and what earlier runs have stored, are the store's own. */
static bool was_the_programs(const Use *u, int index) {
    const tsp_OID oid = use_oid(u, index);
    tsp_Store s = use_handle(u);
    return oid && oid != tsp_getRoot(s) && tsp_birthOrder(s, oid) != 0 && tsp_exists(s, oid) &&
           fields_is_container(u, index);
}

/* The globals and the standard library lead to everything. */
static bool is_the_programs(const Use *u, int index) {
    lua_State *L = u->L;
    if (!lua_istable(L, index))
        return lua_isfunction(L, index) && !lua_iscfunction(L, index);
    if (bridge_is_shell(L, index))
        return was_the_programs(u, index);
    return !stack_is_globals(L, index) &&
           (part_get(u, PERMANENTS, index) == LUA_TNIL ||
            (lua_rawgeti(L, -1, 1) && !permanents_is_of_library(L, -1)));
}

static void meet_if_the_programs(Walk *walk) {
    lua_State *L = walk->L;
    const int value = lua_gettop(L);
    const bool is = is_the_programs(walk->u, value);
    lua_settop(L, value);
    if (is)
        meet(walk);
    lua_settop(L, value);
}

/* From the keys of a part. */
static void start_from(Walk *walk, Part part) {
    lua_State *L = walk->L;
    lua_getiuservalue(L, walk->u->at, (int)part);
    for (lua_pushnil(L); lua_next(L, -2);) {
        lua_pop(L, 1);
        meet_if_the_programs(walk);
    }
    lua_pop(L, 1);
}

/* From what `take` has pushed. */
static void walk_plain_table(Walk *walk) {
    lua_State *L = walk->L;
    for (lua_pushnil(L); lua_next(L, walk->queue + 1);) {
        meet_if_the_programs(walk);
        lua_pop(L, 1);
        meet_if_the_programs(walk);
    }
    if (lua_getmetatable(L, walk->queue + 1))
        meet_if_the_programs(walk);
}

static void copy_classes(const Use *u, void *context) {
    static const Part roots[] = {CLASSES, MIRRORS, BRIDGES, PERMANENTS};
    lua_State *L = u->L;
    Walk walk = {L, meet_if_the_programs, u, .count = 0};
    (void)context;
    if (tsp_birthOrder(use_handle(u), tsp_NIL) == 0)
        return;
    cache_drop(u);
    if (tsp_hasLayer(use_handle(u), "acl"))
        tsp_setPrincipal(use_handle(u), NULL);
    begin(&walk);
    for (size_t i = 0; i < sizeof roots / sizeof *roots; i++)
        start_from(&walk, roots[i]);
    for (lua_Integer i = 1; take(&walk, i); i++) {
        const int value = walk.queue + 1;
        for (int upvalue = 1; lua_getupvalue(L, value, upvalue); upvalue++, lua_pop(L, 1))
            meet_if_the_programs(&walk);
        if (bridge_is_shell(L, value)) {
            copy_fields(&walk);
            meet_if_the_programs(&walk);
            lua_pushvalue(L, value + 1);
            part_set(u, CLASSES, value);
        } else if (lua_istable(L, value)) {
            walk_plain_table(&walk);
        }
    }
}

void plain_copy_classes(const Use *u) {
    use_protect(u, copy_classes, NULL);
    lua_pop(u->L, 1);
}
