/* The fields of a stored table, with no regard to its metatable. A shell and its store are at the
 * given stack indices. */
#ifndef LUA_FIELDS_H
#define LUA_FIELDS_H

#include "bindings/lua/adopt.h"

/* Pushes the value and returns true; or pushes nothing. */
bool fields_get(const Use *u, int shell, int key);
bool fields_has(const Use *u, int shell, int key);
void fields_set(const Use *u, int shell, int key, int value);

/* The first needs a value that is not nil, and the second an integer. */
void fields_append(const Use *u, int shell, int value);
void fields_increase(const Use *u, int shell, int key, int amount);

/* Sets a range of keys as one change, to the values that a plain table has there. */
void fields_assign(const Use *u, int shell, int values, Range range);

/* A shell can also stand for a raw object or an atom. */
bool fields_is_container(const Use *u, int shell);
bool fields_is_list(const Use *u, int shell);

/* For a list. The later elements move. */
void fields_insert(const Use *u, int shell, lua_Integer index, int value);
void fields_remove(const Use *u, int shell, lua_Integer index, lua_Integer length);

lua_Integer fields_length(const Use *u, int shell);

/* Pushes the next key and its value, if there is one. As in Lua, keys may be removed between steps.
 */
bool fields_next(const Use *u, int shell, int key);

/* The same, past the caches, which must have been saved. */
bool fields_step(const Use *u, int shell, int key);

void fields_set_metatable(const Use *u, int shell, int metatable);

/* Stores the changes to a shell's mirror. */
void fields_save_mirror(const Use *u, int shell);

#endif
