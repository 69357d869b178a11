/* The real metatables of shells.
 *
 * A shell's real metatable is a bridge. It has the binding's own metamethods, and holds the store
 * and the metatable that the program gave. Shells with the same metatable share one, until they
 * get a cache: see cache.h.
 *
 * A program can add a metamethod to its class unseen, so such a bridge has every event. */
#ifndef LUA_BRIDGE_H
#define LUA_BRIDGE_H

#include "bindings/lua/use.h"

/* A bridge's first keys. The shared one is itself, or what it is a copy of. */
enum { BRIDGE_METATABLE = 1, BRIDGE_SHARED, BRIDGE_KEYS = BRIDGE_SHARED };

/* Ends with NULL. */
extern const char *const bridge_events[];
enum { FIRST_CALLED_EVENT = 4 };

bool bridge_is_event(lua_State *L, int key);
bool bridge_is_binary(const char *event);

/* Pops the metamethods for tables with no metatable, and on top those for the others. */
void bridge_set_patterns(lua_State *L);

/* If the value at an index is a shell, pushes its store. */
bool bridge_push_store(lua_State *L, int index);
bool bridge_is_shell(lua_State *L, int index);

/* If that argument is a shell, leaves this many arguments and its store, with room to work. */
bool bridge_begin_call(lua_State *L, int shell, int arguments, Use *u);

/* Pushes a copy of the bridge at an index, with room for this many first keys. */
void bridge_push_copy(lua_State *L, int bridge, int keys);

/* Replaces a metatable, nil, or the name of a missing permanent with its shared bridge. */
void bridge_choose(const Use *u);

/* Pops one of those, and gives it to a new shell. */
void bridge_set_metatable(const Use *u, int shell);

/* Takes up a change to the fields that Lua reads without calling them. */
void bridge_update(const Use *u, int metatable);

/* Push a shell's metatable, or one event of it; or nil. They return the type, and raise an error if
 * the metatable is missing. */
int bridge_get_metatable(lua_State *L, int shell);
int bridge_get_event(lua_State *L, int shell, const char *event);

/* One event of any value, as the program sees it. It may push nothing if it returns LUA_TNIL. */
int bridge_find_event(lua_State *L, int value, const char *event);

bool bridge_lacks_metatable(lua_State *L, int shell);

#endif
