/* URIs, bare paths and the registry of backends. */
#include "tests/testing.h"

#include <tsp/backend.h>

static void a_bare_path_opens_any_store_and_creates_an_lmdb_one(void **state) {
    static const char *const uris[] = {"cpoms:cpoms", "sqlite:sqlite", "mem:mem", "./lmdb"};
    (void)state;
    for (size_t i = 0; i < COUNT_OF(uris); i++) {
        const char *path = strpbrk(uris[i], ":/") + 1;
        tsp_closeStore(testing_create(uris[i]));
        tsp_Store s = testing_open(path);
        assert_string_equal(tsp_storeScheme(s), path);
        tsp_closeStore(s);
    }
}

static void bad_addresses_are_explained(void **state) {
    static char long_path[20000];
    (void)state;
    testing_open_fails(NULL, tsp_Failure_ERROR, "empty");
    testing_open_fails("?mode=ro", tsp_Failure_ERROR, "empty");
    testing_open_fails("lmdb:", tsp_Failure_ERROR, "needs a path");
    testing_open_fails("lmdb://x.db", tsp_Failure_ERROR, "with no \"//\"");
    testing_open_fails("mem:", tsp_Failure_NOT_FOUND, "volatile");
    testing_open_fails("oracle:x", tsp_Failure_ERROR, "lmdb, sqlite, mem, cpoms");
    testing_open_fails("cpoms:x?map=1", tsp_Failure_ERROR, "layers, at, db");
    testing_open_fails("cpoms:x?db=fifteen_letters", tsp_Failure_ERROR, "1 to 14 bytes");
    testing_open_fails("lmdb:.", tsp_Failure_CORRUPT, "is a directory");
    testing_open_fails("/dev/null", tsp_Failure_CORRUPT, "not a regular file");
    testing_open_fails(memset(long_path, 'a', 5000), tsp_Failure_IO, "too long");
    testing_open_fails(memset(long_path, 'a', sizeof long_path - 1), tsp_Failure_ERROR,
                       "longer than");
}

static void a_message_never_shows_a_password(void **state) {
    static const char *const uris[] = {"nosuch://ann:sesame@host/db",
                                       "nosuch://host/db?password=sesame",
                                       "nosuch:/me:sesame@host/db",
                                       "nosuch://me:sesamepassword=1@host/db",
                                       "bags:host/db?store=x;password=sesame",
                                       "nosuch://ann:ses?ame@host/db"};
    tsp_Error error;
    (void)state;
    for (size_t i = 0; i < COUNT_OF(uris); i++) {
        assert_null(tsp_openStore(uris[i], &error));
        assert_contains(error.message, "host/db");
        assert_null(strstr(error.message, "ses"));
    }
}

static void a_bad_backend_table_is_refused(void **state) {
    tsp_Error error;
    (void)state;
    assert_false(tsp_registerBackend(&(tsp_Backend){.version = TSP_BACKEND_VERSION + 1}, &error));
    assert_int_equal(error.code, tsp_Failure_UNSUPPORTED);
    assert_false(tsp_registerBackend(&(tsp_Backend){.version = 1, .scheme = "half"}, &error));
    assert_int_equal(error.code, tsp_Failure_ERROR);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_bare_path_opens_any_store_and_creates_an_lmdb_one),
        SCRATCH_TEST(bad_addresses_are_explained), SCRATCH_TEST(a_message_never_shows_a_password),
        SCRATCH_TEST(a_bad_backend_table_is_refused)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
