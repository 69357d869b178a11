/* What outside layers, and data from later releases, can rely on. */
#include "tests/testing.h"

#include <signal.h>
#include <sys/resource.h>
#include <tsp/acl.h>
#include <tsp/layer.h>
#include <tsp/value.h>

static tsp_Bool is_allowed;

static tsp_Bool ask(tsp_Store s, const char *principal, unsigned right, tsp_OID oid) {
    (void)s, (void)principal, (void)right, (void)oid;
    return is_allowed;
}

static void forward_a_copy(tsp_Store s, void *state, tsp_Call *call) {
    tsp_Call copy = *call;
    (void)state;
    tsp_forward(s, &copy);
    call->mayRepeat = tsp_TRUE;
}

static void an_upper_layer_cannot_waive_a_lower_one(void **state) {
    static const tsp_Layer copier = {TSP_LAYER_VERSION, "xcopier", 300, tsp_OP_BIT(tsp_Op_READ),
                                     .call = forward_a_copy};
    (void)state;
    assert_true(tsp_registerLayer(&copier, NULL));
    tsp_Store s = testing_create("mem:?layers=acl,xcopier");
    const tsp_OID oid = tsp_newArrayInit(s, tsp_Format_WORD, 1, 42);
    tsp_setPolicy(s, ask);
    tsp_setPrincipal(s, "guest");
    is_allowed = tsp_TRUE;
    assert_int_equal(tsp_getWord(s, oid, 0), 42);
    is_allowed = tsp_FALSE;
    tsp_setFailureHandler(s, NULL);
    assert_int_equal(tsp_getWord(s, oid, 0), 0);
    assert_int_equal(tsp_lastError(s)->code, tsp_Failure_DENIED);
    tsp_closeStore(s);
}

static void refuse(tsp_Store s, void *state, tsp_Call *call) {
    (void)state, (void)call;
    tsp_fail(s, tsp_Failure_DENIED, "no reading");
}

static void a_lower_layer_cannot_waive_reads_that_an_upper_one_watches(void **state) {
    static const tsp_Layer censor = {TSP_LAYER_VERSION, "xcensor", 300, tsp_OP_BIT(tsp_Op_READ),
                                     .call = refuse};
    (void)state;
    assert_true(tsp_registerLayer(&censor, NULL));
    tsp_Store s = testing_create("mem:?layers=acl,xcensor");
    const tsp_OID oid = tsp_newArrayInit(s, tsp_Format_WORD, 1, 42);
    assert_int_equal(tsp_nSlots(s, oid), 1);
    tsp_setFailureHandler(s, NULL);
    assert_int_equal(tsp_getWord(s, oid, 0), 0);
    assert_int_equal(tsp_lastCause(s), tsp_Failure_DENIED);
    tsp_closeStore(s);
}

static void newer_values_and_layers_are_refused_as_such(void **state) {
    (void)state;
    tsp_Store s = testing_create("mem:m?layers=savepoint");
    tsp_setFailureHandler(s, NULL);
    tsp_listLength(s, tsp_newArray(s, 0x3ffe << tsp_Format_CLIENT_SHIFT, 0));
    assert_int_equal(tsp_lastError(s)->code, tsp_Failure_UNSUPPORTED);
    tsp_rollback(s);
    assert_true(tsp_suspendLayers(s));
    tsp_setFormat(s, tsp_getRoot(s), 1 << tsp_Format_CLIENT_SHIFT);
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    testing_open_fails("m", tsp_Failure_UNSUPPORTED, "newer format");
}

static void commit_past_a_limit(void) {
    static const char *const uris[] = {"lmdb:l", "mem:m", "cpoms:c"};
    signal(SIGXFSZ, SIG_IGN);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){1 << 20, 1 << 20}), 0);
    for (size_t i = 0; i < COUNT_OF(uris); i++) {
        tsp_Store s = testing_create(uris[i]);
        tsp_setFailureHandler(s, NULL);
        assert_int_equal(tsp_lastCause(s), tsp_Failure_NONE);
        tsp_setRoot(s, tsp_newArray(s, tsp_Format_WORD, 1 << 18));
        assert_false(tsp_prepareAndCommit(s));
        assert_int_equal(tsp_lastCause(s), tsp_Failure_STORE_FULL);
    }
}

static void a_failed_commit_keeps_its_cause(void **state) {
    (void)state;
    testing_die_after(commit_past_a_limit);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(an_upper_layer_cannot_waive_a_lower_one),
        SCRATCH_TEST(a_lower_layer_cannot_waive_reads_that_an_upper_one_watches),
        SCRATCH_TEST(newer_values_and_layers_are_refused_as_such),
        SCRATCH_TEST(a_failed_commit_keeps_its_cause)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
