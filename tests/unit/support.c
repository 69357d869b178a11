/* The containers and encodings of support/, against simple models. */
#include "support/bytes.h"
#include "support/map.h"
#include "support/random.h"
#include "tests/testing.h"

static void maps_agree_with_an_array(void **state) {
    enum { KEYS = 3000, STRIDE = 7 };
    static uint32_t model[KEYS];
    uint64_t random = 1;
    Map map = {0};
    DenseMap dense = {0};
    (void)state;
    for (int step = 0; step < 200000; step++) {
        const uint64_t key = random_below(&random, KEYS), other = random_below(&random, KEYS);
        const bool is_emptying = step / 20000 % 2 == 1;
        model[key] = is_emptying ? 0 : (uint32_t)random_below(&random, 4);
        assert_true(map_put(&map, key << 40, model[key]) &&
                    dense_put(&dense, key * STRIDE, model[key]));
        assert_int_equal(map_get(&map, other << 40), model[other]);
        assert_int_equal(dense_get(&dense, other * STRIDE), model[other]);
    }
    assert_in_range(dense.runs.count, 1, KEYS * STRIDE / DENSE_RUN + 1);
    map_free(&map);
    dense_free(&dense);
}

static void a_queue_keeps_order_in_bounded_memory(void **state) {
    Queue queue = {0};
    uint64_t word;
    (void)state;
    for (uint64_t i = 0; i < 100000; i++) {
        assert_true(queue_push(&queue, i));
        if (i >= 50)
            assert_true(queue_pop(&queue, &word) && word == i - 50);
    }
    assert_in_range(queue.bytes.capacity, 50, 256);
    queue_free(&queue);
}

static void a_varint_has_exactly_one_form(void **state) {
    static const char *const bad[] = {"\x80", "\xff\xff\xff\xff\xff\xff\xff\xff\xff\x02",
                                      "\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80\x01"};
    uint8_t bytes[BYTES_MAX_VARINT] = {0x81, 0x00};
    const uint8_t *at = bytes;
    uint64_t value;
    (void)state;
    assert_false(bytes_get_varint(&at, bytes + 2, &value));
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        at = (const uint8_t *)bad[i];
        assert_false(bytes_get_varint(&at, at + strlen(bad[i]), &value));
    }
    for (int bits = 0; bits < 64; bits++) {
        const uint8_t *end = bytes_put_varint(bytes, UINT64_MAX >> bits);
        at = bytes;
        assert_true(bytes_get_varint(&at, end, &value) && at == end && value == UINT64_MAX >> bits);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(maps_agree_with_an_array),
                                       cmocka_unit_test(a_queue_keeps_order_in_bounded_memory),
                                       cmocka_unit_test(a_varint_has_exactly_one_form)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
