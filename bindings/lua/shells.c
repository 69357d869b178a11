#include "bindings/lua/shells.h"

#include "bindings/lua/bridge.h"
#include "bindings/lua/cells.h"
#include "bindings/lua/mirror.h"

/* An entry of ADOPTED is a table and a copy of it, with its metatable as a third value or false; a
 * function and false twice; or a cell's record, true and a list of its first value. */
enum { ENTRY_VALUES = 3 };

lua_Integer shells_mark(const Use *u) {
    lua_getiuservalue(u->L, u->at, ADOPTED);
    const lua_Integer count = (lua_Integer)lua_rawlen(u->L, -1);
    lua_pop(u->L, 1);
    return count - count % ENTRY_VALUES;
}

/* Pops an entry. */
static void note(const Use *u) {
    const lua_Integer mark = shells_mark(u);
    lua_getiuservalue(u->L, u->at, ADOPTED);
    for (int i = 1; i <= ENTRY_VALUES; i++) {
        lua_pushvalue(u->L, i - ENTRY_VALUES - 2);
        lua_rawseti(u->L, -2, mark + i);
    }
    lua_pop(u->L, ENTRY_VALUES + 1);
}

static void clear_fields(const Use *u, int table, bool keeps_events) {
    lua_State *L = u->L;
    for (lua_pushnil(L); lua_next(L, table);) {
        if (keeps_events && bridge_is_event(L, -2)) {
            mirror_set(u, table, lua_tostring(L, -2));
        } else {
            lua_copy(L, -2, -1);
            lua_pushnil(L);
            lua_rawset(L, table);
        }
    }
}

/* The program's classes must outlive the store that took them with an instance. */
static void note_if_class(const Use *u, int table, int copy) {
    lua_State *L = u->L;
    if (part_get(u, MIRRORS, table) != LUA_TNIL || part_get(u, CLASSES, table) != LUA_TNIL) {
        lua_newtable(L);
        stack_copy_fields(L, copy, lua_gettop(L));
        part_set(u, CLASSES, table);
        if (lua_getfield(L, copy, "__index") == LUA_TTABLE && !use_oid(u, -1)) {
            lua_pushboolean(L, true); /* its turn is yet to come */
            part_set(u, CLASSES, -2);
        }
    }
    lua_settop(L, copy);
}

void shells_convert(const Use *u, int table, tsp_OID oid) {
    lua_State *L = u->L;
    lua_pushvalue(L, table);
    table = lua_gettop(L);
    const int copy = table + 1;
    lua_newtable(L);
    stack_copy_fields(L, table, copy);
    lua_pushvalue(L, table);
    lua_pushvalue(L, copy);
    if (!lua_getmetatable(L, table))
        lua_pushboolean(L, false);
    note(u);
    use_register(u, table, oid);
    clear_fields(u, table, true);
    if (!lua_getmetatable(L, table))
        lua_pushnil(L);
    bridge_set_metatable(u, table);
    note_if_class(u, table, copy);
    lua_pop(L, 2);
}

void shells_enrol_function(const Use *u, int function, tsp_OID oid) {
    lua_State *L = u->L;
    function = lua_absindex(L, function);
    lua_pushvalue(L, function);
    lua_pushboolean(L, false);
    lua_pushboolean(L, false);
    note(u);
    use_register(u, function, oid);
    for (int upvalue = 1; lua_upvalueid(L, function, upvalue); upvalue++) {
        if (cell_find(u, function, upvalue))
            continue;
        const tsp_OID cell = tsp_getWord(use_handle(u), oid, (tsp_Word)upvalue);
        cell_register(u, function, upvalue, cell);
        part_get_oid(u, CELLS, cell);
        lua_pushboolean(L, true);
        lua_createtable(L, 1, 0);
        cell_push_stored(L, -3);
        lua_rawseti(L, -2, 1);
        note(u);
    }
}

static void make_plain(const Use *u, int table, int copy, int metatable) {
    lua_State *L = u->L;
    use_register(u, table, tsp_NIL);
    lua_pushnil(L);
    part_set(u, MIRRORS, table);
    lua_pushnil(L);
    part_set(u, BRIDGES, table);
    lua_pushnil(L);
    part_set(u, CLASSES, table);
    clear_fields(u, table, false);
    stack_copy_fields(L, copy, table);
    if (lua_toboolean(L, metatable))
        lua_pushvalue(L, metatable);
    else
        lua_pushnil(L);
    lua_setmetatable(L, table);
}

void shells_undo(const Use *u, lua_Integer mark) {
    lua_State *L = u->L;
    lua_getiuservalue(L, u->at, ADOPTED);
    const int list = lua_gettop(L), object = list + 1, copy = list + 2;
    for (lua_Integer end = shells_mark(u); end > mark; end -= ENTRY_VALUES) {
        for (int i = 1; i <= ENTRY_VALUES; i++)
            lua_rawgeti(L, list, end - ENTRY_VALUES + i);
        if (lua_isfunction(L, object)) {
            use_register(u, object, tsp_NIL);
        } else if (lua_istable(L, copy)) {
            make_plain(u, object, copy, copy + 1);
        } else {
            lua_rawgeti(L, copy + 1, 1);
            cell_take(L, object);
            cell_forget(u, object);
        }
        lua_settop(L, list);
        for (int i = 0; i < ENTRY_VALUES; i++) {
            lua_pushnil(L);
            lua_rawseti(L, list, end - i);
        }
    }
    lua_pop(L, 1);
    part_clear(u, KEYS);
}

void shells_release_classes(const Use *u) {
    lua_State *L = u->L;
    lua_getiuservalue(L, u->at, CLASSES);
    const int classes = lua_gettop(L), table = classes + 1, copy = classes + 2;
    for (lua_pushnil(L); lua_next(L, classes); lua_settop(L, table)) {
        if (!bridge_is_shell(L, table) || bridge_lacks_metatable(L, table))
            continue;
        bridge_get_metatable(L, table);
        if (lua_istable(L, copy))
            make_plain(u, table, copy, copy + 1);
    }
    lua_pop(L, 1);
}
