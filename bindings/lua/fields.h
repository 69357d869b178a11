/* The fields of a stored table, with no regard to its metatable. A shell and its store are at the
 * given stack indices. */
#ifndef LUA_FIELDS_H
#define LUA_FIELDS_H

#include "bindings/lua/use.h"

/* Pushes the value and returns true; or pushes nothing. */
bool fields_get(const Use *u, int shell, int key);
void fields_set(const Use *u, int shell, int key, int value);

/* The first needs a value that is not nil, and the second an integer. */
void fields_append(const Use *u, int shell, int value);
void fields_increase(const Use *u, int shell, int key, int amount);

lua_Integer fields_length(const Use *u, int shell);

/* Pushes the next key and its value, if there is one. As in Lua, keys may be removed between steps.
 */
bool fields_next(const Use *u, int shell, int key);

void fields_set_metatable(const Use *u, int shell, int metatable);

/* Stores the changes to a shell's mirror. */
void fields_save_mirror(const Use *u, int shell);

#endif
