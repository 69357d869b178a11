/* Keeping what Lua copies in step with the store: upvalues, mirrors, metatables and
 * cached fields. */
#ifndef LUA_WATCH_H
#define LUA_WATCH_H

#include "bindings/lua/use.h"

/* Stores those that have changed. Call it before anything reads the whole state. */
void watch_save(const Use *u);

/* Reads again what the stale handler has named. What cannot be read waits for the next call. */
void watch_refresh(const Use *u);

/* Undoes the changes to upvalues and mirrors that watch_save would store. */
void watch_revert(const Use *u);

/* The store has committed, or rolled back. */
void watch_end_transaction(const Use *u, bool is_committed);

#endif
