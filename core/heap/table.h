/* The objects in memory, by OID, and the window through which inline calls see them.
 *
 * The low bits of an OID choose its bucket, so dense OIDs behave as in a flat array. A bucket holds
 * one object, and the rest that belong there wait in a hash table until they are used.
 *
 * Invariants:
 * 1. An object is in its bucket or in the overflow, and not in both.
 * 2. An empty bucket points to `table_nothing`, so that a lookup needs no test for NULL.
 * 3. An open window shows the buckets. A closed one shows a single empty bucket.
 */
#ifndef CORE_HEAP_TABLE_H
#define CORE_HEAP_TABLE_H

#include "core/heap/object.h"
#include "support/map.h"

typedef struct {
    tsp_Window window;
    Object **buckets;
    uint64_t mask; /* the bits of an OID that choose a bucket */
    size_t count;
    Map overflow;
    unsigned overflow_uses;
} Table;

/* It has no OID, no slots and no flags. */
extern const Object table_nothing __attribute__((visibility("hidden")));

/* The window starts closed. Call table_free whether or not this succeeds. */
bool table_init(Table *table);
void table_free(Table *table);
void table_check(const Table *table);

void table_set_window(Table *table, bool is_open);

static inline uint64_t table_size(const Table *table) {
    return table->mask / 2 + 1;
}

static inline Object **table_bucket(const Table *table, tsp_Tagged word) {
    return &table->buckets[(word & table->mask) / 2];
}

static inline bool table_is_vacant(const Table *table, tsp_OID oid) {
    return *table_bucket(table, oid) == &table_nothing;
}

/* What an inline call sees for this word. It is the word's object only if it has that OID and some
 * flag. */
static inline Object *table_through_window(const Table *table, tsp_Tagged word) {
    return ((Object *const *)(const void *)table->window.buckets)[(word & table->window.mask) / 2];
}

/* NULL if the word names no object in memory. */
static inline Object *table_find(const Table *table, tsp_Tagged word) {
    Object *object = *table_bucket(table, word);
    if (object->oid == word && tagged_is_oid(word))
        return object;
    return table->overflow.count > 0 ? (Object *)(uintptr_t)map_get(&table->overflow, word) : NULL;
}

static inline bool table_takes_at_once(const Table *table, tsp_OID oid) {
    return table->count <= table->mask / 2 && table_is_vacant(table, oid);
}

static inline void table_add_at_once(Table *table, Object *object) {
    *table_bucket(table, object->oid) = object;
    table->count++;
}

bool table_add_slowly(Table *table, Object *object, bool is_wanted);

/* If another object has its bucket, one that `is_wanted` takes it. Fails only for want of memory.
 */
static inline bool table_add(Table *table, Object *object, bool is_wanted) {
    if (!table_takes_at_once(table, object->oid))
        return table_add_slowly(table, object, is_wanted);
    table_add_at_once(table, object);
    return true;
}

static inline void table_remove(Table *table, const Object *object) {
    Object **bucket = table_bucket(table, object->oid);
    if (*bucket == object)
        *bucket = (Object *)(uintptr_t)&table_nothing;
    else
        map_put(&table->overflow, object->oid, 0);
    table->count--;
}

/* Says where the object that had this OID now is. The old address is not looked at. */
static inline void table_move(Table *table, uintptr_t from, Object *to) {
    Object **bucket = table_bucket(table, to->oid);
    if ((uintptr_t)*bucket == from)
        *bucket = to;
    else
        map_put(&table->overflow, to->oid, (uintptr_t)to);
}

/* Call on each use of an object that is not in its bucket. Now and then that brings it there. */
void table_promote(Table *table, Object *object);

/* Grows the table, if there is memory, so that half of its buckets are empty. */
void table_make_room(Table *table);

/* `visit` may free the object, but not otherwise change the table. */
void table_for_each(const Table *table, void (*visit)(void *context, Object *object),
                    void *context);

#endif
