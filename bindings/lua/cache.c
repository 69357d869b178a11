#include "bindings/lua/cache.h"

#include "bindings/lua/bridge.h"
#include "bindings/lua/container.h"

#include <tsp/acl.h>

/* In a cache, which is a bridge. The last three may be nil. */
enum {
    CACHE_SHELL = BRIDGE_KEYS + 1,
    CACHE_OID,
    CACHE_FIELDS,
    CACHE_PENDING,   /* a set of keys */
    CACHE_ABSENTEES, /* likewise */
    CACHE_IS_DIRTY,
    CACHE_KEYS = CACHE_IS_DIRTY
};

/* About what Lua needs. */
enum { PLAIN_BYTES = 600, FULL_BYTES = 1200, ENTRY_BYTES = 48, SHELL_BYTES = 160 };
enum { LONGEST_DEFERRED = 128, REFUSED_FOR_A_DROP = 4 };

/* Their addresses are keys. The fields have their cache. A cache has its order: a table from each
 * key to the next, in which `ends` comes before the first and after the last. */
static const char cache_key, order_key, ends;

/* A light userdata could be taken for one of those. */
static bool is_cacheable(lua_State *L, int key) {
    return !lua_islightuserdata(L, key) && !bridge_is_event(L, key) && !lua_isnil(L, key) &&
           lua_rawequal(L, key, key);
}

static bool is_scalar(lua_State *L, int key) {
    return lua_isstring(L, key) || lua_isboolean(L, key);
}

static int get_in(lua_State *L, int table, int key) {
    lua_pushvalue(L, key);
    return lua_rawget(L, table < 0 ? table - 1 : table);
}

/* Pushes the part of a cache, and if it is there, its value for the key. */
static bool has_in_part(lua_State *L, int cache, int part, int key) {
    return lua_rawgeti(L, cache, part) == LUA_TTABLE && get_in(L, -1, key) != LUA_TNIL;
}

Cached cache_get(const Use *u, tsp_OID oid, int key) {
    lua_State *L = u->L;
    const int cache = lua_gettop(L) + 1;
    const bool has_cache = part_get_oid(u, CACHES, oid) != LUA_TNIL;
    const Cached cached = !has_cache                                    ? CACHE_UNKNOWN
                          : has_in_part(L, cache, CACHE_FIELDS, key)    ? CACHE_FOUND
                          : has_in_part(L, cache, CACHE_ABSENTEES, key) ? CACHE_ABSENT
                                                                        : CACHE_UNKNOWN;
    lua_copy(L, -1, cache);
    lua_settop(L, cached == CACHE_FOUND ? cache : cache - 1);
    return cached;
}

bool cache_take_miss(lua_State *L, int argument, int key) {
    const int cache = key + 1;
    lua_settop(L, key);
    bool is_absent = false;
    if (lua_istable(L, argument) && lua_rawgetp(L, argument, &cache_key) == LUA_TTABLE) {
        lua_rawgeti(L, cache, CACHE_SHELL);
        lua_replace(L, argument);
        is_absent = has_in_part(L, cache, CACHE_ABSENTEES, key);
    }
    lua_settop(L, key);
    return is_absent;
}

bool cache_next(lua_State *L, int key, bool *has_entry) {
    if (lua_rawgetp(L, -1, &order_key) == LUA_TNIL)
        return false;
    const int type = lua_isnil(L, key) ? lua_rawgetp(L, -1, &ends) : get_in(L, -1, key);
    *has_entry = type != LUA_TLIGHTUSERDATA;
    if (type == LUA_TNIL || !*has_entry)
        return type != LUA_TNIL;
    lua_rawgeti(L, -3, CACHE_FIELDS);
    lua_pushvalue(L, -2);
    lua_pushvalue(L, -1);
    return lua_rawget(L, -3) != LUA_TNIL;
}

static void append(const Use *u, Part list, lua_Integer *count, int cache) {
    lua_getiuservalue(u->L, u->at, (int)list);
    lua_pushvalue(u->L, cache);
    lua_rawseti(u->L, -2, *count + 1);
    lua_pop(u->L, 1);
    ++*count;
}

/* The table of fields has the shared bridge, so a miss there goes the way of one in the shell. */
static bool push_new(const Use *u, int shell, tsp_OID oid, uint64_t epoch) {
    lua_State *L = u->L;
    Caches *caches = &u->store->caches;
    const int shared = lua_gettop(L) + 1, cache = shared + 1, fields = shared + 2;
    if (!lua_getmetatable(L, shell))
        return false;
    bridge_push_copy(L, shared, CACHE_KEYS);
    lua_createtable(L, 0, 4);
    lua_pushliteral(L, "__index");
    if (epoch != caches->epoch || part_get_oid(u, CACHES, oid) != LUA_TNIL ||
        part_get_oid(u, SHELLS, oid) == LUA_TNIL || !lua_rawequal(L, -1, shell))
        return false;
    lua_pop(L, 2);
    lua_pushvalue(L, fields);
    lua_rawset(L, cache);
    lua_pushvalue(L, cache);
    lua_rawsetp(L, fields, &cache_key);
    lua_pushvalue(L, shared);
    lua_setmetatable(L, fields);
    lua_rawseti(L, cache, CACHE_FIELDS);
    lua_pushvalue(L, shell);
    lua_rawseti(L, cache, CACHE_SHELL);
    lua_pushinteger(L, (lua_Integer)oid);
    lua_rawseti(L, cache, CACHE_OID);
    caches->bytes += lua_rawgeti(L, cache, BRIDGE_METATABLE) == LUA_TNIL ? PLAIN_BYTES : FULL_BYTES;
    append(u, CACHED, &caches->count, cache);
    lua_copy(L, cache, -1);
    part_set_oid(u, CACHES, oid);
    lua_pushvalue(L, cache);
    lua_setmetatable(L, shell);
    return true;
}

/* The bound leaves out the largest entry, so that even that need not be read again and again. Full
 * caches stay for a while, or a scan of more than they hold would spend its time making them. */
static bool push_cache(const Use *u, int shell, uint64_t epoch, size_t bytes) {
    Caches *caches = &u->store->caches;
    if (u->store->adoptions > 0 || epoch != caches->epoch)
        return false;
    if (caches->bytes - caches->largest > caches->limit) {
        caches->refused += bytes;
        if (caches->refused / REFUSED_FOR_A_DROP > caches->limit)
            cache_drop(u);
        return false;
    }
    const tsp_OID oid = use_oid(u, shell);
    return part_get_oid(u, CACHES, oid) != LUA_TNIL || push_new(u, shell, oid, epoch);
}

static size_t bytes_of(lua_State *L, int value) {
    const int type = lua_type(L, value);
    return type == LUA_TSTRING  ? lua_rawlen(L, value) + ENTRY_BYTES / 2
           : type == LUA_TTABLE ? SHELL_BYTES
                                : 0;
}

static void charge(const Use *u, size_t bytes) {
    Caches *caches = &u->store->caches;
    caches->bytes += bytes;
    caches->largest = bytes > caches->largest ? bytes : caches->largest;
}

/* Pushes a part, which it makes if need be. A finalizer may make it first. */
static void push_part(lua_State *L, int cache, int part) {
    if (lua_rawgeti(L, cache, part) != LUA_TNIL)
        return;
    lua_newtable(L);
    lua_replace(L, -2);
    if (lua_rawgeti(L, cache, part) != LUA_TNIL) {
        lua_replace(L, -2);
        return;
    }
    lua_copy(L, -2, -1);
    lua_rawseti(L, cache, part);
}

/* In the table on top. */
static void set_in(lua_State *L, int key, int value) {
    lua_pushvalue(L, key);
    lua_pushvalue(L, value);
    lua_rawset(L, -3);
}

void cache_note(const Use *u, int shell, int key, int value, uint64_t epoch) {
    lua_State *L = u->L;
    const int top = lua_gettop(L);
    const size_t bytes = ENTRY_BYTES + bytes_of(L, key) + bytes_of(L, value);
    const bool is_absent = lua_isnil(L, value); /* then the key may be the program's own object */
    if (is_cacheable(L, key) && (!is_absent || is_scalar(L, key)) &&
        push_cache(u, shell, epoch, bytes)) {
        const int cache = lua_gettop(L);
        push_part(L, cache, is_absent ? CACHE_ABSENTEES : CACHE_FIELDS);
        if (epoch == u->store->caches.epoch)
            set_in(L, key, is_absent ? key : value);
        charge(u, bytes);
    }
    lua_settop(L, top);
}

static void push_or_ends(lua_State *L, int key) {
    if (lua_isnil(L, key))
        lua_pushlightuserdata(L, (void *)(uintptr_t)&ends);
    else
        lua_pushvalue(L, key);
}

/* A mirror can lose a key unseen. */
void cache_note_order(const Use *u, int shell, int key, int next_key, uint64_t epoch) {
    lua_State *L = u->L;
    const int top = lua_gettop(L);
    if ((lua_isnil(L, key) || is_cacheable(L, key)) &&
        (lua_isnil(L, next_key) || is_cacheable(L, next_key)) &&
        part_get(u, MIRRORS, shell) == LUA_TNIL && push_cache(u, shell, epoch, ENTRY_BYTES)) {
        const int cache = lua_gettop(L);
        if (lua_rawgetp(L, cache, &order_key) == LUA_TNIL)
            lua_createtable(L, 0, 4);
        push_or_ends(L, key);
        push_or_ends(L, next_key);
        lua_rawset(L, -3);
        if (epoch == u->store->caches.epoch)
            lua_rawsetp(L, cache, &order_key);
        charge(u, ENTRY_BYTES);
    }
    lua_settop(L, top);
}

static bool is_small(lua_State *L, int value) {
    const int type = lua_type(L, value);
    return type == LUA_TNUMBER || type == LUA_TBOOLEAN ||
           (type == LUA_TSTRING && lua_rawlen(L, value) <= LONGEST_DEFERRED);
}

/* Its upvalues are the fields, and the set of those that are pending. */
bool cache_defer_again(lua_State *L) {
    if (!is_small(L, 3))
        return false;
    lua_pushvalue(L, 2);
    const bool is_pending = lua_rawget(L, lua_upvalueindex(2)) != LUA_TNIL;
    lua_settop(L, 3);
    if (is_pending)
        lua_rawset(L, lua_upvalueindex(1));
    return is_pending;
}

static void prepare_to_defer(lua_State *L, int cache, lua_CFunction again) {
    push_part(L, cache, CACHE_PENDING);
    if (again) {
        lua_rawgeti(L, cache, CACHE_FIELDS);
        lua_insert(L, -2);
        lua_pushcclosure(L, again, 2);
        lua_setfield(L, cache, "__newindex");
    }
}

static bool defer(const Use *u, int shell, int key, int value, lua_CFunction again) {
    lua_State *L = u->L;
    Caches *caches = &u->store->caches;
    const uint64_t epoch = caches->epoch;
    const int cache = lua_gettop(L) + 1, fields = cache + 1;
    if (!lua_getmetatable(L, shell) || !has_in_part(L, cache, CACHE_FIELDS, key))
        return false;
    if (lua_rawgeti(L, cache, CACHE_PENDING) == LUA_TNIL) {
        lua_rawgeti(L, cache, CACHE_OID);
        if (tsp_isImmutable(use_handle(u), (tsp_OID)lua_tointeger(L, -1)))
            return false;
        prepare_to_defer(L, cache, again);
        charge(u, SHELL_BYTES);
        if (epoch != caches->epoch || !caches->may_defer)
            return false;
    }
    if (lua_rawgeti(L, cache, CACHE_IS_DIRTY) == LUA_TNIL) {
        append(u, DIRTY, &caches->dirty, cache);
        lua_pushboolean(L, true);
        lua_rawseti(L, cache, CACHE_IS_DIRTY);
    }
    lua_rawgeti(L, cache, CACHE_PENDING);
    set_in(L, key, key);
    lua_pushvalue(L, fields);
    set_in(L, key, value);
    caches->epoch++;
    return true;
}

bool cache_defer(const Use *u, int shell, int key, int value, lua_CFunction again) {
    const int top = lua_gettop(u->L);
    const bool is_deferred = u->store->caches.may_defer && u->store->adoptions == 0 &&
                             is_small(u->L, value) && is_scalar(u->L, key) &&
                             defer(u, shell, key, value, again);
    lua_settop(u->L, top);
    return is_deferred;
}

/* Returns whether it was there. */
static bool remove_from_part(lua_State *L, int cache, int part, int key) {
    const bool is_there = has_in_part(L, cache, part, key);
    if (is_there) {
        lua_copy(L, key, -1);
        lua_pushnil(L);
        lua_rawset(L, -3);
    }
    lua_settop(L, cache);
    return is_there;
}

void cache_forget(const Use *u, tsp_OID oid, int key, bool is_removed) {
    lua_State *L = u->L;
    Caches *caches = &u->store->caches;
    const int cache = lua_gettop(L) + 1;
    caches->epoch++;
    if (part_get_oid(u, CACHES, oid) != LUA_TNIL) {
        if (key) {
            remove_from_part(L, cache, CACHE_PENDING, key);
            remove_from_part(L, cache, CACHE_ABSENTEES, key);
        } else {
            lua_pushnil(L);
            lua_rawseti(L, cache, CACHE_ABSENTEES);
        }
        if (!key || !remove_from_part(L, cache, CACHE_FIELDS, key) || is_removed) {
            lua_pushnil(L);
            lua_rawsetp(L, cache, &order_key);
        }
    }
    lua_settop(L, cache - 1);
    tsp_Store s = u->store->s;
    caches->may_defer =
        caches->may_defer || (s && !(tsp_hasLayer(s, "acl") && tsp_getPrincipal(s)));
}

static tsp_OID oid_of(lua_State *L, int cache) {
    lua_rawgeti(L, cache, CACHE_OID);
    const tsp_OID oid = (tsp_OID)lua_tointeger(L, -1);
    lua_pop(L, 1);
    return oid;
}

static void save(const Use *u, int cache) {
    lua_State *L = u->L;
    const tsp_OID oid = oid_of(L, cache);
    const int fields = cache + 1, pending = cache + 2, key = cache + 3;
    lua_rawgeti(L, cache, CACHE_FIELDS);
    lua_rawgeti(L, cache, CACHE_PENDING);
    for (lua_pushnil(L); lua_next(L, pending); lua_settop(L, key)) {
        Datum key_datum, value_datum;
        get_in(L, fields, key);
        stack_describe_scalar(L, key, true, &key_datum);
        stack_describe_scalar(L, -1, false, &value_datum);
        container_set(use_handle(u), oid, &key_datum, &value_datum);
        lua_pushvalue(L, key);
        lua_pushnil(L);
        lua_rawset(L, pending);
    }
    lua_pushnil(L);
    lua_rawseti(L, cache, CACHE_IS_DIRTY);
}

static void take_last(lua_State *L, int list, lua_Integer *count) {
    lua_settop(L, list);
    lua_pushnil(L);
    lua_rawseti(L, list, (*count)--);
}

void cache_save(const Use *u) {
    lua_State *L = u->L;
    lua_Integer *count = &u->store->caches.dirty;
    if (*count > 0 && u->store->adoptions > 0)
        use_refuse_finalizer(L);
    lua_getiuservalue(L, u->at, DIRTY);
    for (const int list = lua_gettop(L); *count > 0; take_last(L, list, count)) {
        lua_rawgeti(L, list, *count);
        save(u, list + 1);
    }
    lua_pop(L, 1);
}

/* Pops a cache. */
static void end(const Use *u) {
    lua_State *L = u->L;
    const int cache = lua_gettop(L);
    const tsp_OID oid = oid_of(L, cache);
    if (part_get_oid(u, CACHES, oid) != LUA_TNIL && lua_rawequal(L, -1, cache)) {
        lua_rawgeti(L, cache, CACHE_SHELL);
        lua_rawgeti(L, cache, BRIDGE_SHARED);
        lua_setmetatable(L, -2);
        lua_pushnil(L);
        part_set_oid(u, CACHES, oid);
    }
    lua_settop(L, cache - 1);
}

void cache_remove(const Use *u, tsp_OID oid) {
    u->store->caches.epoch++;
    if (part_get_oid(u, CACHES, oid) != LUA_TNIL)
        end(u);
    else
        lua_pop(u->L, 1);
}

void cache_set_metatable(const Use *u, int shell) {
    bridge_choose(u);
    const tsp_OID oid = use_oid(u, shell);
    if (part_get_oid(u, CACHES, oid) != LUA_TNIL)
        cache_save(u);
    lua_pop(u->L, 1);
    cache_remove(u, oid);
    if (oid)
        lua_setmetatable(u->L, shell);
    else
        lua_pop(u->L, 1);
}

void cache_discard(const Use *u) {
    lua_State *L = u->L;
    Caches *caches = &u->store->caches;
    const int list = lua_gettop(L) + 1;
    for (lua_getiuservalue(L, u->at, DIRTY); caches->dirty > 0;)
        take_last(L, list, &caches->dirty);
    lua_pop(L, 1);
    for (lua_getiuservalue(L, u->at, CACHED); caches->count > 0;
         take_last(L, list, &caches->count)) {
        lua_rawgeti(L, list, caches->count);
        end(u);
    }
    lua_pop(L, 1);
    *caches = (Caches){.limit = caches->limit, .epoch = caches->epoch + 1};
}

void cache_drop(const Use *u) {
    cache_save(u);
    cache_discard(u);
}
