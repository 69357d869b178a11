/* Values that belong to the program. The store has only an atom for each: its full name. */
#ifndef LUA_PERMANENTS_H
#define LUA_PERMANENTS_H

#include "bindings/lua/use.h"

/* Names the standard library's tables and functions as they now are. Those named earlier stay. */
void permanents_name_library(lua_State *L);

/* The same for one module, which is on top. */
void permanents_name_module(lua_State *L, const char *name);

/* Takes the options of tsp.open at two indices. Either may be nil. */
void permanents_take(const Use *u, int permanents, int renamed);

/* Says that the store has opened, or closed. */
void permanents_count_use(const Use *u, int change);

/* Whether any open store has it as a permanent. */
bool permanents_is_in_use(lua_State *L, int index);

/* Describes a value by one of its names. The first is the one to write. */
bool permanents_describe(const Use *u, int index, lua_Integer which, Datum *datum);

/* These take the index of a full name. The first pushes its value, or nil, and returns the type. */
int permanents_get(const Use *u, int name);
bool permanents_is_name(lua_State *L, int name);
bool permanents_is_of_library(lua_State *L, int name);
int permanents_raise_missing(lua_State *L, int name);

#endif
