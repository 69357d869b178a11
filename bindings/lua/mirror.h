/* What lets a stored table be a metatable.
 *
 * Lua reads a metatable raw, and a shell is empty. So the shell of a table with metamethods keeps
 * those fields, its events, in itself: its mirror. An assignment to one of them then goes unseen,
 * so a record holds the values that the store has, for comparing. It keeps its shell alive, except
 * just after a comparison: see collect.h. */
#ifndef LUA_MIRROR_H
#define LUA_MIRROR_H

#include "bindings/lua/use.h"

enum { MIRROR_SHELL = 1 }; /* the one key of a record that is no event */

/* Pops a value, which the store has, into a shell's mirror and its record. */
void mirror_set(const Use *u, int shell, const char *event);

/* Pushes a list of the events that differ from the record. If there are none, pushes nothing. */
bool mirror_push_changes(lua_State *L, int record);

/* Whether two values are the same to the last bit. */
bool mirror_is_same(lua_State *L, int a, int b);

#endif
