/* What the core makes of each way in which a backend may fail, and of running out of memory beside
 * a half-swept store. The backend is the stepwise one, with failures on order. */
#include "tests/testing.h"

/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "conformance/faults/intercept_memory.c"
#include "tests/fixtures/stepwise_backend.c"
/* NOLINTEND(bugprone-suspicious-include) */

#include <sys/wait.h>
#include <tsp/layer.h>
#include <unistd.h>

#define URI "frail:?store=s"

typedef enum { NOTHING, REFRESH, LOAD, PREPARE, COMMIT, SWEEP, ANCHORS } Function;

static struct {
    Function function; /* that fails */
    tsp_Failure code;
    uint64_t calls_spared;
    tsp_Word capabilities;
    tsp_OID stale; /* what each refresh says that another writer has changed */
} order;

static bool works(Function function, tsp_Error *error) {
    if (function != order.function || order.calls_spared-- > 0)
        return true;
    order.function = NOTHING;
    return refuse(error, order.code);
}

static void fail_next(Function function, tsp_Failure code) {
    order.function = function;
    order.code = code;
    order.calls_spared = 0;
}

static tsp_Word frail_capabilities(const tsp_Address *address) {
    return stepwise_capabilities(address) | order.capabilities;
}

static tsp_Bool frail_refresh(void *state, tsp_View *view, tsp_Error *error) {
    if (order.stale)
        view->forget(view, order.stale);
    return works(REFRESH, error) && stepwise_refresh(state, view, error);
}

/* OIDs lie far apart, so that the library's sets of them keep growing. */
static tsp_Bool frail_reserve(void *state, tsp_OID *first, tsp_Word *count, tsp_Error *error) {
    ((Shelf *)state)->next += 64;
    const tsp_Bool is_reserved = stepwise_reserve(state, first, count, error);
    *count = 1;
    return is_reserved;
}

static tsp_Bool frail_load(void *state, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    return works(LOAD, error) && stepwise_load(state, oid, loader, error);
}

static tsp_Bool frail_prepare(void *state, const tsp_Batch *batch, tsp_Error *error) {
    (void)state, (void)batch;
    return works(PREPARE, error);
}

static void frail_abort(void *state) {
    (void)state;
}

static tsp_Bool frail_commit(void *state, const tsp_Batch *batch, tsp_Error *error) {
    return works(COMMIT, error) && stepwise_commit(state, batch, error);
}

static tsp_Bool frail_sweep(void *state, tsp_Marks *marks, tsp_Error *error) {
    return works(SWEEP, error) && stepwise_sweep(state, marks, error);
}

static tsp_Bool frail_anchors(void *state, void (*visit)(void *context, tsp_OID oid), void *context,
                              tsp_Error *error) {
    (void)state, (void)visit, (void)context;
    return works(ANCHORS, error);
}

static tsp_Store without_handler(tsp_Store s) {
    tsp_setFailureHandler(s, NULL);
    return s;
}

/* Replaces the store with one whose root is an array of two slots. */
static tsp_Store begin(const char *uri, tsp_Word capabilities) {
    tsp_Error error;
    memset(&order, 0, sizeof order);
    order.capabilities = capabilities;
    tsp_deleteStore(URI, &error);
    tsp_Store s = testing_create(uri);
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, 2));
    tsp_prepareAndCommit(s);
    return without_handler(s);
}

static tsp_Failure take_error(tsp_Store s) {
    const tsp_Failure code = tsp_lastError(s) ? tsp_lastError(s)->code : tsp_Failure_NONE;
    tsp_clearError(s);
    return code;
}

#define assert_fails(s, code, call) assert_int_equal(((void)(call), take_error(s)), code)

static bool is_broken(tsp_Store s) {
    tsp_getRoot(s);
    return take_error(s) == tsp_Failure_ERROR;
}

static void only_a_server_that_may_come_back_is_tried_again(void **state) {
    static const tsp_Failure codes[] = {tsp_Failure_IO, tsp_Failure_OUT_OF_MEMORY,
                                        tsp_Failure_CORRUPT};
    (void)state;
    for (size_t i = 0; i < 2 * COUNT_OF(codes); i++) {
        const bool is_shared = i % 2;
        const tsp_Failure code = codes[i / 2];
        tsp_Store s = begin(URI, is_shared ? tsp_Capability_MANY_WRITERS : 0);
        fail_next(REFRESH, code);
        assert_fails(s, code, tsp_rollback(s));
        if (is_shared && code != tsp_Failure_CORRUPT) {
            fail_next(REFRESH, code);
            assert_fails(s, code, tsp_getRoot(s));
        }
        assert_int_equal(is_broken(s), !is_shared || code == tsp_Failure_CORRUPT);
        tsp_closeStore(s);
    }
}

static void a_failed_commit_rolls_back_or_breaks_the_handle(void **state) {
    static const tsp_Failure codes[] = {tsp_Failure_STORE_FULL, tsp_Failure_CONFLICT,
                                        tsp_Failure_DEADLOCK, tsp_Failure_COMMIT_UNKNOWN};
    (void)state;
    for (size_t i = 0; i < 2 * COUNT_OF(codes); i++) {
        const tsp_Failure code = codes[i / 2];
        tsp_Store s = begin(URI, i % 2 ? tsp_Capability_MANY_WRITERS : 0);
        const tsp_OID root = tsp_getRoot(s);
        tsp_setWord(s, root, 0, root);
        fail_next(COMMIT, code);
        assert_fails(s, i < 2 ? tsp_Failure_COMMIT : code, tsp_prepareAndCommit(s));
        if (code == tsp_Failure_COMMIT_UNKNOWN)
            assert_fails(s, tsp_Failure_ERROR, tsp_commit(s));
        else
            assert_fails(s, tsp_Failure_NONE, assert_int_equal(tsp_getWord(s, root, 0), tsp_NIL));
        tsp_closeStore(s);
    }
}

static void a_store_whose_first_commit_fails_is_not_created(void **state) {
    tsp_Error error;
    (void)state;
    tsp_closeStore(begin(URI, 0));
    assert_true(tsp_deleteStore(URI, &error));
    for (Function function = PREPARE; function <= COMMIT; function++) {
        fail_next(function, function == COMMIT ? tsp_Failure_COMMIT_UNKNOWN : tsp_Failure_IO);
        assert_null(tsp_createStore(URI, 2, &error));
        assert_int_equal(error.code, function == COMMIT ? tsp_Failure_COMMIT : tsp_Failure_IO);
        assert_null(tsp_openStore(URI, &error));
    }
}

static void what_another_writer_changed_is_read_again(void **state) {
    tsp_Store s = begin(URI "&layers=savepoint", tsp_Capability_MANY_WRITERS);
    const tsp_OID root = tsp_getRoot(s), loose = tsp_newArrayInit(s, tsp_Format_WORD, 1, 7);
    const tsp_OID stale[] = {root, loose, loose + 1000};
    (void)state;
    for (size_t i = 0; i < COUNT_OF(stale); i++) {
        const tsp_Word loaded = tsp_statistic(s, tsp_Statistic_LOADED_OBJECTS);
        order.stale = stale[i];
        assert_true(tsp_prepareAndCommit(s));
        assert_int_equal(tsp_nSlots(s, root) + tsp_getWord(s, loose, 0), 2 + 7);
        assert_int_equal(tsp_statistic(s, tsp_Statistic_LOADED_OBJECTS) - loaded, i == 0);
    }
    assert_true(tsp_suspendLayers(s) && tsp_prepareAndCommit(s));
    assert_true(tsp_isPrivate(s, tsp_getRoot(s)));
    tsp_closeStore(s);
}

static void a_compound_call_cannot_end_a_transaction_or_collect(void **state) {
    (void)state;
    for (int way = 0; way < 4; way++) {
        tsp_Store s = begin(URI, way == 1 ? tsp_Capability_MANY_WRITERS : 0);
        if (way == 2)
            assert_true(tsp_prepareCommit(s));
        if (way == 3)
            tsp_fail(s, tsp_Failure_IO, "this stays pending");
        for (int call = 0; call < 4; call++) {
            tsp_enter(s);
            if (call < 2)
                (call == 0 ? tsp_rollback : tsp_garbageCollect)(s);
            else
                assert_false((call == 2 ? tsp_commit : tsp_compact)(s));
            assert_false(tsp_leave(s));
            assert_int_equal(tsp_lastCause(s), tsp_Failure_ERROR);
        }
        assert_fails(s, tsp_Failure_NONE, tsp_rollback(s));
        tsp_closeStore(s);
    }
}

static void try_to_end_transaction_in_child(tsp_Store s) {
    int status;
    fflush(NULL);
    const pid_t child = fork();
    if (child == 0) {
        tsp_rollback(s);
        const bool is_refused = take_error(s) == tsp_Failure_ERROR && !tsp_commit(s);
        tsp_closeStore(s);
        exit(!is_refused);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

static void a_forked_child_cannot_end_its_parents_transaction(void **state) {
    tsp_Store s = begin(URI, tsp_Capability_MANY_WRITERS);
    (void)state;
    try_to_end_transaction_in_child(s);
    assert_true(tsp_prepareCommit(s));
    try_to_end_transaction_in_child(s);
    assert_true(tsp_commit(s));
    tsp_closeStore(s);
}

static tsp_VisitFunction kept_visit;

static void keep_visit(tsp_Store s, tsp_VisitFunction visit) {
    (void)s;
    kept_visit = visit;
}

static void a_collection_that_fails_early_frees_nothing(void **state) {
    tsp_Store s = begin(URI, 0);
    const tsp_OID garbage = tsp_newArray(s, tsp_Format_TAGGED, 1);
    (void)state;
    tsp_setEnumerator(s, keep_visit);
    fail_next(ANCHORS, tsp_Failure_CORRUPT);
    assert_int_equal(tsp_check(s, NULL), 1);
    fail_next(ANCHORS, tsp_Failure_IO);
    assert_fails(s, tsp_Failure_IO, tsp_check(s, NULL));
    for (Function function = SWEEP; function <= ANCHORS; function++) {
        fail_next(function, tsp_Failure_CORRUPT);
        assert_fails(s, tsp_Failure_CORRUPT, tsp_compact(s));
        assert_true(tsp_exists(s, kept_visit(s, garbage)));
    }
    fail_next(SWEEP, tsp_Failure_COMMIT_UNKNOWN);
    assert_fails(s, tsp_Failure_COMMIT_UNKNOWN, tsp_gc(s));
    assert_true(is_broken(s));
    tsp_closeStore(s);
}

static void lose(tsp_OID oid) {
    Item **item = &shelf_named("s")->items[oid / 2];
    free(*item);
    *item = NULL;
}

enum { CELLS = 40 };

/* Each cell has a meta value and two slots, which all name the next. */
static tsp_OID new_chain(tsp_Store s, tsp_Tagged last) {
    for (int i = 0; i < CELLS; i++) {
        const tsp_OID cell = tsp_newArrayInit(s, tsp_Format_TAGGED, 2, last);
        tsp_setMeta(s, cell, last);
        last = cell;
    }
    return last;
}

static void in_a_damaged_store_all_orphans_are_listed(void **state) {
    tsp_Store s = begin(URI, 0);
    const tsp_OID end = tsp_newArray(s, tsp_Format_WORD, 1), chain = new_chain(s, end);
    (void)state;
    tsp_setWord(s, tsp_getRoot(s), 0, chain);
    tsp_prepareAndCommit(s);
    tsp_closeStore(s);
    lose(chain);
    lose(end);
    s = without_handler(testing_open(URI));
    assert_fails(s, tsp_Failure_CORRUPT, tsp_gc(s));
    assert_int_equal(tsp_check(s, NULL), 1);
    const tsp_OID orphans = tsp_findOrphans(s);
    assert_int_equal(tsp_nSlots(s, orphans), CELLS - 1);
    tsp_setRoot(s, orphans);
    assert_fails(s, tsp_Failure_ERROR, tsp_prepareCommit(s));
    tsp_closeStore(s);
}

typedef struct {
    tsp_OID whole, broken, secret;
} Litter;

/* Two chains of garbage, one of which has lost its end; and a layer's private object. */
static Litter litter(void) {
    tsp_Store s = begin(URI "&layers=savepoint", 0);
    const tsp_OID root = tsp_getRoot(s), end = tsp_newArray(s, tsp_Format_WORD, 1);
    Litter garbage = {new_chain(s, root), new_chain(s, end), tsp_NIL};
    tsp_setWords(s, 2, root, 0, (tsp_Word[]){garbage.whole, garbage.broken});
    tsp_prepareAndCommit(s);
    tsp_setWords(s, 2, root, 0, (tsp_Word[]){tsp_NIL, tsp_NIL});
    tsp_prepareAndCommit(s);
    tsp_suspendLayers(s);
    garbage.secret = tsp_getWord(s, tsp_getRoot(s), 1);
    tsp_closeStore(s);
    lose(end);
    return garbage;
}

static void no_word_for_a_private_object_is_committed(void **state) {
    const Litter garbage = litter();
    tsp_Store s = without_handler(testing_open(URI));
    (void)state;
    tsp_setWord(s, tsp_getRoot(s), 0, garbage.secret);
    assert_fails(s, tsp_Failure_ERROR, tsp_prepareCommit(s));
    tsp_closeStore(s);
}

static tsp_Bool cancel_sweep(tsp_Store s, const char *task, tsp_Word done) {
    (void)s, (void)done;
    return strcmp(task, "sweeping") != 0;
}

enum { FIND_ORPHANS, PREPARE_WHOLE, PREPARE_BROKEN, PREPARE_HALF_SWEPT, COLLECT, TASKS };

/* The transaction has fresh, loose and changed objects, and garbage of which some is changed. */
static tsp_Store set_up(int task) {
    const Litter garbage = litter();
    tsp_Store s = without_handler(testing_open(URI));
    const tsp_OID root = tsp_getRoot(s), loose = new_chain(s, tsp_NIL);
    tsp_prepareAndCommit(s);
    tsp_setWord(s, root, 1, task == PREPARE_BROKEN ? garbage.broken : garbage.whole);
    tsp_setWord(s, tsp_getMeta(s, garbage.whole), 1, tsp_NIL);
    tsp_setMeta(s, root, new_chain(s, loose));
    tsp_setProgressHandler(s, task == PREPARE_HALF_SWEPT ? cancel_sweep : NULL);
    if (task == PREPARE_HALF_SWEPT) {
        assert_fails(s, tsp_Failure_CANCELLED, tsp_gc(s));
        tsp_setWord(s, root, 0, new_chain(s, new_chain(s, new_chain(s, new_chain(s, tsp_NIL)))));
    }
    assert_null(tsp_lastError(s));
    return s;
}

static tsp_Failure perform(tsp_Store s, int task) {
    const tsp_OID orphans = task == FIND_ORPHANS ? tsp_findOrphans(s) : tsp_NIL;
    if (task == COLLECT)
        tsp_gc(s);
    else if (task != FIND_ORPHANS)
        tsp_prepareCommit(s);
    assert_true(!orphans || tsp_nSlots(s, orphans) == CELLS);
    return take_error(s);
}

/* Returns whether the work came as far as that load or allocation. */
static bool survives_failure(int task, bool starves, uint64_t point) {
    const tsp_Failure right = task == PREPARE_BROKEN ? tsp_Failure_ERROR : tsp_Failure_NONE;
    tsp_Store s = set_up(task);
    fail_next(starves ? NOTHING : LOAD, tsp_Failure_IO);
    order.calls_spared = point;
    intercept_memory(starves ? point : UINT64_MAX, false);
    const tsp_Failure code = perform(s, task);
    const bool was_reached = intercept_memory_end() || (!starves && order.function == NOTHING);
    order.function = NOTHING;
    if (code != right) {
        assert_true(was_reached);
        assert_int_equal(code, starves ? tsp_Failure_OUT_OF_MEMORY : tsp_Failure_IO);
        assert_int_equal(perform(s, task), right);
    }
    if (task == PREPARE_WHOLE || task == PREPARE_HALF_SWEPT)
        assert_true(tsp_commit(s));
    assert_fails(s, tsp_Failure_NONE, assert_int_equal(tsp_check(s, NULL), 0));
    tsp_closeStore(s);
    return was_reached;
}

/* Loads are many and alike, so after the first few only some are tried. */
static void work_among_garbage_survives_each_failed_load_and_allocation(void **state) {
    (void)state;
    for (int task = 0; task < TASKS; task++) {
        for (uint64_t point = 0; survives_failure(task, true, point);)
            point++;
        for (uint64_t point = 0; survives_failure(task, false, point);)
            point += 1 + point / 8;
    }
}

int main(void) {
    static tsp_Backend frail;
    frail = stepwise_backend;
    frail.scheme = "frail";
    frail.capabilities = frail_capabilities;
    frail.refresh = frail_refresh;
    frail.reserve = frail_reserve;
    frail.load = frail_load;
    frail.prepare = frail_prepare;
    frail.abort = frail_abort;
    frail.commit = frail_commit;
    frail.sweep = frail_sweep;
    frail.anchors = frail_anchors;
    tsp_registerBackend(&frail, NULL);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_server_that_may_come_back_is_tried_again),
        cmocka_unit_test(a_failed_commit_rolls_back_or_breaks_the_handle),
        cmocka_unit_test(a_store_whose_first_commit_fails_is_not_created),
        cmocka_unit_test(what_another_writer_changed_is_read_again),
        cmocka_unit_test(a_compound_call_cannot_end_a_transaction_or_collect),
        cmocka_unit_test(a_forked_child_cannot_end_its_parents_transaction),
        cmocka_unit_test(a_collection_that_fails_early_frees_nothing),
        cmocka_unit_test(in_a_damaged_store_all_orphans_are_listed),
        cmocka_unit_test(no_word_for_a_private_object_is_committed),
        cmocka_unit_test(work_among_garbage_survives_each_failed_load_and_allocation)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
