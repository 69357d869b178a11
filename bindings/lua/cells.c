#include "bindings/lua/cells.h"

#include "bindings/lua/mirror.h"

enum { CELL_FUNCTION = 1, CELL_UPVALUE, CELL_OID, CELL_STORED, CELL_FIELDS = CELL_STORED };

/* Pushes the record's function, and returns the upvalue's number in it. */
static int push_function(lua_State *L, int record) {
    record = lua_absindex(L, record);
    lua_rawgeti(L, record, CELL_FUNCTION);
    lua_rawgeti(L, record, CELL_UPVALUE);
    const int upvalue = (int)lua_tointeger(L, -1);
    lua_pop(L, 1);
    return upvalue;
}

/* Pops the value for both tables of records. */
static void file_under(const Use *u, void *id, tsp_OID oid) {
    lua_getiuservalue(u->L, u->at, CELL_IDS);
    lua_pushvalue(u->L, -2);
    lua_rawsetp(u->L, -2, id);
    lua_pop(u->L, 1);
    part_set_oid(u, CELLS, oid);
}

void cell_register(const Use *u, int function, int upvalue, tsp_OID oid) {
    lua_State *L = u->L;
    function = lua_absindex(L, function);
    lua_createtable(L, CELL_FIELDS, 0);
    lua_pushvalue(L, function);
    lua_rawseti(L, -2, CELL_FUNCTION);
    lua_pushinteger(L, upvalue);
    lua_rawseti(L, -2, CELL_UPVALUE);
    lua_pushinteger(L, (lua_Integer)oid);
    lua_rawseti(L, -2, CELL_OID);
    lua_getupvalue(L, function, upvalue);
    lua_rawseti(L, -2, CELL_STORED);
    file_under(u, lua_upvalueid(L, function, upvalue), oid);
}

void cell_forget(const Use *u, int record) {
    const tsp_OID oid = cell_oid(u->L, record);
    const int upvalue = push_function(u->L, record);
    void *id = lua_upvalueid(u->L, -1, upvalue);
    lua_pop(u->L, 1);
    lua_pushnil(u->L);
    file_under(u, id, oid);
}

tsp_OID cell_oid(lua_State *L, int record) {
    lua_rawgeti(L, record, CELL_OID);
    const tsp_OID oid = (tsp_OID)lua_tointeger(L, -1);
    lua_pop(L, 1);
    return oid;
}

tsp_OID cell_find(const Use *u, int function, int upvalue) {
    void *id = lua_upvalueid(u->L, function, upvalue);
    lua_getiuservalue(u->L, u->at, CELL_IDS);
    const tsp_OID oid = lua_rawgetp(u->L, -1, id) == LUA_TNIL ? tsp_NIL : cell_oid(u->L, -1);
    lua_pop(u->L, 2);
    return oid;
}

void cell_join(lua_State *L, int record, int function, int upvalue) {
    function = lua_absindex(L, function);
    const int shared = push_function(L, record);
    lua_upvaluejoin(L, function, upvalue, -1, shared);
    lua_pop(L, 1);
}

const char *cell_push_current(lua_State *L, int record) {
    const int upvalue = push_function(L, record);
    const char *name = lua_getupvalue(L, -1, upvalue);
    lua_replace(L, -2);
    return name;
}

void cell_push_stored(lua_State *L, int record) {
    lua_rawgeti(L, record, CELL_STORED);
}

bool cell_has_changed(lua_State *L, int record) {
    lua_rawgeti(L, record, CELL_STORED);
    lua_rawgeti(L, record, CELL_FUNCTION);
    lua_rawgeti(L, record, CELL_UPVALUE);
    lua_getupvalue(L, -2, (int)lua_tointeger(L, -1));
    return !mirror_is_same(L, -1, -4);
}

void cell_take(lua_State *L, int record) {
    record = lua_absindex(L, record);
    const int upvalue = push_function(L, record);
    lua_pushvalue(L, -2);
    lua_setupvalue(L, -2, upvalue);
    lua_pop(L, 1);
    lua_rawseti(L, record, CELL_STORED);
}

static void prune(const Use *u, Part part) {
    lua_State *L = u->L;
    lua_getiuservalue(L, u->at, (int)part);
    for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1)) {
        if (!lua_isinteger(L, -2) || tsp_exists(use_handle(u), (tsp_OID)lua_tointeger(L, -2)))
            continue;
        if (part == CELLS)
            cell_forget(u, -1);
        else
            use_register(u, -1, tsp_NIL);
    }
    lua_pop(L, 1);
}

void cells_prune(const Use *u) {
    const tsp_Word collections = tsp_statistic(use_handle(u), tsp_Statistic_COLLECTIONS);
    if (collections == u->store->collections && !u->store->must_prune)
        return;
    prune(u, CELLS);
    prune(u, FUNCTIONS);
    part_clear(u, KEYS);
    u->store->collections = collections;
    u->store->must_prune = false;
}
