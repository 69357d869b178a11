/* A bag server inside a test's own process, with two directories, and two connections to it. */
#ifndef TESTS_BAGS_TESTING_H
#define TESTS_BAGS_TESTING_H

#include "servers/bags/server.h"
#include "tests/testing.h"

#include <sys/stat.h>
#include <tsp/bags.h>

#define SERVED_TEST(test) cmocka_unit_test_setup_teardown(test, begin_serving, end_serving)
#define assert_fails(call, code) assert_int_equal(call, tsp_BagError_##code)

static Server *server;
static tsp_Bags a, b;

static inline tsp_Bags connect_here(tsp_Word timeout_ms) {
    tsp_Bags bags = tsp_newBags();
    assert_int_equal(tsp_openConnection(bags, ".", timeout_ms), 0);
    return bags;
}

static inline void start_server(void) {
    tsp_Error error;
    server = server_start(&(ServerOptions){".", NULL, true, true}, &error);
    if (!server)
        fail_msg("%s", error.message);
    a = connect_here(0);
    b = connect_here(0);
}

static inline bool stop_server(void) {
    tsp_freeBags(a);
    tsp_freeBags(b);
    return server_stop(server);
}

static inline int begin_serving(void **state) {
    static const char config[] = "one\ntwo\ncheckpoint = 256K\n";
    testing_enter(state);
    testing_write("server.cfg", config, sizeof config - 1);
    assert_true(mkdir("one", 0700) == 0 && mkdir("two", 0700) == 0);
    start_server();
    return 0;
}

static inline int end_serving(void **state) {
    assert_true(stop_server());
    return testing_leave(state);
}

static inline void shell(const char *command) {
    assert_int_equal(system(command), 0); /* NOLINT(cert-env33-c): the tests' own commands */
}

static inline void assert_boot_fails(const char *directory, const char *cause) {
    tsp_Error error;
    assert_null(server_start(&(ServerOptions){directory, .is_quiet = true}, &error));
    assert_contains(error.message, cause);
}

static inline int64_t put_text(tsp_Bags bags, tsp_BagNo bag, tsp_ItemNo item, const char *text) {
    return tsp_putItem(bags, bag, item, text, (int64_t)strlen(text));
}

static inline void assert_holds(tsp_Bags bags, tsp_BagNo bag, tsp_ItemNo item, const char *text) {
    char actual[64] = "";
    assert_int_equal(tsp_retrieveItem(bags, bag, item, actual, sizeof actual - 1), strlen(text));
    assert_string_equal(actual, text);
}

#endif
