/* Plain copies of stored tables. */
#ifndef LUA_PLAIN_H
#define LUA_PLAIN_H

#include "bindings/lua/use.h"

/* tsp.plain */
int plain_copy(lua_State *L);

/* Brings the copies in CLASSES up to date, and adds one for each table that this handle has stored
 * and that a metatable or a permanent leads to. It stops quietly if the store cannot be read.
 * The store must close next. */
void plain_copy_classes(const Use *u);

#endif
