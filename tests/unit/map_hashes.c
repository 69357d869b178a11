/* Keys of a large map whose hashes, as docs/values.md defines them, are equal. */
#include "support/bytes.h"
#include "support/checksum.h"
#include "support/map.h"
#include "tests/testing.h"

#include <tsp/value.h>

static void find_collision(int64_t keys[2]) {
    Map seen = {0};
    for (keys[0] = 0, keys[1] = 100; keys[0] == 0;) {
        uint8_t bytes[8];
        bytes_put64(bytes, (uint64_t)++keys[1]);
        const uint64_t hash = checksum_of(bytes, sizeof bytes, 1) >> 24;
        keys[0] = (int64_t)map_get(&seen, hash);
        assert_true(map_put(&seen, hash, (uint64_t)keys[1]));
    }
    map_free(&seen);
}

static void keys_with_one_hash_stay_apart(void **state) {
    tsp_Store s = testing_create("mem:");
    const tsp_OID map = tsp_newMap(s);
    int64_t keys[2];
    tsp_Tagged value;
    (void)state;
    find_collision(keys);
    for (int64_t i = 0; i < 50; i++)
        tsp_mapPut(s, map, tsp_integerKey(i), tsp_NIL);
    for (int removed = 0; removed < 2; removed++) {
        for (int i = 0; i < 2; i++)
            tsp_mapPut(s, map, tsp_integerKey(keys[i]), tsp_newInteger(s, i));
        assert_int_equal(tsp_tableCount(s, tsp_getWord(s, map, 0)), 51);
        assert_true(tsp_mapRemove(s, map, tsp_integerKey(keys[removed])));
        assert_false(tsp_mapGet(s, map, tsp_integerKey(keys[removed]), NULL));
        assert_true(tsp_mapGet(s, map, tsp_integerKey(keys[!removed]), &value));
        assert_int_equal(tsp_toInteger(s, value), !removed);
        assert_true(tsp_mapRemove(s, map, tsp_integerKey(keys[!removed])));
    }
    assert_int_equal(tsp_mapCount(s, map), 50);
    tsp_closeStore(s);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(keys_with_one_hash_stay_apart)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
