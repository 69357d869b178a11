/* An index of the logs from one savepoint to the newest: where to find each header and page as it
 * was at that savepoint. Its size follows the logs alone.
 *
 * Invariants:
 * 1. For each header and page it has the oldest entry, which is the right one.
 * 2. `entries` has every entry of the logs of `points`, as they were when last read.
 */
#ifndef PAST_LOGS_H
#define PAST_LOGS_H

#include "layers/past/points.h"

/* Zeroed, it is empty. */
typedef struct {
    Points points;
    Bitset entries;
    Map numbers; /* of objects, to make short keys for */
    Map places;
} Logs;

void logs_free(Logs *logs);

/* Brings the index to these savepoints, and sets `is_rebuilt` unless their logs have only grown.
 * After a failure it can only be freed. */
bool logs_follow(Logs *logs, Storage *storage, const Points *points, bool *is_rebuilt,
                 tsp_Error *error);

static inline bool logs_have_entry(const Logs *logs, tsp_OID oid) {
    return bitset_has(&logs->entries, tagged_number(oid));
}

/* Whether the object has changed since the savepoint. */
static inline bool logs_have_object(const Logs *logs, tsp_OID oid) {
    return map_get(&logs->numbers, oid) != 0;
}

/* For HEADER_PAGE the entry, and for another page the object that holds its slots; or tsp_NIL. */
tsp_OID logs_find(const Logs *logs, tsp_OID oid, tsp_Word page);

#endif
