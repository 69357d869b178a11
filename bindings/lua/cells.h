/* The upvalues of stored functions.
 *
 * Lua gives no sign when an upvalue changes, nor when the last closure that shares it has gone. So
 * each has a record, with the value that the store has, until its object leaves the store. */
#ifndef LUA_CELLS_H
#define LUA_CELLS_H

#include "bindings/lua/use.h"

/* Makes a record for an upvalue of the function at an index, whose value is as stored. */
void cell_register(const Use *u, int function, int upvalue, tsp_OID oid);
void cell_forget(const Use *u, int record);

/* The OID of a function's upvalue, or tsp_NIL. */
tsp_OID cell_find(const Use *u, int function, int upvalue);
tsp_OID cell_oid(lua_State *L, int record);

/* Makes a function's upvalue the record's. */
void cell_join(lua_State *L, int record, int function, int upvalue);

/* Pushes the upvalue, and returns its name. */
const char *cell_push_current(lua_State *L, int record);
void cell_push_stored(lua_State *L, int record);

/* It leaves some values on the stack. */
bool cell_has_changed(lua_State *L, int record);

/* Pops a value, which the store has, into the upvalue and the record. */
void cell_take(lua_State *L, int record);

/* Forgets the functions and upvalues that are no longer in the store, if any may have left it. */
void cells_prune(const Use *u);

#endif
