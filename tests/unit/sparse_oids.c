/* A store whose objects have survived among many that died, as a runtime's do. */
#include "tests/testing.h"

#include <time.h>

/* So many fill the hash table of a set of OIDs to more than half. */
enum { SURVIVORS = 290000, SPACING = 64 };

static clock_t time_to_collect(tsp_Store s) {
    const clock_t start = clock();
    tsp_gc(s);
    return clock() - start;
}

static void reading_them_does_not_slow_a_collection(void **state) {
    (void)state;
    tsp_Store s = testing_create("lmdb:l?sync=off");
    tsp_OID root = tsp_newArray(s, tsp_Format_TAGGED, SURVIVORS);
    for (tsp_Word i = 0; i < SURVIVORS; i++) {
        tsp_setWord(s, root, i, tsp_newArray(s, tsp_Format_WORD, 0));
        tsp_enter(s);
        for (int lost = 1; lost < SPACING; lost++)
            tsp_newArray(s, tsp_Format_WORD, 0);
        tsp_setFailureHandler(s, NULL);
        tsp_fail(s, tsp_Failure_ERROR, "on purpose");
        assert_false(tsp_leave(s));
    }
    tsp_clearError(s);
    tsp_setRoot(s, root);
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    s = testing_open("lmdb:l?sync=off");
    const clock_t unread = time_to_collect(s);
    root = tsp_getRoot(s);
    assert_int_equal(tsp_nSlots(s, root), SURVIVORS);
    assert_in_range(time_to_collect(s), 0, 5 * unread);
    tsp_closeStore(s);
}

int main(void) {
    const struct CMUnitTest tests[] = {SCRATCH_TEST(reading_them_does_not_slow_a_collection)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
