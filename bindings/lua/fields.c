#include "bindings/lua/fields.h"

#include "bindings/lua/bridge.h"
#include "bindings/lua/cache.h"
#include "bindings/lua/cells.h"
#include "bindings/lua/container.h"
#include "bindings/lua/load.h"
#include "bindings/lua/mirror.h"

#include <math.h>

static tsp_OID object_of(const Use *u, int shell) {
    const tsp_OID oid = lua_istable(u->L, shell) ? use_oid(u, shell) : tsp_NIL;
    if (!oid)
        stack_error(u->L, "the value is not a table of this store");
    return oid;
}

/* An instance cannot be used without its class. */
static tsp_OID oid_of(const Use *u, int shell) {
    if (u->store->lacks_metatables && bridge_lacks_metatable(u->L, shell))
        bridge_get_metatable(u->L, shell);
    return object_of(u, shell);
}

static bool find(const Use *u, tsp_OID oid, int key, tsp_Tagged *word) {
    Datum datum;
    const bool is_known = adopt_known_key(u, key, oid, &datum);
    tsp_Store s = use_handle(u);
    return is_known && container_get(s, oid, &datum, word);
}

static bool is_mirrored(const Use *u, int shell, int key) {
    if (!bridge_is_event(u->L, key))
        return false;
    const int top = lua_gettop(u->L);
    const bool is = part_get(u, MIRRORS, shell) != LUA_TNIL &&
                    lua_getfield(u->L, -1, lua_tostring(u->L, key)) != LUA_TNIL;
    lua_settop(u->L, top);
    return is;
}

bool fields_get(const Use *u, int shell, int key) {
    tsp_Tagged word;
    if (is_mirrored(u, shell, key)) {
        lua_pushvalue(u->L, key);
        if (lua_rawget(u->L, shell) != LUA_TNIL)
            return true;
        lua_pop(u->L, 1);
        return false;
    }
    const tsp_OID oid = oid_of(u, shell);
    const Cached cached = cache_get(u, oid, key);
    if (cached != CACHE_UNKNOWN)
        return cached == CACHE_FOUND;
    const uint64_t epoch = u->store->caches.epoch;
    const bool is_found = find(u, oid, key, &word);
    if (is_found)
        load_value(u, word);
    else
        lua_pushnil(u->L);
    cache_note(u, shell, key, lua_gettop(u->L), epoch);
    lua_pop(u->L, !is_found);
    return is_found;
}

bool fields_has(const Use *u, int shell, int key) {
    tsp_Tagged word;
    if (!is_mirrored(u, shell, key))
        return find(u, oid_of(u, shell), key, &word);
    const bool has = fields_get(u, shell, key);
    lua_pop(u->L, has);
    return has;
}

static Next step(const Use *u, int shell, int key, tsp_Cursor *entry) {
    const tsp_OID oid = oid_of(u, shell);
    Datum datum = {DATUM_NIL};
    if (!lua_isnil(u->L, key) && !adopt_known_key(u, key, oid, &datum))
        return NEXT_NO_SUCH_KEY;
    return container_next(use_handle(u), oid, &datum, entry);
}

static void clear_graves(const Use *u, int shell) {
    lua_pushnil(u->L);
    part_set(u, GRAVES, shell);
}

/* In GRAVES, a table that has been traversed has true, and once it has lost keys, a table from each
 * to the key that followed it, or to that table itself. Adding a key ends all traversals. */
static void dig_grave(const Use *u, int shell, int key) {
    lua_State *L = u->L;
    tsp_Cursor entry;
    const Next next = step(u, shell, key, &entry);
    if (next == NEXT_NO_SUCH_KEY)
        return;
    if (container_count(use_handle(u), oid_of(u, shell)) == 1) {
        clear_graves(u, shell);
        return;
    }
    if (part_get(u, GRAVES, shell) != LUA_TTABLE) {
        lua_newtable(L);
        lua_pushvalue(L, -1);
        part_set(u, GRAVES, shell);
    }
    lua_pushvalue(L, key);
    if (next == NEXT_ENTRY)
        load_value(u, entry.key);
    else
        lua_pushvalue(L, -2);
    lua_rawset(L, -3);
}

/* Call before an assignment. Returns whether the graves can go once that has succeeded. */
static bool tend_graves(const Use *u, int shell, int key, int value) {
    const int top = lua_gettop(u->L), graves = part_get(u, GRAVES, shell);
    const bool is_removal = lua_isnil(u->L, value);
    tsp_Tagged word;
    if (graves != LUA_TNIL && is_removal)
        dig_grave(u, shell, key);
    lua_settop(u->L, top);
    return graves == LUA_TTABLE && !is_removal && !find(u, oid_of(u, shell), key, &word);
}

static void place_event(tsp_Store s, tsp_OID oid, const Datum *key, const Datum *value) {
    tsp_enter(s);
    container_set(s, oid, key, value);
    extras_set(s, oid, EXTRA_HAS_EVENTS, tsp_boolean(tsp_TRUE));
    tsp_leave(s);
}

void fields_set(const Use *u, int shell, int key, int value) {
    lua_State *L = u->L;
    const tsp_OID oid = oid_of(u, shell);
    const bool is_event = bridge_is_event(L, key);
    tsp_Tagged word;
    if (lua_isnil(L, key) || (lua_type(L, key) == LUA_TNUMBER && isnan(lua_tonumber(L, key))))
        stack_error(L, "table index is %s", lua_isnil(L, key) ? "nil" : "NaN");
    if (lua_isnil(L, value) && !find(u, oid, key, &word))
        return;
    const bool ends_traversals = tend_graves(u, shell, key, value);
    const uint64_t epoch = u->store->caches.epoch;
    adopt(u, key, value, is_event ? place_event : container_set, oid);
    cache_forget(u, oid, key, lua_isnil(L, value));
    if (ends_traversals)
        clear_graves(u, shell);
    if (!lua_isnil(L, value))
        cache_note(u, shell, key, value, epoch + 1);
    if (is_event) {
        lua_pushvalue(L, value);
        mirror_set(u, shell, lua_tostring(L, key));
    }
}

void fields_append(const Use *u, int shell, int value) {
    const tsp_OID oid = oid_of(u, shell);
    if (part_get(u, GRAVES, shell) == LUA_TTABLE) {
        lua_pushinteger(u->L, luaL_intop(+, fields_length(u, shell), 1));
        fields_set(u, shell, lua_gettop(u->L), value);
    } else {
        lua_pushliteral(u->L, "(appended)");
        adopt(u, -1, value, container_append, oid);
        cache_forget(u, oid, 0, false);
    }
}

/* No finalizer can make a write pending between this and an adoption. */
static void settle(const Use *u) {
    cells_prune(u);
    cache_save(u);
}

/* Before the value at the top of the stack goes to that index. Pops it. */
static bool tend_graves_at(const Use *u, int shell, lua_Integer index) {
    const int value = lua_gettop(u->L);
    lua_pushinteger(u->L, index);
    const bool ends_traversals = tend_graves(u, shell, value + 1, value);
    lua_settop(u->L, value - 1);
    return ends_traversals;
}

void fields_assign(const Use *u, int shell, int values, Range range) {
    const tsp_OID oid = oid_of(u, shell);
    bool ends_traversals = false;
    for (lua_Integer i = 0; i < range.count; i++) {
        lua_rawgeti(u->L, values, range.first + i);
        ends_traversals |= tend_graves_at(u, shell, range.first + i);
    }
    settle(u);
    adopt_range(u, values, range, container_set, oid);
    cache_remove(u, oid);
    if (ends_traversals)
        clear_graves(u, shell);
}

bool fields_is_container(const Use *u, int shell) {
    const tsp_Type type = tsp_typeOf(use_handle(u), oid_of(u, shell));
    return type == tsp_Type_LIST || type == tsp_Type_MAP || type == tsp_Type_TABLE;
}

bool fields_is_list(const Use *u, int shell) {
    return tsp_typeOf(use_handle(u), oid_of(u, shell)) == tsp_Type_LIST;
}

void fields_insert(const Use *u, int shell, lua_Integer index, int value) {
    const tsp_OID oid = oid_of(u, shell);
    settle(u);
    lua_pushinteger(u->L, index);
    adopt(u, -1, value, container_shift, oid);
    cache_remove(u, oid);
    lua_pop(u->L, 1);
}

void fields_remove(const Use *u, int shell, lua_Integer index, lua_Integer length) {
    lua_pushnil(u->L);
    tend_graves_at(u, shell, length);
    lua_pushnil(u->L);
    fields_insert(u, shell, index, lua_gettop(u->L));
    lua_pop(u->L, 1);
}

void fields_increase(const Use *u, int shell, int key, int amount) {
    luaL_argcheck(u->L,
                  lua_isinteger(u->L, key) ||
                      (lua_type(u->L, key) == LUA_TSTRING && !bridge_is_event(u->L, key)),
                  key, "the key must be an integer, or a string that names no metamethod");
    const tsp_OID oid = oid_of(u, shell);
    cache_save(u);
    adopt(u, key, amount, container_increase, oid);
    cache_forget(u, oid, key, false);
}

lua_Integer fields_length(const Use *u, int shell) {
    const tsp_OID oid = oid_of(u, shell);
    return container_length(use_handle(u), oid);
}

static bool next_after_grave(const Use *u, int shell, int key) {
    lua_State *L = u->L;
    const bool has_graves = part_get(u, GRAVES, shell) == LUA_TTABLE;
    const int graves = lua_gettop(L);
    const int milestone = graves + 1; /* graves from before a rollback could form a cycle */
    lua_pushvalue(L, key);
    lua_pushvalue(L, key);
    for (lua_Unsigned steps = 1;
         has_graves && lua_rawget(L, graves) != LUA_TNIL && !lua_rawequal(L, -1, milestone);
         steps++) {
        if (lua_rawequal(L, -1, graves))
            return false;
        if (fields_get(u, shell, milestone + 1))
            return true;
        if ((steps & (steps - 1)) == 0)
            lua_copy(L, -1, milestone);
    }
    if (container_count(use_handle(u), oid_of(u, shell)) > 0)
        stack_error(L, "invalid key to 'next'");
    return false;
}

static bool advance(const Use *u, int shell, int key, bool uses_cache) {
    lua_State *L = u->L;
    tsp_Cursor entry;
    if (part_get(u, GRAVES, shell) == LUA_TNIL) {
        lua_pushboolean(L, true);
        part_set(u, GRAVES, shell);
    }
    lua_pop(L, 1);
    fields_save_mirror(u, shell);
    const uint64_t epoch = u->store->caches.epoch;
    const Next next = step(u, shell, key, &entry);
    const int next_key = lua_gettop(L) + 1;
    if (next == NEXT_NO_SUCH_KEY)
        return next_after_grave(u, shell, key);
    if (next == NEXT_END) {
        lua_pushnil(L);
    } else {
        load_value(u, entry.key);
        if (!uses_cache || cache_get(u, oid_of(u, shell), next_key) != CACHE_FOUND) {
            load_value(u, entry.value);
            if (uses_cache)
                cache_note(u, shell, next_key, next_key + 1, epoch);
        }
    }
    if (uses_cache)
        cache_note_order(u, shell, key, next_key, epoch);
    return next == NEXT_ENTRY;
}

bool fields_next(const Use *u, int shell, int key) {
    return advance(u, shell, key, true);
}

bool fields_step(const Use *u, int shell, int key) {
    return advance(u, shell, key, false);
}

static void place_metatable(tsp_Store s, tsp_OID oid, const Datum *key, const Datum *value) {
    (void)key;
    extras_set_metatable(s, oid, value);
}

void fields_set_metatable(const Use *u, int shell, int metatable) {
    lua_pushliteral(u->L, "(metatable)");
    adopt(u, -1, metatable, place_metatable, object_of(u, shell));
    lua_copy(u->L, metatable, -1);
    cache_set_metatable(u, shell);
}

void fields_save_mirror(const Use *u, int shell) {
    lua_State *L = u->L;
    const int top = lua_gettop(L), changes = top + 2;
    if (part_get(u, MIRRORS, shell) != LUA_TNIL && mirror_push_changes(L, -1)) {
        for (lua_Integer i = 1; lua_rawgeti(L, changes, i) != LUA_TNIL; i++) {
            lua_pushvalue(L, -1);
            lua_rawget(L, shell);
            fields_set(u, shell, changes + 1, changes + 2);
            lua_settop(L, changes);
        }
    }
    lua_settop(L, top);
}
