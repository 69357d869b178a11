/* The standard functions that Lua's own would get wrong for a stored table. */
#ifndef LUA_GLOBALS_H
#define LUA_GLOBALS_H

#include <lauxlib.h>

/* Replaces them, where they are C functions, with ones that pass all other tables on to them. */
void globals_replace(lua_State *L);

#endif
