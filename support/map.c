#include "support/map.h"

#include "support/memory.h"

#include <string.h>

enum { SMALLEST_MAP = 16, BLOCK_BITS = 64 };

static size_t home_of(const Map *map, uint64_t key) {
    key *= UINT64_C(0x9e3779b97f4a7c15);
    return (size_t)(key ^ key >> 32) & (map->capacity - 1);
}

static MapEntry *probe(const Map *map, uint64_t key) {
    size_t at = home_of(map, key);
    while (map->entries[at].value != 0 && map->entries[at].key != key)
        at = (at + 1) & (map->capacity - 1);
    return &map->entries[at];
}

uint64_t map_get(const Map *map, uint64_t key) {
    return map->count > 0 ? probe(map, key)->value : 0;
}

static bool grow(Map *map) {
    Map larger = {.count = map->count, .capacity = max64(SMALLEST_MAP, map->capacity * 2)};
    larger.entries = calloc(larger.capacity, sizeof *larger.entries);
    if (!larger.entries)
        return false;
    memory_prefer_huge_pages(larger.entries, larger.capacity * sizeof *larger.entries);
    for (size_t i = 0; i < map->capacity; i++)
        if (map->entries[i].value != 0)
            *probe(&larger, map->entries[i].key) = map->entries[i];
    free(map->entries);
    *map = larger;
    return true;
}

/* Moves later entries of the probe sequence back, so that no tombstone is needed. */
static void remove_at(Map *map, size_t hole) {
    const size_t mask = map->capacity - 1;
    for (size_t at = (hole + 1) & mask; map->entries[at].value != 0; at = (at + 1) & mask) {
        if (((at - home_of(map, map->entries[at].key)) & mask) >= ((at - hole) & mask)) {
            map->entries[hole] = map->entries[at];
            hole = at;
        }
    }
    map->entries[hole].value = 0;
    map->count--;
}

bool map_put(Map *map, uint64_t key, uint64_t value) {
    MapEntry *entry = map->count > 0 ? probe(map, key) : NULL;
    if (entry && entry->value != 0) {
        if (value == 0)
            remove_at(map, (size_t)(entry - map->entries));
        else
            entry->value = value;
    } else if (value != 0) {
        if (map->count >= map->capacity / 4 * 3 && !grow(map))
            return false;
        *probe(map, key) = (MapEntry){key, value};
        map->count++;
    }
    return true;
}

void map_free(Map *map) {
    free(map->entries);
    *map = (Map){0};
}

bool bitset_has(const Bitset *set, uint64_t member) {
    return map_get(&set->blocks, member / BLOCK_BITS) >> member % BLOCK_BITS & 1;
}

bool bitset_add(Bitset *set, uint64_t member) {
    const uint64_t block = member / BLOCK_BITS, bit = UINT64_C(1) << member % BLOCK_BITS;
    MapEntry *entry = set->blocks.count > 0 ? probe(&set->blocks, block) : NULL;
    if (!entry || entry->value == 0)
        return map_put(&set->blocks, block, bit);
    entry->value |= bit;
    return true;
}

void bitset_remove(Bitset *set, uint64_t member) {
    const uint64_t block = member / BLOCK_BITS, bit = UINT64_C(1) << member % BLOCK_BITS;
    map_put(&set->blocks, block, map_get(&set->blocks, block) & ~bit);
}

void bitset_for_each(const Bitset *set, void (*visit)(void *context, uint64_t member),
                     void *context) {
    for (size_t i = 0; i < set->blocks.capacity; i++)
        for (uint64_t bits = set->blocks.entries[i].value; bits != 0; bits &= bits - 1)
            visit(context,
                  set->blocks.entries[i].key * BLOCK_BITS + (unsigned)__builtin_ctzll(bits));
}

void bitset_free(Bitset *set) {
    map_free(&set->blocks);
}

bool frontier_meet(Frontier *frontier, uint64_t key) {
    return bitset_has(&frontier->seen, key) ||
           (bitset_add(&frontier->seen, key) && queue_push(&frontier->waiting, key));
}

void frontier_free(Frontier *frontier) {
    bitset_free(&frontier->seen);
    queue_free(&frontier->waiting);
}

/* Entries for lone keys are above all run numbers. */
static uint64_t lone_entry(uint64_t key, uint32_t value) {
    return (key % DENSE_RUN + 1) << 32 | value;
}

uint32_t dense_get(const DenseMap *map, uint64_t key) {
    const uint64_t entry = map_get(&map->run_numbers, key / DENSE_RUN);
    if (entry == 0 || entry > UINT32_MAX)
        return entry == lone_entry(key, (uint32_t)entry) ? (uint32_t)entry : 0;
    return map->runs.items[entry - 1].values[key % DENSE_RUN];
}

static uint32_t add_run(DenseMap *map, uint64_t key) {
    if (!map->first_unused) {
        if (map->runs.count == UINT32_MAX || !array_push(&map->runs, (DenseRun){{0}}))
            return 0;
        map->first_unused = (uint32_t)map->runs.count;
    }
    const uint32_t number = map->first_unused;
    if (!map_put(&map->run_numbers, key / DENSE_RUN, number))
        return 0;
    map->first_unused = map->runs.items[number - 1].values[0];
    map->runs.items[number - 1].values[0] = 0;
    return number;
}

bool dense_put(DenseMap *map, uint64_t key, uint32_t value) {
    static const DenseRun empty;
    const uint64_t entry = map_get(&map->run_numbers, key / DENSE_RUN);
    const bool has_other_lone_key = entry > UINT32_MAX;
    if (entry == 0 || entry == lone_entry(key, (uint32_t)entry))
        return map_put(&map->run_numbers, key / DENSE_RUN, value ? lone_entry(key, value) : 0);
    if (has_other_lone_key && value == 0)
        return true;
    const uint32_t number = has_other_lone_key ? add_run(map, key) : (uint32_t)entry;
    if (!number)
        return false;
    DenseRun *run = &map->runs.items[number - 1];
    if (has_other_lone_key)
        run->values[(entry >> 32) - 1] = (uint32_t)entry;
    run->values[key % DENSE_RUN] = value;
    if (value == 0 && memcmp(run, &empty, sizeof empty) == 0) {
        map_put(&map->run_numbers, key / DENSE_RUN, 0);
        run->values[0] = map->first_unused;
        map->first_unused = number;
    }
    return true;
}

void dense_free(DenseMap *map) {
    map_free(&map->run_numbers);
    array_free(&map->runs);
    map->first_unused = 0;
}
