#include "layers/past/logs.h"

#include <assert.h>

enum { PAGE_NUMBER_BITS = 24, LAST_PAGE = tsp_MAX_OBJECT_BYTES / PAGE_BYTES + 1 };

static_assert(LAST_PAGE < 1 << PAGE_NUMBER_BITS, "a key has room for any page");

void logs_free(Logs *logs) {
    array_free(&logs->points);
    bitset_free(&logs->entries);
    map_free(&logs->numbers);
    map_free(&logs->places);
    *logs = (Logs){0};
}

static uint64_t key_of(const Logs *logs, tsp_OID oid, tsp_Word page) {
    return map_get(&logs->numbers, oid) << PAGE_NUMBER_BITS | page;
}

tsp_OID logs_find(const Logs *logs, tsp_OID oid, tsp_Word page) {
    return map_get(&logs->places, key_of(logs, oid, page));
}

/* What a run of entries adds to the index, newest first. */
typedef ARRAY_OF(MapEntry) Findings;

static bool read_entry(Logs *logs, Storage *storage, tsp_Tagged *word, Findings *findings,
                       tsp_Error *error) {
    Part entry;
    if (!part_read_record(storage, *word, PAGE_ENTRY_SLOTS, &entry, error))
        return false;
    const tsp_Word page = part_number(&entry, ENTRY_PAGE);
    const tsp_OID oid = entry.slots[ENTRY_OBJECT],
                  place = page == HEADER_PAGE ? *word : entry.slots[ENTRY_DATA];
    if (logs_have_entry(logs, *word) || page > LAST_PAGE || !tagged_is_oid(oid) ||
        !tagged_is_oid(place))
        return parts_are_damaged(error);
    if (!bitset_add(&logs->entries, tagged_number(*word)) ||
        (!logs_have_object(logs, oid) && !map_put(&logs->numbers, oid, logs->numbers.count + 1)) ||
        !array_push(findings, (MapEntry){key_of(logs, oid, page), place}))
        return error_memory(error);
    *word = entry.slots[ENTRY_NEXT];
    return true;
}

/* Adds what a log has gained since it was in the state `known`, if it ever was. The index has only
 * older entries, so those stay. */
static bool read_log(Logs *logs, Storage *storage, LogState log, LogState known, bool *has_grown,
                     tsp_Error *error) {
    Findings findings = {0};
    bool ok = true;
    for (; ok && log.length > known.length; log.length--)
        ok = read_entry(logs, storage, &log.head, &findings, error);
    *has_grown = ok && log.length == known.length && log.head == known.head;
    while (ok && findings.count > 0) {
        const MapEntry found = findings.items[--findings.count];
        ok = map_get(&logs->places, found.key) || map_put(&logs->places, found.key, found.value) ||
             error_memory(error);
    }
    array_free(&findings);
    return ok;
}

/* Only the newest log grows by changes to objects. An older one grows by a release, which also
 * takes a savepoint away. */
static bool may_have_only_grown(const Points *known, const Points *points) {
    if (known->count == 0 || known->count > points->count)
        return false;
    for (size_t i = 0; i < known->count; i++)
        if (known->items[i].oid != points->items[i].oid ||
            (i + 1 < known->count && known->items[i].log.head != points->items[i].log.head))
            return false;
    return true;
}

bool logs_follow(Logs *logs, Storage *storage, const Points *points, bool *is_rebuilt,
                 tsp_Error *error) {
    Points *known = &logs->points;
    bool has_grown = may_have_only_grown(known, points);
    if (has_grown) {
        Point *last = &known->items[known->count - 1];
        const LogState log = points->items[known->count - 1].log;
        if (!read_log(logs, storage, log, last->log, &has_grown, error))
            return false;
        last->log = log;
    }
    *is_rebuilt = !has_grown;
    if (*is_rebuilt)
        logs_free(logs);
    while (known->count < points->count) {
        const Point *point = &points->items[known->count];
        if (!read_log(logs, storage, point->log, (LogState){tsp_NIL, 0}, &has_grown, error))
            return false;
        if (!has_grown)
            return parts_are_damaged(error);
        if (!array_push(known, *point))
            return error_memory(error);
    }
    return true;
}
