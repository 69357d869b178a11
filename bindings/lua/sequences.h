/* The table library's functions that change several elements. For a stored table each is one
 * change, so a refusal leaves it as it was. Each is for globals.c to put in place. */
#ifndef LUA_SEQUENCES_H
#define LUA_SEQUENCES_H

#include <lauxlib.h>

extern const luaL_Reg sequence_functions[];

#endif
