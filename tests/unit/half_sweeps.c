/* What a sweep that stopped half way leaves for the next handle, where only one backend can show
 * it: garbage in one CPOMS database that refers to what another has freed. */
#include "tests/testing.h"

#include <tsp/cpoms.h>

enum { LIVE_OBJECTS = 20000 }; /* so that the second database's sweep reports progress */
enum { BROKEN = 1, LEADS_TO_BROKEN, WHOLE, KINDS };

static tsp_OID new_cell(tsp_Store s, tsp_Value number, tsp_Tagged link) {
    const tsp_OID cell = tsp_newArrayInit(s, tsp_Format_TAGGED, 2, link);
    tsp_setWord(s, cell, 0, tsp_valueToImmediate(s, number));
    return cell;
}

static tsp_Store open_both(const char *uri, tsp_DatabaseMode mode) {
    tsp_Store s = tsp_openStore(uri, NULL);
    tsp_openDatabase(s, "other", NULL, mode);
    tsp_setFailureHandler(s, NULL);
    return s;
}

/* Returns how many there are, and notes them by their numbers. */
static tsp_Word list_orphans(tsp_Store s, tsp_OID orphans[KINDS]) {
    const tsp_OID array = tsp_findOrphans(s);
    for (tsp_Word i = 0; i < tsp_nSlots(s, array); i++) {
        const tsp_OID orphan = tsp_getWord(s, array, i);
        orphans[tsp_immediateToValue(s, tsp_getWord(s, orphan, 0))] = orphan;
    }
    assert_null(tsp_lastError(s));
    return tsp_nSlots(s, array);
}

static tsp_Bool cancel_sweep(tsp_Store s, const char *task, tsp_Word done) {
    (void)s, (void)done;
    return strcmp(task, "sweeping") != 0;
}

static void half_sweep(tsp_OID orphans[KINDS]) {
    tsp_Store s = tsp_createStore("cpoms:s?sync=off", tsp_NIL, NULL);
    const tsp_Database other = tsp_createDatabase(s, "other", NULL);
    tsp_Tagged live = tsp_NIL;
    for (int i = 0; i < LIVE_OBJECTS; i++)
        live = new_cell(s, 0, live);
    tsp_setRoot(s, new_cell(s, 0, tsp_NIL));
    tsp_prepareAndCommit(s);
    tsp_setMeta(s, live, new_cell(s, LEADS_TO_BROKEN, new_cell(s, BROKEN, tsp_getRoot(s))));
    tsp_setWord(s, live, 0, new_cell(s, WHOLE, live));
    tsp_setDatabaseRoot(s, other, live);
    tsp_prepareAndCommit(s);
    tsp_setMeta(s, live, tsp_NIL);
    tsp_setWord(s, live, 0, tsp_NIL);
    tsp_setRoot(s, tsp_NIL);
    tsp_prepareAndCommit(s);
    tsp_closeStore(s);
    s = open_both("cpoms:s?sync=off", tsp_DatabaseMode_WRITE);
    assert_int_equal(list_orphans(s, orphans), KINDS);
    tsp_setProgressHandler(s, cancel_sweep);
    tsp_gc(s);
    assert_int_equal(tsp_lastCause(s), tsp_Failure_CANCELLED);
    tsp_closeStore(s);
}

static void only_salvage_lists_the_orphans_that_are_not_whole(void **state) {
    tsp_OID before[KINDS] = {0}, after[KINDS] = {0};
    (void)state;
    half_sweep(before);
    tsp_Store s = open_both("cpoms:s?mode=salvage", tsp_DatabaseMode_READ);
    assert_int_equal(list_orphans(s, after), 3);
    tsp_closeStore(s);
    s = open_both("cpoms:s?sync=off", tsp_DatabaseMode_WRITE);
    assert_int_equal(list_orphans(s, after), 1);
    tsp_setRoot(s, after[WHOLE]);
    assert_true(tsp_prepareAndCommit(s));
    assert_int_equal(tsp_check(s, NULL), 0);
    tsp_closeStore(s);
}

static void refuses_as_root(tsp_Store s, tsp_OID oid) {
    tsp_setRoot(s, oid);
    assert_false(tsp_prepareAndCommit(s));
    assert_contains(tsp_lastError(s)->message, "garbage that leads to");
    tsp_rollback(s);
}

static void broken_garbage_is_committed_only_once_it_is_mended(void **state) {
    tsp_OID orphans[KINDS] = {0};
    (void)state;
    half_sweep(orphans);
    tsp_Store s = open_both("cpoms:s?sync=off", tsp_DatabaseMode_WRITE);
    refuses_as_root(s, orphans[LEADS_TO_BROKEN]);
    tsp_setWord(s, orphans[BROKEN], 0, tsp_NIL);
    refuses_as_root(s, orphans[LEADS_TO_BROKEN]);
    for (int is_kept = 0; is_kept < 2; is_kept++) {
        refuses_as_root(s, orphans[LEADS_TO_BROKEN]);
        tsp_setWord(s, orphans[BROKEN], 1, tsp_NIL);
        tsp_setRoot(s, orphans[LEADS_TO_BROKEN]);
        assert_true(tsp_prepareCommit(s) && (!is_kept || tsp_commit(s)));
        tsp_rollback(s);
    }
    assert_int_equal(tsp_check(s, NULL), 0);
    tsp_closeStore(s);
}

static void holding_broken_garbage_does_not_stop_a_collection(void **state) {
    tsp_OID orphans[KINDS] = {0};
    (void)state;
    half_sweep(orphans);
    tsp_Store s = open_both("cpoms:s?sync=off", tsp_DatabaseMode_WRITE);
    assert_non_null(tsp_openRead(s, orphans[LEADS_TO_BROKEN]));
    tsp_gc(s);
    assert_null(tsp_lastError(s));
    tsp_close(s, orphans[LEADS_TO_BROKEN]);
    refuses_as_root(s, orphans[LEADS_TO_BROKEN]);
    tsp_closeStore(s);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(only_salvage_lists_the_orphans_that_are_not_whole),
        SCRATCH_TEST(broken_garbage_is_committed_only_once_it_is_mended),
        SCRATCH_TEST(holding_broken_garbage_does_not_stop_a_collection)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
