/* Maps. A small one holds its keys and values, in order. A large one has an object for each entry,
 * linked in order, and a table from hash to entry; so a lookup compares one key, not one for each
 * level of a tree. Identity keys are only in large maps: nothing else would remember their hash. */
#include "values/containers.h"
#include "values/mixed.h"
#include "values/pairs.h"

enum { AT_KEY, AT_VALUE, AT_PREVIOUS, AT_NEXT, AT_SAME_HASH, ENTRY_SLOTS };

/* In AT_PREVIOUS. A removed entry keeps AT_NEXT, for a cursor that is on it. */
#define REMOVED ((tsp_Tagged)2)

static bool is_large(tsp_Store s, tsp_OID map) {
    return tsp_getFormat(s, map) == FORMAT_LARGE_MAP;
}

/* Where a key's value is: slot `index` of `holder`, which is tsp_NIL if the key is absent. */
typedef struct {
    tsp_OID holder;
    tsp_Word index;
    tsp_OID first_of_hash, before;
} Spot;

static Spot find(const Probe *probe, tsp_OID map) {
    tsp_Store s = probe->s;
    Spot spot = {.index = AT_VALUE};
    if (!is_large(s, map)) {
        for (tsp_Word i = pairs_count(s, map); i-- > 0;)
            if (probe_equals(probe, pairs_key(s, map, i)))
                return (Spot){.holder = map, .index = 2 * i + 1};
        return spot;
    }
    table_get(s, tsp_getWord(s, map, LARGE_INDEX), tsp_integerKey(probe_hash(probe)),
              &spot.first_of_hash);
    spot.holder = spot.first_of_hash;
    tsp_OID milestone = tsp_NIL; /* Brent's way to notice a cycle, which only a forgery has */
    for (tsp_Word steps = 1;
         spot.holder && !probe_equals(probe, tsp_getWord(s, spot.holder, AT_KEY)); steps++) {
        spot.before = spot.holder;
        if ((steps & (steps - 1)) == 0)
            milestone = spot.holder;
        spot.holder = tsp_getWord(s, spot.holder, AT_SAME_HASH);
        if (spot.holder == milestone)
            spot.holder = encoding_is_broken(s);
    }
    return spot;
}

static tsp_Word count_keys(tsp_Store s, tsp_OID map) {
    return is_large(s, map) ? (tsp_Word)tsp_immediateToValue(s, tsp_getWord(s, map, LARGE_COUNT))
                            : pairs_count(s, map);
}

static void add_to_count(tsp_Store s, tsp_OID map, int change) {
    tsp_setWord(s, map, LARGE_COUNT,
                tsp_valueToImmediate(s, (tsp_Value)count_keys(s, map) + change));
}

static void join(tsp_Store s, tsp_OID map, tsp_OID previous, tsp_OID next) {
    tsp_setWord(s, previous ? previous : map, previous ? AT_NEXT : LARGE_FIRST, next);
    tsp_setWord(s, next ? next : map, next ? AT_PREVIOUS : LARGE_LAST, previous);
}

static void add_entry(const Probe *probe, tsp_OID map, tsp_Tagged value) {
    tsp_Store s = probe->s;
    const tsp_OID index = tsp_getWord(s, map, LARGE_INDEX);
    const tsp_Key hash = tsp_integerKey(probe_hash(probe));
    tsp_Word slots[ENTRY_SLOTS] = {probe_store(probe), value};
    const tsp_OID entry = tsp_newArray(s, FORMAT_MAP_ENTRY, ENTRY_SLOTS);
    table_get(s, index, hash, &slots[AT_SAME_HASH]);
    tsp_setWords(s, ENTRY_SLOTS, entry, 0, slots);
    table_put(s, index, hash, entry);
    join(s, map, tsp_getWord(s, map, LARGE_LAST), entry);
    join(s, map, entry, tsp_NIL);
    add_to_count(s, map, 1);
}

static void enlarge(tsp_Store s, tsp_OID map) {
    const tsp_OID pairs = tsp_newArray(s, tsp_Format_TAGGED, 0);
    pairs_hand_over(s, map, 0, pairs);
    tsp_resize(s, map, LARGE_SLOTS);
    tsp_setFormat(s, map, FORMAT_LARGE_MAP);
    tsp_setWord(s, map, LARGE_INDEX, tsp_newTable(s));
    for (tsp_Word i = 0; i < pairs_count(s, pairs); i++) {
        Probe probe;
        if (probe_enter(&probe, s, map, tsp_Type_MAP, tsp_valueKey(pairs_key(s, pairs, i))))
            add_entry(&probe, map, pairs_value(s, pairs, i));
        probe_leave(&probe);
    }
}

static void remove_entry(const Probe *probe, tsp_OID map, const Spot *spot) {
    tsp_Store s = probe->s;
    const tsp_OID index = tsp_getWord(s, map, LARGE_INDEX), entry = spot->holder;
    const tsp_OID same_hash = tsp_getWord(s, entry, AT_SAME_HASH);
    if (spot->before)
        tsp_setWord(s, spot->before, AT_SAME_HASH, same_hash);
    else if (same_hash)
        table_put(s, index, tsp_integerKey(probe_hash(probe)), same_hash);
    else
        table_remove(s, index, tsp_integerKey(probe_hash(probe)));
    join(s, map, tsp_getWord(s, entry, AT_PREVIOUS), tsp_getWord(s, entry, AT_NEXT));
    tsp_setWord(s, entry, AT_PREVIOUS, REMOVED);
    add_to_count(s, map, -1);
}

tsp_OID tsp_newMap(tsp_Store s) {
    return tsp_newArray(s, FORMAT_SMALL_MAP, 0);
}

tsp_Word map_count(tsp_Store s, tsp_OID map) {
    tsp_enter(s);
    const tsp_Word count = encoding_expect(s, map, tsp_Type_MAP)
                               ? mixed_count(s, map) + count_keys(s, mixed_rest(s, map))
                               : 0;
    return tsp_leave(s) ? count : 0;
}

static bool get(const Probe *probe, tsp_OID map, tsp_Tagged *value) {
    if (mixed_covers(probe, map))
        return mixed_get(probe, map, value);
    const Spot spot = find(probe, mixed_rest(probe->s, map));
    *value = spot.holder ? tsp_getWord(probe->s, spot.holder, spot.index) : tsp_NIL;
    return spot.holder;
}

tsp_Bool map_look_up(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Tagged *value) {
    Probe probe;
    tsp_Tagged found = tsp_NIL;
    const bool is_there =
        probe_enter(&probe, s, map, tsp_Type_MAP, key) && get(&probe, map, &found);
    if (value)
        *value = found;
    return probe_leave(&probe) && is_there;
}

static void add(const Probe *probe, tsp_OID map, tsp_Tagged value) {
    tsp_Store s = probe->s;
    const bool is_identity = probe->kind == PROBE_WORD && tsp_isOID(probe->word);
    if (!is_large(s, map) && pairs_count(s, map) < MOST_SMALL_PAIRS && !is_identity) {
        pairs_insert(s, map, pairs_count(s, map), probe_store(probe), value);
        return;
    }
    if (!is_large(s, map))
        enlarge(s, map);
    add_entry(probe, map, value);
}

static void put(const Probe *probe, tsp_OID map, tsp_Tagged value) {
    if (mixed_covers(probe, map)) {
        mixed_put(probe, map, value);
        return;
    }
    const tsp_OID rest = mixed_rest(probe->s, map);
    const Spot spot = find(probe, rest);
    if (spot.holder)
        tsp_setWord(probe->s, spot.holder, spot.index, value);
    else if (count_keys(probe->s, rest) > 0 || !mixed_append(probe, map, value))
        add(probe, rest, value);
}

void map_store(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Tagged value) {
    Probe probe;
    if (probe_enter(&probe, s, map, tsp_Type_MAP, key))
        put(&probe, map, value);
    probe_leave(&probe);
}

static bool remove_key(const Probe *probe, tsp_OID map) {
    if (mixed_covers(probe, map))
        return mixed_remove(probe, map);
    const tsp_OID rest = mixed_rest(probe->s, map);
    const Spot spot = find(probe, rest);
    if (spot.holder && is_large(probe->s, rest))
        remove_entry(probe, rest, &spot);
    else if (spot.holder)
        pairs_remove(probe->s, rest, spot.index / 2);
    return spot.holder;
}

tsp_Bool map_remove(tsp_Store s, tsp_OID map, tsp_Key key) {
    Probe probe;
    const bool removed = probe_enter(&probe, s, map, tsp_Type_MAP, key) && remove_key(&probe, map);
    return probe_leave(&probe) && removed;
}

static bool point_at_entry(tsp_Store s, tsp_OID map, tsp_OID entry, tsp_Cursor *cursor) {
    if (entry && tsp_getWord(s, entry, AT_PREVIOUS) == REMOVED)
        tsp_fail(s, tsp_Failure_ERROR, "a key was removed from the map ahead of a cursor");
    else if (entry)
        *cursor = (tsp_Cursor){map, tsp_getWord(s, entry, AT_KEY), tsp_getWord(s, entry, AT_VALUE),
                               entry};
    return entry != tsp_NIL;
}

/* A cursor in a small map counts the pairs after it: removing earlier ones does not move it. */
static bool point_at_pair(tsp_Store s, tsp_OID map, tsp_Word index, tsp_Cursor *cursor) {
    const tsp_OID rest = mixed_rest(s, map);
    const tsp_Word count = pairs_count(s, rest);
    if (index < count)
        *cursor = (tsp_Cursor){map, pairs_key(s, rest, index), pairs_value(s, rest, index),
                               tsp_valueToImmediate(s, (tsp_Value)(count - index - 1))};
    return index < count;
}

/* At what follows the key `passed` in a mixed map's list; with 0, at any map's first key. */
static bool point_after(tsp_Store s, tsp_OID map, tsp_Word passed, tsp_Cursor *cursor) {
    const tsp_OID rest = mixed_rest(s, map);
    return mixed_point_after(s, map, passed, cursor) ||
           (is_large(s, rest) ? point_at_entry(s, map, tsp_getWord(s, rest, LARGE_FIRST), cursor)
                              : point_at_pair(s, map, 0, cursor));
}

tsp_Bool map_first(tsp_Store s, tsp_OID map, tsp_Cursor *cursor) {
    tsp_enter(s);
    const bool found = encoding_expect(s, map, tsp_Type_MAP) && point_after(s, map, 0, cursor);
    return tsp_leave(s) && found;
}

/* The list of a mixed map ends with a key. */
static bool point_at_last(tsp_Store s, tsp_OID map, tsp_Cursor *cursor) {
    const tsp_OID rest = mixed_rest(s, map);
    if (count_keys(s, rest) == 0)
        return mixed_point_after(s, map, mixed_length(s, map) - 1, cursor);
    return is_large(s, rest) ? point_at_entry(s, map, tsp_getWord(s, rest, LARGE_LAST), cursor)
                             : point_at_pair(s, map, pairs_count(s, rest) - 1, cursor);
}

tsp_Bool map_last(tsp_Store s, tsp_OID map, tsp_Cursor *cursor) {
    tsp_enter(s);
    const bool found = map_count(s, map) > 0 && point_at_last(s, map, cursor);
    return tsp_leave(s) && found;
}

static bool point_at_key(const Probe *probe, tsp_OID map, tsp_Cursor *cursor) {
    tsp_Store s = probe->s;
    tsp_Tagged value;
    if (mixed_covers(probe, map))
        return mixed_get(probe, map, &value) &&
               mixed_point_after(s, map, (tsp_Word)probe->integer - 1, cursor);
    const tsp_OID rest = mixed_rest(s, map);
    const Spot spot = find(probe, rest);
    return spot.holder && (is_large(s, rest) ? point_at_entry(s, map, spot.holder, cursor)
                                             : point_at_pair(s, map, spot.index / 2, cursor));
}

tsp_Bool map_find(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Cursor *cursor) {
    Probe probe;
    const bool found =
        probe_enter(&probe, s, map, tsp_Type_MAP, key) && point_at_key(&probe, map, cursor);
    return probe_leave(&probe) && found;
}

static bool next_entry(tsp_Store s, tsp_Cursor *cursor) {
    tsp_Cursor found = *cursor;
    /* A commit that merged has made the entry anew. */
    if (!tsp_exists(s, cursor->place) &&
        !map_find(s, cursor->container, tsp_valueKey(cursor->key), &found))
        tsp_fail(s, tsp_Failure_ERROR, "the cursor's key is no longer in the map");
    const tsp_OID entry = found.place;
    const tsp_OID next = tsp_getWord(s, entry, AT_NEXT);
    /* Links that agree both ways cannot form a cycle, unless it passes through the first entry. */
    if (next && tsp_getWord(s, entry, AT_PREVIOUS) != REMOVED &&
        (tsp_getWord(s, next, AT_PREVIOUS) != entry ||
         next == tsp_getWord(s, mixed_rest(s, cursor->container), LARGE_FIRST)))
        return encoding_is_broken(s);
    return point_at_entry(s, cursor->container, next, cursor);
}

static bool next_pair(tsp_Store s, tsp_Cursor *cursor) {
    const tsp_OID map = cursor->container;
    const tsp_Word count = pairs_count(s, mixed_rest(s, map));
    const tsp_Word after = (tsp_Word)tsp_immediateToValue(s, cursor->place);
    return point_at_pair(s, map, after < count ? count - after : 0, cursor);
}

tsp_Bool map_next(tsp_Store s, tsp_Cursor *cursor) {
    tsp_enter(s);
    bool found = encoding_expect(s, cursor->container, tsp_Type_MAP);
    if (found && cursor->place == tsp_null())
        found = point_after(s, cursor->container, (tsp_Word)tsp_toInteger(s, cursor->key), cursor);
    else if (found &&
             is_large(s, mixed_rest(s, cursor->container)) != (bool)tsp_isOID(cursor->place))
        tsp_fail(s, tsp_Failure_ERROR, "a key was added to the map while a cursor was in it");
    else if (found)
        found = tsp_isOID(cursor->place) ? next_entry(s, cursor) : next_pair(s, cursor);
    return tsp_leave(s) && found;
}
