/* Maps. A small one holds its keys and values, in order. A large one has an object for each entry,
 * linked in order, and a table from hash to entry; so a lookup compares one key, not one for each
 * level of a tree. */
#include "values/pairs.h"
#include "values/probe.h"

enum { MOST_SMALL_PAIRS = 32, MOST_KEYS_WITH_ONE_HASH = 1000 };
enum { AT_INDEX, AT_COUNT, AT_FIRST, AT_LAST, LARGE_SLOTS };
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
    tsp_tableGet(s, tsp_getWord(s, map, AT_INDEX), tsp_integerKey(probe_hash(probe)),
                 &spot.first_of_hash);
    spot.holder = spot.first_of_hash;
    for (int left = MOST_KEYS_WITH_ONE_HASH;
         spot.holder && !probe_equals(probe, tsp_getWord(s, spot.holder, AT_KEY)); left--) {
        spot.before = spot.holder;
        spot.holder = left > 0 ? tsp_getWord(s, spot.holder, AT_SAME_HASH) : encoding_is_broken(s);
    }
    return spot;
}

static void add_to_count(tsp_Store s, tsp_OID map, int change) {
    tsp_setWord(s, map, AT_COUNT,
                tsp_valueToImmediate(s, (tsp_Value)tsp_mapCount(s, map) + change));
}

static void join(tsp_Store s, tsp_OID map, tsp_OID previous, tsp_OID next) {
    tsp_setWord(s, previous ? previous : map, previous ? AT_NEXT : AT_FIRST, next);
    tsp_setWord(s, next ? next : map, next ? AT_PREVIOUS : AT_LAST, previous);
}

static void add_entry(const Probe *probe, tsp_OID map, tsp_Tagged value) {
    tsp_Store s = probe->s;
    const tsp_OID index = tsp_getWord(s, map, AT_INDEX);
    const tsp_Key hash = tsp_integerKey(probe_hash(probe));
    tsp_Word slots[ENTRY_SLOTS] = {probe_store(probe), value};
    const tsp_OID entry = tsp_newArray(s, FORMAT_MAP_ENTRY, ENTRY_SLOTS);
    tsp_tableGet(s, index, hash, &slots[AT_SAME_HASH]);
    tsp_setWords(s, ENTRY_SLOTS, entry, 0, slots);
    tsp_tablePut(s, index, hash, entry);
    join(s, map, tsp_getWord(s, map, AT_LAST), entry);
    join(s, map, entry, tsp_NIL);
    add_to_count(s, map, 1);
}

static void enlarge(tsp_Store s, tsp_OID map) {
    const tsp_OID pairs = tsp_newArray(s, tsp_Format_TAGGED, 0);
    pairs_hand_over(s, map, 0, pairs);
    tsp_resize(s, map, LARGE_SLOTS);
    tsp_setFormat(s, map, FORMAT_LARGE_MAP);
    tsp_setWord(s, map, AT_INDEX, tsp_newTable(s));
    for (tsp_Word i = 0; i < pairs_count(s, pairs); i++) {
        Probe probe;
        if (probe_enter(&probe, s, map, tsp_Type_MAP, tsp_valueKey(pairs_key(s, pairs, i))))
            add_entry(&probe, map, pairs_value(s, pairs, i));
        probe_leave(&probe);
    }
}

static void remove_entry(const Probe *probe, tsp_OID map, const Spot *spot) {
    tsp_Store s = probe->s;
    const tsp_OID index = tsp_getWord(s, map, AT_INDEX), entry = spot->holder;
    const tsp_OID same_hash = tsp_getWord(s, entry, AT_SAME_HASH);
    if (spot->before)
        tsp_setWord(s, spot->before, AT_SAME_HASH, same_hash);
    else if (same_hash)
        tsp_tablePut(s, index, tsp_integerKey(probe_hash(probe)), same_hash);
    else
        tsp_tableRemove(s, index, tsp_integerKey(probe_hash(probe)));
    join(s, map, tsp_getWord(s, entry, AT_PREVIOUS), tsp_getWord(s, entry, AT_NEXT));
    tsp_setWord(s, entry, AT_PREVIOUS, REMOVED);
    add_to_count(s, map, -1);
}

tsp_OID tsp_newMap(tsp_Store s) {
    return tsp_newArray(s, FORMAT_SMALL_MAP, 0);
}

tsp_Word tsp_mapCount(tsp_Store s, tsp_OID map) {
    if (!encoding_expect(s, map, tsp_Type_MAP))
        return 0;
    return is_large(s, map) ? (tsp_Word)tsp_immediateToValue(s, tsp_getWord(s, map, AT_COUNT))
                            : pairs_count(s, map);
}

tsp_Bool tsp_mapGet(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Tagged *value) {
    Probe probe;
    const Spot spot =
        probe_enter(&probe, s, map, tsp_Type_MAP, key) ? find(&probe, map) : (Spot){0};
    if (value)
        *value = spot.holder ? tsp_getWord(s, spot.holder, spot.index) : tsp_NIL;
    return probe_leave(&probe) && spot.holder;
}

static void put(const Probe *probe, tsp_OID map, tsp_Tagged value) {
    tsp_Store s = probe->s;
    const Spot spot = find(probe, map);
    if (spot.holder) {
        tsp_setWord(s, spot.holder, spot.index, value);
    } else if (!is_large(s, map) && pairs_count(s, map) < MOST_SMALL_PAIRS) {
        pairs_insert(s, map, pairs_count(s, map), probe_store(probe), value);
    } else {
        if (!is_large(s, map))
            enlarge(s, map);
        add_entry(probe, map, value);
    }
}

void tsp_mapPut(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Tagged value) {
    Probe probe;
    if (probe_enter(&probe, s, map, tsp_Type_MAP, key))
        put(&probe, map, value);
    probe_leave(&probe);
}

tsp_Bool tsp_mapRemove(tsp_Store s, tsp_OID map, tsp_Key key) {
    Probe probe;
    const Spot spot =
        probe_enter(&probe, s, map, tsp_Type_MAP, key) ? find(&probe, map) : (Spot){0};
    if (spot.holder && is_large(s, map))
        remove_entry(&probe, map, &spot);
    else if (spot.holder)
        pairs_remove(s, map, spot.index / 2);
    return probe_leave(&probe) && spot.holder;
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
    const tsp_Word count = pairs_count(s, map);
    if (index < count)
        *cursor = (tsp_Cursor){map, pairs_key(s, map, index), pairs_value(s, map, index),
                               tsp_valueToImmediate(s, (tsp_Value)(count - index - 1))};
    return index < count;
}

tsp_Bool tsp_mapFirst(tsp_Store s, tsp_OID map, tsp_Cursor *cursor) {
    tsp_enter(s);
    const bool found =
        encoding_expect(s, map, tsp_Type_MAP) &&
        (is_large(s, map) ? point_at_entry(s, map, tsp_getWord(s, map, AT_FIRST), cursor)
                          : point_at_pair(s, map, 0, cursor));
    return tsp_leave(s) && found;
}

static bool next_entry(tsp_Store s, tsp_Cursor *cursor) {
    const tsp_OID entry = cursor->place;
    const tsp_OID next = tsp_getWord(s, entry, AT_NEXT);
    /* Links that agree both ways cannot form a cycle, unless it passes through the first entry. */
    if (next && tsp_getWord(s, entry, AT_PREVIOUS) != REMOVED &&
        (tsp_getWord(s, next, AT_PREVIOUS) != entry ||
         next == tsp_getWord(s, cursor->container, AT_FIRST)))
        return encoding_is_broken(s);
    return point_at_entry(s, cursor->container, next, cursor);
}

static bool next_pair(tsp_Store s, tsp_Cursor *cursor) {
    const tsp_OID map = cursor->container;
    const tsp_Word count = pairs_count(s, map);
    const tsp_Word after = (tsp_Word)tsp_immediateToValue(s, cursor->place);
    return point_at_pair(s, map, after < count ? count - after : 0, cursor);
}

tsp_Bool tsp_mapNext(tsp_Store s, tsp_Cursor *cursor) {
    tsp_enter(s);
    bool found = encoding_expect(s, cursor->container, tsp_Type_MAP);
    if (found && is_large(s, cursor->container) != (bool)tsp_isOID(cursor->place))
        tsp_fail(s, tsp_Failure_ERROR, "a key was added to the map while a cursor was in it");
    else if (found)
        found = tsp_isOID(cursor->place) ? next_entry(s, cursor) : next_pair(s, cursor);
    return tsp_leave(s) && found;
}
