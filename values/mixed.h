/* A mixed map is one that has been a list. It keeps that list for the keys from 1 up, and an
 * ordinary map for the rest. */
#ifndef VALUES_MIXED_H
#define VALUES_MIXED_H

#include "values/probe.h"

/* The map that has the other keys; of an ordinary map, itself. */
tsp_OID mixed_rest(tsp_Store s, tsp_OID map);

/* The highest key that the list covers, or 0. */
tsp_Word mixed_length(tsp_Store s, tsp_OID map);

/* The number of keys that are not in the rest. */
tsp_Word mixed_count(tsp_Store s, tsp_OID map);

/* Whether the map is mixed, and the key belongs in its list. The next three calls need that. */
bool mixed_covers(const Probe *probe, tsp_OID map);
bool mixed_get(const Probe *probe, tsp_OID map, tsp_Tagged *value);
void mixed_put(const Probe *probe, tsp_OID map, tsp_Tagged value);
bool mixed_remove(const Probe *probe, tsp_OID map);

/* Adds a new key to the list, if the map is mixed and the key is the next there. The rest
 * must be empty. */
bool mixed_append(const Probe *probe, tsp_OID map, tsp_Tagged value);

/* Moves the cursor to the list's first key after `key`, if the map is mixed and there is one. The
 * cursor's place is then null. */
bool mixed_point_after(tsp_Store s, tsp_OID map, tsp_Word key, tsp_Cursor *cursor);

#endif
