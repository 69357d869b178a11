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

/* A set that takes a few bits for each member when members are close together. */
typedef struct {
    Map blocks;
} Bitset;

bool bitset_has(const Bitset *set, uint64_t member);
bool bitset_add(Bitset *set, uint64_t member);
void bitset_remove(Bitset *set, uint64_t member);

/* In no particular order. */
void bitset_for_each(const Bitset *set, void (*visit)(void *context, uint64_t member),
                     void *context);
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
    Map run_numbers; /* or, for a run that has only ever had one key, that key and its value */
    ARRAY_OF(DenseRun) runs;
    uint32_t first_unused; /* runs are numbered from 1; an unused one holds the next's number */
} DenseMap;

uint32_t dense_get(const DenseMap *map, uint64_t key);

/* The value zero removes the key. Only adding a key can fail. */
bool dense_put(DenseMap *map, uint64_t key, uint32_t value);
void dense_free(DenseMap *map);

#endif
