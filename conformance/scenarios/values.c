/* Tables and dynamic values. */
#include "conformance/graphs.h"

#include <math.h>
#include <stdio.h>
#include <tsp/value.h>

static void scalars_come_back_bit_for_bit(Trial *t) {
    static const int64_t integers[] = {0,
                                       -1,
                                       INT64_MAX,
                                       INT64_MIN,
                                       INT64_C(1) << 62,
                                       -(INT64_C(1) << 62),
                                       -(INT64_C(1) << 62) + 2,
                                       -(INT64_C(1) << 62) + 3};
    static const double doubles[] = {0.0, -0.0, 0.1, 5e-324, INFINITY, NAN};
    tsp_Store s = t->s;
    tsp_OID list = tsp_newList(s);
    for (size_t i = 0; i < COUNT_OF(integers); i++)
        tsp_listAppend(s, list, tsp_newInteger(s, integers[i]));
    for (size_t i = 0; i < COUNT_OF(doubles); i++)
        tsp_listAppend(s, list, tsp_newDouble(s, doubles[i]));
    tsp_listAppend(s, list, tsp_newString(s, "a\0b", 3));
    commit_root(s, list);
    s = trial_reopen(t, "");
    list = tsp_getRoot(s);
    const tsp_OID string = tsp_listPop(s, list);
    CHECK(tsp_typeOf(s, string) == tsp_Type_STRING && tsp_nSlots(s, string) == 3 &&
          tsp_getByte(s, string, 2) == 'b');
    for (size_t i = COUNT_OF(doubles); i-- > 0;) {
        const union {
            double number;
            uint64_t bits;
        } read = {tsp_toDouble(s, tsp_listPop(s, list))}, written = {doubles[i]};
        CHECK_EQUAL(read.bits, written.bits);
    }
    for (size_t i = 0; i < COUNT_OF(integers); i++) {
        CHECK_EQUAL(tsp_typeOf(s, tsp_listGet(s, list, i)), tsp_Type_INTEGER);
        CHECK_EQUAL(tsp_toInteger(s, tsp_listGet(s, list, i)), integers[i]);
    }
    CHECK(tsp_typeOf(s, tsp_null()) == tsp_Type_NULL &&
          tsp_typeOf(s, chain_new(s, 1)) == tsp_Type_RAW);
    CHECK(tsp_toBoolean(s, tsp_boolean(5)) && !tsp_toBoolean(s, tsp_boolean(0)));
    CHECK(tsp_toDouble(s, tsp_newInteger(s, 3)) == 3.0);
}

static void the_wrong_type_is_named(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID list = tsp_newList(s), map = tsp_newMap(s), table = tsp_newTable(s);
    tsp_Cursor cursor;
    CHECK_FAILS_SAYING(s, ERROR, "expected an integer, but the value is null",
                       tsp_toInteger(s, tsp_null()));
    CHECK_FAILS(s, ERROR, tsp_toBoolean(s, tsp_NIL));
    CHECK_FAILS(s, ERROR, tsp_toDouble(s, list));
    CHECK_FAILS(s, ERROR, tsp_listAppend(s, map, tsp_NIL));
    CHECK_FAILS_SAYING(s, ERROR, "out of range", tsp_listGet(s, list, 0));
    CHECK_FAILS(s, ERROR, tsp_listPop(s, list));
    CHECK_FAILS(s, ERROR, tsp_mapPut(s, table, tsp_integerKey(1), tsp_NIL));
    CHECK_FAILS(s, ERROR, tsp_tableFirst(s, list, &cursor));
    CHECK_FAILS(s, ERROR, tsp_tablePut(s, table, tsp_valueKey(list), tsp_NIL));
    CHECK_FAILS(s, ERROR, tsp_tablePut(s, table, tsp_stringKey(NULL), tsp_NIL));
    CHECK(tsp_listLength(s, list) + tsp_mapCount(s, map) + tsp_tableCount(s, table) == 0);
    CHECK(!tsp_tableLast(s, table, &cursor) && !tsp_mapFirst(s, map, &cursor));
}

enum { KEYS = 30000 };

/* Keys in ascending order: integers, some too large for an immediate, then strings. */
static tsp_Key key_at(size_t rank) {
    static char text[32];
    if (rank < KEYS / 2)
        return tsp_integerKey(((int64_t)rank - KEYS / 4) * (INT64_MAX / (KEYS / 4)));
    snprintf(text, sizeof text, "key%06zu", rank);
    return tsp_stringKey(text);
}

static void check_table(tsp_Store s, tsp_OID table, const bool *present) {
    tsp_Cursor up, down;
    tsp_Bool has_up = tsp_tableFirst(s, table, &up), has_down = tsp_tableLast(s, table, &down);
    tsp_Word count = 0;
    for (size_t i = 0; i < KEYS; i++) {
        tsp_Cursor sought;
        if (i % 37 == 0)
            CHECK(tsp_tableSeek(s, table, key_at(i), &sought) ? has_up && sought.key == up.key
                                                              : !has_up);
        if (present[i]) {
            CHECK(has_up && tsp_toInteger(s, up.value) == (int64_t)i);
            has_up = tsp_tableNext(s, &up);
            count++;
        }
        if (present[KEYS - 1 - i]) {
            CHECK(has_down && tsp_toInteger(s, down.value) == (int64_t)(KEYS - 1 - i));
            has_down = tsp_tablePrevious(s, &down);
        }
    }
    CHECK(!has_up && !has_down && tsp_tableCount(s, table) == count);
}

static void a_table_is_an_ordered_map(Trial *t) {
    static bool present[KEYS];
    commit_root(t->s, tsp_newTable(t->s));
    for (unsigned percent_puts = 90; percent_puts <= 90; percent_puts -= 45) {
        tsp_Store s = t->s;
        const tsp_OID table = tsp_getRoot(s);
        for (int i = 0; i < 2 * KEYS; i++) {
            const size_t rank = random_below(&t->random, KEYS);
            tsp_Tagged value;
            CHECK_EQUAL(tsp_tableGet(s, table, key_at(rank), &value), present[rank]);
            CHECK_EQUAL(tsp_toInteger(s, value), present[rank] ? rank : 0);
            const bool was_present = present[rank];
            present[rank] = random_below(&t->random, 100) < percent_puts;
            if (present[rank])
                tsp_tablePut(s, table, key_at(rank), tsp_newInteger(s, (int64_t)rank));
            else
                CHECK_EQUAL(tsp_tableRemove(s, table, key_at(rank)), was_present);
        }
        CHECK(tsp_prepareAndCommit(s));
        s = trial_reopen(t, "");
        check_table(s, tsp_getRoot(s), present);
    }
}

static void a_cursor_survives_deletion(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID table = commit_root(s, tsp_newTable(s));
    const tsp_Word empty = stored_objects(s);
    tsp_Cursor cursor;
    int64_t seen = 0;
    for (size_t i = 0; i < KEYS; i++)
        tsp_tablePut(s, table, key_at(i), tsp_newInteger(s, (int64_t)i));
    for (tsp_Bool more = tsp_tableFirst(s, table, &cursor); more;
         more = tsp_tableNext(s, &cursor)) {
        CHECK_EQUAL(tsp_toInteger(s, cursor.value), seen++);
        CHECK(tsp_tableRemove(s, table, tsp_valueKey(cursor.key)));
    }
    CHECK(seen == KEYS && tsp_tableCount(s, table) == 0 && tsp_prepareAndCommit(s));
    CHECK_EQUAL(stored_objects(s), empty);
}

static void a_list_grows_and_shrinks(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID list = commit_root(s, tsp_newList(s));
    for (int64_t i = 0; i < 70000; i++) {
        CHECK_EQUAL(tsp_listLength(s, list), i);
        tsp_listAppend(s, list, tsp_null());
        tsp_listSet(s, list, (tsp_Word)i, tsp_newInteger(s, i * 3));
    }
    CHECK(tsp_prepareAndCommit(s));
    s = trial_reopen(t, "");
    CHECK_FAILS(s, ERROR, tsp_listSet(s, tsp_getRoot(s), 70000, tsp_NIL));
    for (int64_t i = 70000; i-- > 0;)
        CHECK_EQUAL(tsp_toInteger(s, tsp_listPop(s, tsp_getRoot(s))), i * 3);
    CHECK_EQUAL(tsp_listLength(s, tsp_getRoot(s)), 0);
    CHECK_FAILS(s, ERROR, tsp_listPop(s, tsp_getRoot(s)));
    tsp_listAppend(s, tsp_getRoot(s), 2);
    CHECK_EQUAL(tsp_listGet(s, tsp_getRoot(s), 0), 2);
    Tape tape = tape_of(s, tsp_getRoot(s));
    CHECK(tape.bytes.count < 400); /* its nodes have gone */
    tape_free(&tape);
}

static void elements_move_to_make_room_and_to_close_gaps(Trial *t) {
    static const size_t sizes[] = {0, 250, 510, 65530};
    static int64_t model[65600];
    tsp_Store s = t->s;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        const tsp_OID list = commit_root(s, tsp_newList(s));
        size_t count = 0;
        for (int64_t step = -(int64_t)sizes[i]; step < 24; step++) {
            const size_t room = count + (step < 12), draw = random_below(&t->random, room),
                         at = step < 0   ? count
                              : step % 3 ? draw
                                         : draw / 256 * 256;
            if (step < 12) {
                memmove(model + at + 1, model + at, (count++ - at) * sizeof *model);
                tsp_listInsert(s, list, at, tsp_newInteger(s, model[at] = step));
            } else {
                CHECK_EQUAL(tsp_toInteger(s, tsp_listRemove(s, list, at)), model[at]);
                memmove(model + at, model + at + 1, (--count - at) * sizeof *model);
            }
        }
        CHECK_FAILS_SAYING(s, ERROR, "out of range", tsp_listInsert(s, list, count + 1, tsp_NIL));
        CHECK_FAILS_SAYING(s, ERROR, "out of range", tsp_listRemove(s, list, count));
        CHECK_EQUAL(tsp_listLength(s, list), count);
        for (size_t at = 0; at < count; at++)
            CHECK_EQUAL(tsp_toInteger(s, tsp_listGet(s, list, at)), model[at]);
    }
}

static tsp_Key scattered_key(size_t i) {
    return key_at(i * 7919 % KEYS);
}

static void a_map_keeps_its_keys_in_order_of_arrival(Trial *t) {
    for (size_t size = 10; size <= 10000; size *= 10) {
        tsp_Store s = t->s;
        tsp_OID map = tsp_newMap(s);
        tsp_Cursor cursor;
        size_t seen = 0;
        for (size_t i = 0; i < 2 * size; i++)
            tsp_mapPut(s, map, scattered_key(i % size), tsp_newInteger(s, (int64_t)(i - size)));
        commit_root(s, map);
        s = trial_reopen(t, "");
        map = tsp_getRoot(s);
        for (tsp_Bool more = tsp_mapFirst(s, map, &cursor); more; more = tsp_mapNext(s, &cursor)) {
            CHECK_EQUAL(tsp_toInteger(s, cursor.value), seen);
            CHECK(seen++ % 2 == 1 || tsp_mapRemove(s, map, tsp_valueKey(cursor.key)));
        }
        CHECK(seen == size && tsp_mapCount(s, map) == size / 2 &&
              !tsp_mapRemove(s, map, scattered_key(0)));
        for (size_t i = 0; i < size; i++)
            CHECK_EQUAL(tsp_mapGet(s, map, scattered_key(i), NULL), i % 2);
        CHECK(tsp_mapFirst(s, map, &cursor) && tsp_toInteger(s, cursor.value) == 1);
    }
}

static void a_put_that_fails_half_way_changes_nothing(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID table = tsp_newTable(s);
    for (int64_t i = 0; i < 120; i++)
        tsp_tablePut(s, table, tsp_integerKey(2 * i), tsp_NIL);
    tsp_setImmutable(s, table); /* its nodes can still change, but not its count */
    Tape before = tape_of(s, table);
    CHECK_FAILS(s, ERROR, tsp_tablePut(s, table, tsp_integerKey(7), tsp_NIL));
    CHECK_FAILS(s, ERROR, tsp_tableRemove(s, table, tsp_integerKey(8)));
    Tape after = tape_of(s, table);
    CHECK(tape_equals(&before, &after));
    tape_free(&before);
    tape_free(&after);
}

static void a_map_takes_every_kind_of_key(Trial *t) {
    for (int64_t padding = 0; padding <= 40; padding += 40) {
        tsp_Store s = t->s;
        const tsp_OID map = tsp_newMap(s), list = tsp_newList(s);
        const tsp_Key keys[] = {tsp_valueKey(tsp_null()),
                                tsp_valueKey(tsp_boolean(tsp_FALSE)),
                                tsp_doubleKey(0.0),
                                tsp_doubleKey(-0.0),
                                tsp_integerKey(0),
                                tsp_stringKey(""),
                                tsp_identityKey(list, 7),
                                tsp_identityKey(map, 7),
                                tsp_atomKey("a:b", 3),
                                tsp_stringKey("a:b"),
                                tsp_valueKey(tsp_newAtom(s, "a:", 2))};
        for (int64_t i = 1; i <= padding; i++)
            tsp_mapPut(s, map, tsp_integerKey(i), tsp_NIL);
        for (size_t i = 0; i < COUNT_OF(keys); i++)
            tsp_mapPut(s, map, keys[i], tsp_newInteger(s, (int64_t)i));
        tsp_Tagged value;
        for (size_t i = 0; i < COUNT_OF(keys); i++)
            CHECK(tsp_mapGet(s, map, keys[i], &value) && tsp_toInteger(s, value) == (int64_t)i);
        CHECK(!tsp_mapGet(s, map, tsp_identityKey(tsp_newList(s), 7), NULL));
        Tape tape = tape_of(s, map);
        const tsp_OID copy = tape_intern(&tape, s);
        tape_free(&tape);
        CHECK(tsp_mapRemove(s, copy, tsp_identityKey(copy, 7)));
        CHECK(tsp_mapRemove(s, copy, tsp_valueKey(tsp_newDouble(s, -0.0))));
        CHECK(tsp_mapRemove(s, copy, tsp_atomKey("a:", 2)));
        CHECK_FAILS_SAYING(s, ERROR, "its kind", tsp_mapPut(s, copy, tsp_atomKey(":a", 2), 0));
        CHECK_FAILS(s, ERROR, tsp_tablePut(s, tsp_newTable(s), tsp_atomKey("a:", 2), 0));
        CHECK_EQUAL(tsp_mapCount(s, copy), (size_t)padding + COUNT_OF(keys) - 3);
    }
}

static void a_list_becomes_a_map_in_place(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID map = tsp_newList(s);
    for (int64_t i = 1; i <= 1000; i++)
        tsp_listAppend(s, map, tsp_newInteger(s, -i));
    commit_root(s, map);
    tsp_listToMap(s, map);
    CHECK(tsp_statistic(s, tsp_Statistic_UNSTORED_OBJECTS) < 10);
    tsp_mapPut(s, map, tsp_integerKey(1001), tsp_newInteger(s, -1001));
    tsp_mapPut(s, map, tsp_integerKey(5000), tsp_newInteger(s, -5000));
    for (int64_t i = 2; i < 1001; i++)
        CHECK(tsp_mapRemove(s, map, tsp_integerKey(i)) &&
              !tsp_mapRemove(s, map, tsp_integerKey(i)));
    tsp_Cursor at;
    CHECK(tsp_mapCount(s, map) == 3 && !tsp_mapFind(s, map, tsp_integerKey(2), &at));
    CHECK(tsp_mapFind(s, map, tsp_integerKey(1), &at) && tsp_toInteger(s, at.value) == -1);
    CHECK(tsp_mapNext(s, &at) && tsp_toInteger(s, at.key) == 1001);
    CHECK(tsp_mapNext(s, &at) && tsp_toInteger(s, at.value) == -5000 && !tsp_mapNext(s, &at));
    tsp_clearToList(s, map);
    CHECK_EQUAL(tsp_listLength(s, map), 0);
}

static void containers_are_filled_and_read_whole(Trial *t) {
    enum { MOST = 700 };
    static const tsp_Word sizes[] = {0, 2, 64, 66, 256, 258, MOST};
    tsp_Store s = t->s;
    tsp_Tagged given[MOST], got[MOST];
    for (size_t i = 0; i < 3 * sizeof sizes / sizeof *sizes; i++) {
        const tsp_Word count = sizes[i / 3];
        const tsp_OID whole = (i % 3 == 0   ? tsp_newList
                               : i % 3 == 1 ? tsp_newMap
                                            : tsp_newTable)(s);
        for (tsp_Word j = 0; j < count; j++)
            given[j] = tsp_newInteger(s, (int64_t)j);
        tsp_addItems(s, whole, given, count);
        commit_root(s, whole);
        got[0] = tsp_null();
        CHECK(count == 0 ||
              (tsp_getItems(s, whole, got, count - 1) == count && *got == tsp_null()));
        CHECK_EQUAL(tsp_getItems(s, whole, got, MOST), count);
        CHECK(memcmp(given, got, count * sizeof *got) == 0);
        tsp_addItems(s, whole, given, count);
        CHECK_EQUAL(tsp_getItems(s, whole, NULL, 0), i % 3 == 0 ? 2 * count : count);
    }
    const tsp_OID map = tsp_newMap(s);
    const tsp_Tagged twice[] = {tsp_newString(s, "key", 3), 2, tsp_newString(s, "key", 3), 4};
    tsp_addItems(s, map, twice, 4);
    CHECK(tsp_getItems(s, map, got, MOST) == 2 && got[1] == 4);
    CHECK_FAILS(s, ERROR, tsp_addItems(s, map, twice, 3));
    CHECK_FAILS(s, ERROR, tsp_getItems(s, *twice, got, MOST));
}

static void a_map_knows_its_last_key(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID map = tsp_newList(s);
    tsp_Cursor at;
    for (int64_t key = 1; key <= 3; key++)
        tsp_listAppend(s, map, tsp_NIL);
    tsp_listToMap(s, map);
    for (int64_t key = 5; key <= 50; key++) {
        tsp_mapPut(s, map, tsp_integerKey(key), tsp_NIL);
        CHECK(tsp_mapLast(s, map, &at) && tsp_toInteger(s, at.key) == key && !tsp_mapNext(s, &at));
    }
    commit_root(s, map);
    for (int64_t key = 50; key > 0; key -= key == 5 ? 2 : 1)
        CHECK(tsp_mapLast(s, map, &at) && tsp_toInteger(s, at.key) == key &&
              tsp_mapRemove(s, map, tsp_valueKey(at.key)));
    CHECK(!tsp_mapLast(s, map, &at));
}

static void a_stand_in_keeps_its_original(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID map = tsp_newMap(s), original = tsp_newList(s);
    tsp_Cursor at;
    tsp_mapPut(s, map, tsp_valueKey(tsp_newStandIn(s, "key:a", 5, original)), tsp_NIL);
    tsp_isolateParts(s, map);
    commit_root(s, map);
    tsp_gc(s);
    CHECK(tsp_mapFind(s, map, tsp_atomKey("key:a", 5), &at) &&
          tsp_originalOf(s, at.key) == original);
    CHECK_EQUAL(tsp_listLength(s, original), 0);
}

const Scenario value_scenarios[] = {SCENARIO(containers_are_filled_and_read_whole, ANY),
                                    SCENARIO(a_map_knows_its_last_key, ANY),
                                    SCENARIO(a_stand_in_keeps_its_original, ANY),
                                    SCENARIO(a_map_takes_every_kind_of_key, ANY),
                                    SCENARIO(a_list_becomes_a_map_in_place, ANY),
                                    SCENARIO(scalars_come_back_bit_for_bit, ANY),
                                    SCENARIO(the_wrong_type_is_named, ANY),
                                    SCENARIO(a_table_is_an_ordered_map, ANY),
                                    SCENARIO(a_cursor_survives_deletion, ANY),
                                    SCENARIO(a_list_grows_and_shrinks, ANY),
                                    SCENARIO(elements_move_to_make_room_and_to_close_gaps, ANY),
                                    SCENARIO(a_map_keeps_its_keys_in_order_of_arrival, ANY),
                                    SCENARIO(a_put_that_fails_half_way_changes_nothing, ANY),
                                    END_OF_SCENARIOS};
