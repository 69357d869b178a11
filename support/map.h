/* Maps keyed by integers. A zeroed map is empty, and an absent key has the value zero. */
#ifndef SUPPORT_MAP_H
#define SUPPORT_MAP_H

#include "support/array.h"

/* A hash table of words. To visit it, walk `capacity` entries and skip those whose value is 0. */
typedef struct {
    uint64_t key, value;
} MapEntry;

typedef struct {
    MapEntry *entries;
    size_t count, capacity;
} Map;

uint64_t map_get(const Map *map, uint64_t key);

/* The value zero removes the key. Only adding a key can fail. */
bool map_put(Map *map, uint64_t key, uint64_t value);
void map_free(Map *map);

/* The same, but keys that lie close together move into a flat array, which is quicker to ask. */
typedef struct {
    uint64_t first; /* the key of flat[0] */
    uint64_t *flat;
    size_t span, count;
    Map outside;
    size_t next_try; /* to flatten it, once more keys than this are outside */
} SparseArray;

static inline uint64_t sparse_get(const SparseArray *array, uint64_t key) {
    if (key - array->first < array->span)
        return array->flat[key - array->first];
    return array->outside.count > 0 ? map_get(&array->outside, key) : 0;
}

bool sparse_put(SparseArray *array, uint64_t key, uint64_t value);
void sparse_free(SparseArray *array);

/* A set that takes a few bits for each member when members are close together. */
enum { BITSET_BLOCK = 64 };

typedef struct {
    SparseArray blocks;
} Bitset;

static inline uint64_t bitset_bit(uint64_t member) {
    return UINT64_C(1) << member % BITSET_BLOCK;
}

static inline bool bitset_has(const Bitset *set, uint64_t member) {
    return sparse_get(&set->blocks, member / BITSET_BLOCK) & bitset_bit(member);
}

bool bitset_add_slowly(Bitset *set, uint64_t member);

static inline bool bitset_add(Bitset *set, uint64_t member) {
    const uint64_t index = member / BITSET_BLOCK - set->blocks.first;
    if (index >= set->blocks.span || set->blocks.flat[index] == 0)
        return bitset_add_slowly(set, member);
    set->blocks.flat[index] |= bitset_bit(member);
    return true;
}

void bitset_remove(Bitset *set, uint64_t member);

/* Removes the members that `other` lacks. */
void bitset_intersect(Bitset *set, const Bitset *other);

/* In no particular order. `visit` must not change the set. */
void bitset_for_each(const Bitset *set, void (*visit)(void *context, uint64_t member),
                     void *context);

/* Appends, in order, the numbers of the blocks that have members. */
bool bitset_list_blocks(const Bitset *set, Words *numbers);
void bitset_free(Bitset *set);

/* A breadth-first walk: each key joins the queue the first time that it is met. */
typedef struct {
    Bitset seen;
    Queue waiting;
} Frontier;

/* Returns false if there is no memory. */
bool frontier_meet(Frontier *frontier, uint64_t key);
void frontier_free(Frontier *frontier);

/* A map to 32-bit values that takes about 5 bytes a key when keys are close together, and at
 * most 200 when they are not. */
enum { DENSE_RUN = 64 };

typedef struct {
    uint32_t values[DENSE_RUN];
} DenseRun;

typedef struct {
    /* For a run that has only ever had one key, this holds that key and its value instead. */
    SparseArray run_numbers;
    ARRAY_OF(DenseRun) runs;
    uint32_t first_unused; /* runs are numbered from 1; an unused one holds the next's number */
} DenseMap;

/* Entries for lone keys are above all run numbers. */
static inline uint64_t dense_lone_entry(uint64_t key, uint32_t value) {
    return (key % DENSE_RUN + 1) << 32 | value;
}

static inline uint32_t dense_get(const DenseMap *map, uint64_t key) {
    const uint64_t entry = sparse_get(&map->run_numbers, key / DENSE_RUN);
    if (entry == 0 || entry > UINT32_MAX)
        return entry == dense_lone_entry(key, (uint32_t)entry) ? (uint32_t)entry : 0;
    return map->runs.items[entry - 1].values[key % DENSE_RUN];
}

/* The value zero removes the key. Only adding a key can fail. */
bool dense_put(DenseMap *map, uint64_t key, uint32_t value);
void dense_free(DenseMap *map);

#endif
