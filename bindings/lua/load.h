/* From the store to Lua. */
#ifndef LUA_LOAD_H
#define LUA_LOAD_H

#include "bindings/lua/use.h"

/* Pushes a stored value. A table comes as a shell; only its metatable and mirror are read. */
void load_value(const Use *u, tsp_Tagged word);

/* Reads again what Lua has copied from this object, if anything. Returns whether it could. */
bool load_again(const Use *u, tsp_OID oid);

#endif
