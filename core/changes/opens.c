#include "core/changes/opens.h"

#include "support/invariant.h"

enum { ENTRIES_TO_CHECK = 32, KEPT_ENTRIES = 64, MOST_SPARSENESS = 16 };

static Object *object_at(const Opens *opens, size_t position) {
    const MapEntry *entry = &opens->counts.entries[position];
    return entry->value != 0 ? heap_find(opens->cache->heap, entry->key) : NULL;
}

void opens_check(const Opens *opens) {
    INVARIANT(opens->transients <= opens->counts.count);
    for (size_t i = 0; i < min64(opens->counts.capacity, ENTRIES_TO_CHECK); i++) {
        const Object *object = object_at(opens, i);
        INVARIANT(opens->counts.entries[i].value == 0 ||
                  (object && object_is(object, IS_OPEN) && opens_of(opens, object->oid) > 0));
    }
}

Object *opens_add(Opens *opens, Object *object, bool is_for_writing) {
    const uint64_t count = map_get(&opens->counts, object->oid);
    object = heap_evacuate(opens->cache->heap, object);
    if (!object || !map_put(&opens->counts, object->oid, (count + 2) | is_for_writing))
        return NULL;
    opens->transients += count == 0 && object_state(object) == TRANSIENT;
    cache_leave(opens->cache, object);
    object_set(object, IS_OPEN);
    object_clear(object, IS_WRITABLE);
    return object;
}

/* Collections and rollbacks walk the whole map, and a transient object may keep it from ever being
 * empty. Without memory it stays as it is. */
static void shrink(Map *counts) {
    Map smaller = {0};
    if (counts->capacity <= KEPT_ENTRIES || counts->count >= counts->capacity / MOST_SPARSENESS)
        return;
    for (size_t i = 0; i < counts->capacity; i++) {
        const MapEntry *entry = &counts->entries[i];
        if (entry->value != 0 && !map_put(&smaller, entry->key, entry->value)) {
            map_free(&smaller);
            return;
        }
    }
    map_free(counts);
    *counts = smaller;
}

static void forget(Opens *opens, Object *object) {
    map_put(&opens->counts, object->oid, 0);
    opens->transients -= object_state(object) == TRANSIENT;
    object_clear(object, IS_OPEN);
    if (cache_holds(object))
        cache_join(opens->cache, object);
}

void opens_close_fully(Opens *opens, Object *object) {
    if (object_is(object, IS_OPEN)) {
        forget(opens, object);
        shrink(&opens->counts);
    }
}

void opens_close(Opens *opens, Object *object) {
    if (opens_of(opens, object->oid) > 1)
        map_put(&opens->counts, object->oid, map_get(&opens->counts, object->oid) - 2);
    else
        opens_close_fully(opens, object);
}

/* Removing an entry can move a later one to its place. */
void opens_close_all(Opens *opens) {
    for (size_t i = 0; opens_count(opens) > 0 && i < opens->counts.capacity;) {
        Object *object = object_at(opens, i);
        if (object && object_state(object) != TRANSIENT)
            forget(opens, object);
        else
            i++;
    }
    shrink(&opens->counts);
}

void opens_for_each(const Opens *opens,
                    void (*visit)(void *context, const Object *object, bool may_be_written),
                    void *context) {
    for (size_t i = 0; i < opens->counts.capacity; i++)
        if (opens->counts.entries[i].value != 0)
            visit(context, object_at(opens, i), opens->counts.entries[i].value % 2);
}
