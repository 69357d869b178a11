/* The bag server's maps, against plain models. */
#include "servers/bags/holes.h"
#include "servers/bags/runs.h"
#include "support/random.h"
#include "tests/testing.h"

enum { PAGES = 40000 };

static void runs_overrule_each_other_in_memory_and_after_overflow(void **state) {
    static uint64_t model[PAGES]; /* each page's place, or 0 */
    Runs runs = {0};
    uint64_t random = 1;
    tsp_Error error;
    File here;
    (void)state;
    assert_true(file_open(&here, AT_FDCWD, ".", O_RDONLY | O_DIRECTORY, &error));
    for (uint64_t step = 1; step <= 30000; step++) {
        const uint64_t from = random_below(&random, step < 1000 ? 2000 : PAGES - 30);
        const Run run = {from, from + 1 + random_below(&random, step % 50 ? 3 : 30), step << 20};
        assert_true(runs_add(&runs, run, here.fd, &error));
        for (uint64_t page = run.from; page < run.to; page++)
            model[page] = run.place + (page - from) * PAGE_BYTES;
        for (uint64_t page = 0; (step == 999 || step % 10000 == 0) && page < PAGES; page++) {
            Run found;
            assert_true(runs_find(&runs, page, &found, &error));
            assert_int_equal(found.from > page ? 0 : found.place + (page - found.from) * PAGE_BYTES,
                             model[page]);
            assert_int_equal(runs.env != NULL, step > 999);
        }
    }
    runs_free(&runs);
    file_close(&here);
}

static void holes_are_taken_by_first_fit_and_coalesce(void **state) {
    enum { ITEMS = 200 };
    Hole items[ITEMS] = {{0}};
    Holes holes = {0};
    uint64_t random = 1, end = 0;
    (void)state;
    for (int step = 0; step < 20000; step++) {
        Hole *item = &items[random_below(&random, ITEMS)];
        assert_true(holes_give(&holes, *item));
        *item = (Hole){end, random_below(&random, 20)};
        uint64_t expected = end;
        for (size_t i = holes.table.count; item->pages > 0 && i-- > 0;)
            if (holes.table.items[i].pages >= item->pages)
                expected = holes.table.items[i].start;
        assert_true(holes_take(&holes, item->pages, &item->start));
        assert_int_equal(item->start, expected);
        end = max64(end, item->start + item->pages);
    }
    for (size_t i = 0; i < ITEMS; i++)
        assert_true(holes_give(&holes, items[i]));
    assert_int_equal(holes.table.count - holes.undefined.count, 1);
    assert_int_equal(holes.largest[1], end);
    holes_free(&holes);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(runs_overrule_each_other_in_memory_and_after_overflow),
        cmocka_unit_test(holes_are_taken_by_first_fit_and_coalesce)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
