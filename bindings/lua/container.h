/* A list, map or table of the store, seen as a Lua table. Nothing here calls Lua. */
#ifndef LUA_CONTAINER_H
#define LUA_CONTAINER_H

#include "bindings/lua/encoding.h"

bool container_get(tsp_Store s, tsp_OID oid, const Datum *key, tsp_Tagged *value);

/* Nil removes the key. A list becomes a map when it must, and an empty map a list when it can. */
void container_set(tsp_Store s, tsp_OID oid, const Datum *key, const Datum *value);

/* The same for a value that is not nil, in a container that the caller has just made. */
void container_fill(tsp_Store s, tsp_OID oid, const Datum *key, const Datum *value);

/* These two read nothing that another writer who does the same would change. */
void container_append(tsp_Store s, tsp_OID oid, const Datum *unused, const Datum *value);
void container_increase(tsp_Store s, tsp_OID oid, const Datum *key, const Datum *amount);

/* Inserts the value at the key, or with nil removes the element there. */
void container_shift(tsp_Store s, tsp_OID list, const Datum *key, const Datum *value);

tsp_Word container_count(tsp_Store s, tsp_OID oid);

/* A border, as the operator # gives. */
int64_t container_length(tsp_Store s, tsp_OID oid);

/* Finds the entry after a key, or with nil the first. */
typedef enum { NEXT_ENTRY, NEXT_END, NEXT_NO_SUCH_KEY } Next;
Next container_next(tsp_Store s, tsp_OID oid, const Datum *key, tsp_Cursor *entry);

#endif
