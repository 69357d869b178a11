#include "support/map.h"

#include "support/memory.h"

enum { SMALLEST_MAP = 16 };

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
