/* Caches of fields, which let Lua read a stored table without calling C, and write it cheaply.
 *
 * A shell in use gets a bridge of its own, whose __index is a plain table of the fields that have
 * been read or written. A later write of a small value to one of those changes only that table,
 * and is pending until cache_save.
 *
 * Invariants:
 * 1. A cached field is as the store has it, unless it is pending. Its key is in the store anyway,
 *    so neither the length nor the order of keys depends on what is pending.
 * 2. Whoever makes the store answer otherwise calls cache_forget, cache_remove or cache_drop.
 * 3. Only a write that would succeed may be pending: this transaction has written before, and has
 *    no principal.
 * 4. A cache holds its shell. So SHELLS keeps it, and an object never has two caches.
 * 5. Nothing is cached, deferred or saved during an adoption, which might be undone.
 * 6. A finalizer can run at any allocation. So a value is cached only if the epoch has not moved
 *    since before it was read.
 */
#ifndef LUA_CACHE_H
#define LUA_CACHE_H

#include "bindings/lua/use.h"

/* Pushes the value if it is found. */
typedef enum { CACHE_UNKNOWN, CACHE_FOUND, CACHE_ABSENT } Cached;
Cached cache_get(const Use *u, tsp_OID oid, int key);

/* For __index. If that argument is a table of cached fields, it puts the shell in its place.
 * Returns whether the key is known to be absent. */
bool cache_take_miss(lua_State *L, int argument, int key);

/* For next, with a metatable on top. If the answer is known, it pushes any key and value. */
bool cache_next(lua_State *L, int key, bool *has_entry);

/* What the store had in that epoch. The value or next key may be nil. */
void cache_note(const Use *u, int shell, int key, int value, uint64_t epoch);
void cache_note_order(const Use *u, int shell, int key, int next_key, uint64_t epoch);

/* Makes the write pending, if it may be. `again`, unless NULL, then becomes the shell's __newindex.
 * It must first try cache_defer_again. */
bool cache_defer(const Use *u, int shell, int key, int value, lua_CFunction again);
bool cache_defer_again(lua_State *L);

/* The store has been written at this key, or with 0 at a new one. That starts a new epoch. */
void cache_forget(const Use *u, tsp_OID oid, int key, bool is_removed);

/* Writes all that is pending to the store. It allocates nothing in Lua. */
void cache_save(const Use *u);

/* These end one cache, or all. They lose what is pending, and allocate nothing. */
void cache_remove(const Use *u, tsp_OID oid);
void cache_discard(const Use *u);

/* As bridge_set_metatable, for a shell that may have a cache. */
void cache_set_metatable(const Use *u, int shell);

/* Saves, and discards. */
void cache_drop(const Use *u);

#endif
