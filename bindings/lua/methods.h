/* The methods of a store, a file for each group. */
#ifndef LUA_METHODS_H
#define LUA_METHODS_H

#include <lauxlib.h>

extern const luaL_Reg transaction_methods[], layer_methods[], stream_methods[], file_methods[];

/* A string argument that C can take: it has no zero byte. */
const char *check_text(lua_State *L, int argument);

#endif
