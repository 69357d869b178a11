/* The metamethods of shells. */
#ifndef LUA_EVENTS_H
#define LUA_EVENTS_H

#include <lauxlib.h>

/* Makes the patterns of bridges. */
void events_prepare(lua_State *L);

/* Lua's next, for a table of any kind. */
int events_next(lua_State *L);

#endif
