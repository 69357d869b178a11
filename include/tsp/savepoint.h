/* Persistent savepoints, for a store created with ?layers=savepoint.
 *
 * Savepoints are part of the data: the next commit stores them, tsp_rollback undoes any of the
 * calls here, and they last through commits, collection and restarts. What only a savepoint can
 * reach stays until it is released. Time and space follow what has changed since the oldest one.
 *
 * To read a savepoint without going back to it, open the store with ?at=NAME. That view has the
 * access lists of the present, and no savepoints. Its tsp_rollback moves to the newest commit and
 * finds the name again; if that is gone it fails with NOT_FOUND, and the handle can only be closed.
 *
 * A name has 1 to 255 bytes. Each call fails with UNSUPPORTED without the layer, and with NOT_FOUND
 * for an unknown name. All but the list fail with ERROR while an object is open, unless it is
 * transient.
 */
#ifndef TSP_SAVEPOINT_H
#define TSP_SAVEPOINT_H

#include <tsp.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Fails with EXISTS if the name is in use. */
TSP_API void tsp_setSavepoint(tsp_Store s, const char *name);

/* Restores the root and every object as they were: slots, size, format, meta value and
 * immutability. It keeps this savepoint and drops the later ones. OIDs stay put. Objects made since
 * then remain, in an unspecified state, until they are collected. */
TSP_API void tsp_rollbackToSavepoint(tsp_Store s, const char *name);

/* Forgets this savepoint alone, and changes no object. */
TSP_API void tsp_releaseSavepoint(tsp_Store s, const char *name);

/* Calls `visit` with each name, oldest first. The name is valid during that call, which may read
 * the store but not change its savepoints. */
typedef void (*tsp_SavepointVisitor)(tsp_Store s, const char *name);
TSP_API void tsp_listSavepoints(tsp_Store s, tsp_SavepointVisitor visit);

#ifdef __cplusplus
}
#endif

#endif
