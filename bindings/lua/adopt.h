/* From Lua to the store. A plain table that is stored is adopted: it becomes a shell, in place, and
 * so keeps its identity. */
#ifndef LUA_ADOPT_H
#define LUA_ADOPT_H

#include "bindings/lua/use.h"

/* Describes the key at an index, for one container. Returns false if none can have that key now. */
bool adopt_known_key(const Use *u, int index, tsp_OID container, Datum *key);

/* It makes only calls on the store, and changes nothing if it fails. */
typedef void (*Placer)(tsp_Store s, tsp_OID target, const Datum *key, const Datum *value);

/* Stores the key and value at two indices, with all that they reach, and has `place` put them in
 * the target. On an error, which names the key, neither the store nor any table has changed. */
void adopt(const Use *u, int key, int value, Placer place, tsp_OID target);

/* The same for each of a range of keys, with the values that a plain table has there. */
typedef struct {
    lua_Integer first, count;
} Range;
void adopt_range(const Use *u, int values, Range range, Placer place, tsp_OID target);

/* Raises the error that storing the value would. */
void adopt_try(const Use *u, int value);

/* Stores a copy of a value, and adopts nothing. The result lasts until the next collection. */
tsp_Tagged adopt_copy(const Use *u, int value);

#endif
