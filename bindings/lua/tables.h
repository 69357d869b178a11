/* What a program sees of a stored table: its metamethods, and the basic functions that Lua's own
 * would get wrong. */
#ifndef LUA_TABLES_H
#define LUA_TABLES_H

#include <lauxlib.h>

/* Each takes the store as its upvalue. */
extern const luaL_Reg tables_metamethods[];

/* Replaces the global next, pairs, rawget, rawset, rawlen, getmetatable, setmetatable and
 * table.insert, where they are C functions, with ones that pass all but stored tables on to them.
 */
void tables_wrap_globals(lua_State *L);

/* tsp.increase */
int tables_increase(lua_State *L);

#endif
