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

enum { MEMBERS = 40000 };

typedef struct {
    uint64_t first, stride;
    bool has[MEMBERS];
    size_t visits;
} SetModel;

static void count_member(void *context, uint64_t member) {
    SetModel *model = context;
    assert_true(model->has[(member - model->first) / model->stride]);
    model->visits++;
}

static void assert_set_is(const Bitset *set, SetModel *model) {
    size_t count = 0;
    for (uint64_t i = 0; i < MEMBERS; i++) {
        assert_int_equal(bitset_has(set, model->first + i * model->stride), model->has[i]);
        count += model->has[i];
    }
    model->visits = 0;
    bitset_for_each(set, count_member, model);
    assert_int_equal(model->visits, count);
}

/* Members spread out from the middle, so that some always lie outside the flat part. */
static void sets_agree_with_an_array_and_are_flat_only_when_dense(void **state) {
    static const uint64_t shapes[][2] = {{0, 1}, {UINT64_MAX - MEMBERS + 1, 1}, {5, 100}, {9, 999}};
    static SetModel model;
    uint64_t random = 1;
    (void)state;
    for (size_t shape = 0; shape < COUNT_OF(shapes); shape++) {
        Bitset set = {0}, thirds = {0};
        model = (SetModel){.first = shapes[shape][0], .stride = shapes[shape][1]};
        for (uint64_t width = 1; width <= MEMBERS; width++) {
            const uint64_t i = (MEMBERS - width) / 2 + random_below(&random, width);
            if ((model.has[i] = random_below(&random, 8) > 0))
                assert_true(bitset_add(&set, model.first + i * model.stride));
            else
                bitset_remove(&set, model.first + i * model.stride);
        }
        assert_set_is(&set, &model);
        if (model.stride != 100)
            assert_int_equal(set.blocks.span > 0, model.stride == 1);
        for (uint64_t i = 0; i < MEMBERS; i++) {
            model.has[i] &= i % 3 == 0;
            assert_true(i % 3 != 0 || bitset_add(&thirds, model.first + i * model.stride));
        }
        bitset_intersect(&set, &thirds);
        assert_set_is(&set, &model);
        bitset_free(&set);
        bitset_free(&thirds);
    }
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
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(maps_agree_with_an_array),
        cmocka_unit_test(sets_agree_with_an_array_and_are_flat_only_when_dense),
        cmocka_unit_test(a_queue_keeps_order_in_bounded_memory),
        cmocka_unit_test(a_varint_has_exactly_one_form)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
