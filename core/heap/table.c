#include "core/heap/table.h"

#include "support/invariant.h"
#include "support/memory.h"

#include <assert.h>

enum { FIRST_SIZE = 256, BUCKETS_TO_CHECK = 8 };

/* Two objects that take turns would otherwise pay for a swap at every use. */
enum { USES_FOR_EACH_SWAP = 7 };

/* The table grows to keep the overflow below this share, unless it would get too empty. A small one
 * may be emptier. */
enum { OVERFLOW_SHARE = 32, SMALL_SIZE = 1 << 20, SMALL_SPARSENESS = 8, SPARSENESS = 2 };

static_assert(sizeof(Object) == sizeof(tsp_WindowEntry) &&
                  offsetof(Object, meta) == offsetof(tsp_WindowEntry, meta) &&
                  offsetof(Object, oid) == offsetof(tsp_WindowEntry, oid) &&
                  offsetof(Object, size) == offsetof(tsp_WindowEntry, size) &&
                  offsetof(Object, format) == offsetof(tsp_WindowEntry, format) &&
                  offsetof(Object, flags) == offsetof(tsp_WindowEntry, flags),
              "programs have this layout compiled in");

const Object table_nothing = {.size = -1};

static const Object *const closed_window[] = {&table_nothing};

void table_check(const Table *table) {
    const void *shown = table->window.buckets;
    INVARIANT(shown == closed_window
                  ? table->window.mask == 0
                  : shown == table->buckets && table->window.mask == table->mask);
    INVARIANT(table->overflow.count <= table->count);
    for (uint64_t i = 0; i < BUCKETS_TO_CHECK; i++) {
        Object *const *bucket = table_bucket(table, tagged_oid(table->count + i));
        const Object *object = *bucket;
        INVARIANT(object == &table_nothing || (table_bucket(table, object->oid) == bucket &&
                                               map_get(&table->overflow, object->oid) == 0));
        INVARIANT((object->size >= 0) ==
                  (object_is(object, IS_READABLE) && !format_is_bytes(object->format)));
    }
}

void table_set_window(Table *table, bool is_open) {
    table->window.buckets = is_open ? (const void *)table->buckets : (const void *)closed_window;
    table->window.mask = is_open ? table->mask : 0;
}

static void place(void *context, Object *object) {
    Table *table = context;
    if (table_is_vacant(table, object->oid))
        *table_bucket(table, object->oid) = object;
    else if (!map_put(&table->overflow, object->oid, (uintptr_t)object))
        return;
    table->count++;
}

/* Without memory for this the table still works, with more in its overflow. */
static bool resize(Table *table, uint64_t size) {
    Table larger = {table->window, malloc(size * sizeof(Object *)), .mask = 2 * (size - 1)};
    if (!larger.buckets)
        return false;
    memory_prefer_huge_pages((void *)larger.buckets, size * sizeof(Object *));
    for (uint64_t i = 0; i < size; i++)
        larger.buckets[i] = (Object *)(uintptr_t)&table_nothing;
    table_for_each(table, place, &larger);
    const bool is_whole = larger.count == table->count;
    table_free(is_whole ? table : &larger);
    if (is_whole) {
        *table = larger;
        table_set_window(table, table->window.mask != 0);
    }
    return is_whole;
}

bool table_init(Table *table) {
    *table = (Table){0};
    table_set_window(table, false);
    return resize(table, FIRST_SIZE);
}

void table_free(Table *table) {
    free((void *)table->buckets);
    map_free(&table->overflow);
}

static bool is_crowded(const Table *table) {
    const uint64_t size = table_size(table);
    return table->count >= size ||
           (table->overflow.count > table->count / OVERFLOW_SHARE &&
            size < table->count * (size < SMALL_SIZE ? SMALL_SPARSENESS : SPARSENESS));
}

bool table_add_slowly(Table *table, Object *object, bool is_wanted) {
    if (is_crowded(table))
        resize(table, 2 * table_size(table));
    Object **bucket = table_bucket(table, object->oid);
    Object *loser = is_wanted || *bucket == &table_nothing ? *bucket : object;
    if (loser != &table_nothing && !map_put(&table->overflow, loser->oid, (uintptr_t)loser))
        return false;
    if (loser != object)
        *bucket = object;
    table->count++;
    return true;
}

/* The overflow has room for the other object, as this one has just left it. */
void table_promote(Table *table, Object *object) {
    Object **bucket = table_bucket(table, object->oid), *other = *bucket;
    if (other != &table_nothing && ++table->overflow_uses % USES_FOR_EACH_SWAP != 0)
        return;
    map_put(&table->overflow, object->oid, 0);
    if (other != &table_nothing)
        map_put(&table->overflow, other->oid, (uintptr_t)other);
    *bucket = object;
}

void table_make_room(Table *table) {
    if (table->count > table_size(table) / 2)
        resize(table, 2 * table_size(table));
}

void table_for_each(const Table *table, void (*visit)(void *context, Object *object),
                    void *context) {
    for (uint64_t i = 0; table->buckets && i < table_size(table); i++)
        if (table->buckets[i] != &table_nothing)
            visit(context, table->buckets[i]);
    for (size_t i = 0; i < table->overflow.capacity; i++)
        if (table->overflow.entries[i].value != 0)
            visit(context, (Object *)(uintptr_t)table->overflow.entries[i].value);
}
