/* Collecting the objects that exist only in memory. It never reads from the backend.
 *
 * A minor collection takes the young objects alone, and follows no old one. So it costs what
 * survives, beside the roots and a glance at each object that has died. A major one takes all. */
#ifndef CORE_GC_UNSTORED_H
#define CORE_GC_UNSTORED_H

#include "core/changes/changes.h"

/* What a collection has looked at, in bytes. */
typedef struct {
    uint64_t roots, survivors;
} Effort;

/* If it fails, nothing is freed. */
bool unstored_collect(Changes *changes, Client *client, bool is_major, Effort *effort,
                      tsp_Error *error);

/* Frees the births from `first` on that are not IS_MARKED, and makes all others old. */
void unstored_sweep(Changes *changes, size_t first);

#endif
