/* The real metatables of shells, and the mirrors that let a stored table be a metatable.
 *
 * Lua reads a metatable raw, and a shell is empty. So the shell of a table with metamethods keeps
 * those fields, its events, in itself: its mirror. An assignment to one of them then goes unseen,
 * so a record holds the values that the store has, for comparing. It keeps its shell
 * alive, except just after a comparison: see collect.h.
 *
 * A shell's real metatable is a bridge. It has the binding's own __index, __newindex, __len and
 * __pairs, and passes all other events to the metatable that the program gave. */
#ifndef LUA_BRIDGE_H
#define LUA_BRIDGE_H

#include "bindings/lua/use.h"

enum { MIRROR_SHELL = 1 }; /* the one key of a record that is no event */

/* Ends with NULL. */
extern const char *const bridge_events[];

bool bridge_is_event(lua_State *L, int key);

/* Makes the store's plain bridge from the binding's metamethods. */
void bridge_prepare(const Use *u, const luaL_Reg *metamethods);

/* If the value at an index is a shell, pushes its store. */
bool bridge_push_store(lua_State *L, int index);

/* Pops a metatable or nil, and gives it to a shell. */
void bridge_set_metatable(const Use *u, int shell);

/* Push a shell's metatable, or one event of it; or nil. They return the type. */
int bridge_get_metatable(lua_State *L, int shell);
int bridge_get_event(lua_State *L, int shell, const char *event);

/* Pops a value, which the store has, into a shell's mirror and its record. */
void mirror_set(const Use *u, int shell, const char *event);

/* Pushes a list of the events that differ from the record. If there are none, pushes nothing. */
bool mirror_push_changes(lua_State *L, int record);

/* Whether two values are the same to the last bit. */
bool mirror_is_same(lua_State *L, int a, int b);

#endif
