/* Finding a savepoint by its name, and those that follow it. */
#ifndef PAST_POINTS_H
#define PAST_POINTS_H

#include "layers/past/parts.h"

typedef struct {
    tsp_OID oid;
    tsp_Tagged root; /* the client's */
    LogState log;
} Point;

/* Oldest first. */
typedef ARRAY_OF(Point) Points;

/* Lists the savepoint with this name and all later ones, or none if there is no such savepoint.
 * `newest` is what the layer's root says. */
bool points_find(Storage *storage, tsp_Tagged newest, const char *name, Points *points,
                 tsp_Error *error);

/* Fails with NOT_FOUND, and a message that lists the savepoints. Call it only once points_find has
 * gone through them all. */
bool points_refuse(Storage *storage, tsp_Tagged newest, const char *name, tsp_Error *error);

#endif
