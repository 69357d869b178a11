/* Every call and allocation of the CPOMS's commit, recovery and collection fails in turn. The fault
 * harness also cuts the power, but is too slow for the quick tests to give it more than a sample.
 */
#include "tests/cpoms_testing.h"

/* NOLINTNEXTLINE(bugprone-suspicious-include): the unit tests do not link the harness */
#include "conformance/faults/intercept_memory.c"

#include <dlfcn.h>
#include <fcntl.h>

typedef enum { ONE_CALL, ALL_FROM_THEN, NO_ROOM_FROM_THEN, ONE_ALLOCATION, KINDS } FaultKind;

static struct {
    FaultKind kind;
    uint64_t number, calls;
    bool is_armed, has_struck;
} fault;

static bool call_fails(bool needs_room) {
    if (!fault.is_armed || fault.kind == ONE_ALLOCATION ||
        (fault.kind == NO_ROOM_FROM_THEN && !needs_room) || fault.calls++ < fault.number ||
        (fault.kind == ONE_CALL && fault.has_struck))
        return false;
    errno = fault.kind == NO_ROOM_FROM_THEN ? ENOSPC : EIO;
    return fault.has_struck = true;
}

#define REPLACE(Result, name, parameters, arguments, needs_room)                                   \
    __attribute__((visibility("default"))) Result replaced_##name parameters __asm__(#name);       \
    Result replaced_##name parameters {                                                            \
        static __typeof__(replaced_##name) *real;                                                  \
        if (!real)                                                                                 \
            *(void **)&real = dlsym(RTLD_NEXT, #name);                                             \
        return call_fails(needs_room) ? -1 : real arguments;                                       \
    }

/* clang-format off */
REPLACE(int, openat64, (int at, const char *path, int flags, mode_t mode), (at, path, flags, mode), flags & O_CREAT)
REPLACE(ssize_t, pread64, (int fd, void *data, size_t size, off_t at), (fd, data, size, at), false)
REPLACE(ssize_t, pwrite64, (int fd, const void *data, size_t size, off_t at), (fd, data, size, at), true)
REPLACE(int, ftruncate64, (int fd, off_t size), (fd, size), false)
REPLACE(int, fstat64, (int fd, struct stat *status), (fd, status), false)
REPLACE(int, fstatat64, (int at, const char *path, struct stat *status, int flags), (at, path, status, flags), false)
REPLACE(int, fsync, (int fd), (fd), false)
REPLACE(int, fdatasync, (int fd), (fd), false)
REPLACE(int, linkat, (int a, const char *from, int b, const char *to, int flags), (a, from, b, to, flags), true)
REPLACE(int, renameat, (int a, const char *from, int b, const char *to), (a, from, b, to), false)
REPLACE(int, unlinkat, (int at, const char *path, int flags), (at, path, flags), false)
REPLACE(ssize_t, getrandom, (void *data, size_t size, unsigned flags), (data, size, flags), false)
/* clang-format on */

/* A second fault: this query of a lock fails, counting from 1. */
static int failing_query, queries;

__attribute__((visibility("default"))) int replaced_fcntl(int fd, int command,
                                                          void *argument) __asm__("fcntl64");
int replaced_fcntl(int fd, int command, void *argument) {
    static int (*real)(int, int, ...);
    if (!real)
        *(void **)&real = dlsym(RTLD_NEXT, "fcntl64");
    if (!fault.is_armed || command != F_OFD_GETLK || ++queries != failing_query)
        return real(fd, command, argument);
    errno = EIO;
    return -1;
}

static void arm(void) {
    queries = 0;
    fault.calls = 0;
    fault.is_armed = true;
    if (fault.kind == ONE_ALLOCATION)
        intercept_memory(fault.number, false);
}

static void disarm(void) {
    fault.has_struck |= fault.kind == ONE_ALLOCATION && intercept_memory_end();
    fault.is_armed = false;
}

/* The quick tests take lasting faults only at every few calls. */
static void with_each_fault(void (*trial)(void)) {
    for (fault.kind = ONE_CALL; fault.kind < KINDS; fault.kind++) {
        const uint64_t step = fault.kind == ALL_FROM_THEN && !getenv("TSP_TEST_FULL") ? 5 : 1;
        fault.number = 0;
        do {
            fault.has_struck = false;
            trial();
            fault.number += step;
        } while (fault.has_struck);
        assert_true(fault.number > step);
    }
}

static int warnings;

static void count_warning(tsp_Store s, const tsp_Error *warning) {
    (void)s, (void)warning;
    warnings++;
}

static tsp_Store open_quietly(const char *uri) {
    tsp_Store s = testing_open(uri);
    tsp_setFailureHandler(s, NULL);
    tsp_setWarningHandler(s, count_warning);
    warnings = 0;
    return s;
}

static void fail_trial(tsp_Store s, tsp_Failure failure) {
    (void)failure;
    fail_msg("after fault %d at call %d: %s", fault.kind, (int)fault.number,
             tsp_lastError(s)->message);
}

static tsp_Failure last_failure(tsp_Store s) {
    const tsp_Failure code = tsp_lastError(s) ? tsp_lastError(s)->code : tsp_Failure_NONE;
    if (code == tsp_Failure_CORRUPT || (code != tsp_Failure_NONE && !fault.has_struck))
        fail_trial(s, code);
    return code;
}

static bool has_file_named(const char *prefix) {
    DIR *stream = opendir("s");
    bool has = false;
    for (const struct dirent *entry; stream && (entry = readdir(stream)) != NULL;)
        has |= strncmp(entry->d_name, prefix, strlen(prefix)) == 0;
    assert_true(stream && closedir(stream) == 0);
    return has;
}

static void assert_tidy(void) {
    for (const char *const *prefix = (const char *[]){"BEF", "NEW", "DOING", "DELETING", NULL};
         *prefix; prefix++)
        assert_false(has_file_named(*prefix));
}

/* ---- Two databases, with free entries, garbage, and objects of every kind ---- */

enum { ROWS = 4, PATCHED = 0, GROWN = 1, RENEWED = 2, PATCHED_WORDS = 600 };

static tsp_OID second_root(tsp_Store s, tsp_DatabaseMode mode) {
    return tsp_getDatabaseRoot(s, tsp_openDatabase(s, "second", NULL, mode));
}

static void write_version(tsp_Store s, tsp_OID second, tsp_Word version) {
    const tsp_OID tables[] = {tsp_getRoot(s), second};
    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        const tsp_OID renewed = tsp_newArray(s, tsp_Format_WORD, 1);
        tsp_resize(s, tsp_getWord(s, tables[i], GROWN), 1 + 4 * version);
        tsp_setMeta(s, renewed, box(s, tsp_newByteArray(s, tsp_Format_BYTE, 5)));
        tsp_setWord(s, tables[i], RENEWED, renewed);
        table_write(s, tables[i], version);
    }
    if (version > 1) {
        tsp_setMeta(s, tables[0], tables[1]);
        tsp_setMeta(s, tsp_getWord(s, tables[0], ROWS - 1), tsp_getWord(s, tables[1], ROWS - 1));
    }
}

static void must_commit_version(tsp_Store s, tsp_OID second, tsp_Word version) {
    tsp_setFailureHandler(s, fail_trial);
    write_version(s, second, version);
    tsp_prepareAndCommit(s);
}

/* They are left at version `last`, in the folder "template". */
static void make_two(tsp_Word last) {
    tsp_Store s = store_with_table(ROWS, 1);
    tsp_resize(s, tsp_getWord(s, tsp_getRoot(s), PATCHED), PATCHED_WORDS);
    tsp_setDatabaseRoot(s, tsp_createDatabase(s, "second", NULL), table_new(s, ROWS, 1));
    for (int round = 0; round < 3; round++) {
        write_version(s, second_root(s, WRITE), round < 2 ? 1 : last);
        assert_true(tsp_prepareAndCommit(s) && (round != 1 || tsp_compact(s)));
    }
    tsp_closeStore(s);
    copy_folder("s", "template");
}

static int version_of_both(void) {
    tsp_Store s = testing_open("cpoms:s");
    const int version = table_version(s, tsp_getRoot(s));
    assert_int_equal(table_version(s, second_root(s, READ)), version);
    assert_int_equal(tsp_check(s, NULL), 0);
    tsp_closeStore(s);
    assert_tidy();
    return version;
}

static void commit_over_two(void) {
    copy_folder("template", "s");
    tsp_Store s = open_quietly("cpoms:s");
    write_version(s, second_root(s, WRITE), 2);
    testing_write("s/BFRE00000", "", 0); /* as a commit leaves it that cannot remove it */
    arm();
    bool is_prepared = tsp_prepareCommit(s);
    if (!is_prepared && fault.kind == NO_ROOM_FROM_THEN) { /* its undoing may have failed too */
        tsp_clearError(s);
        is_prepared = tsp_prepareCommit(s);
    }
    if (is_prepared)
        tsp_commit(s);
    disarm();
    const tsp_Failure failure = last_failure(s);
    if (!is_prepared && fault.number % 2) {
        tsp_rollback(s);
        must_commit_version(s, second_root(s, WRITE), 2);
    }
    const int expected = tsp_lastError(s) ? 1 : 2;
    tsp_closeStore(s);
    assert_true(version_of_both() == expected || failure == tsp_Failure_COMMIT_UNKNOWN);
}

static void a_commit_is_stored_whole_or_not_at_all(void **state) {
    (void)state;
    make_two(1);
    assert_int_equal(truncate("template/DATA10000", 8192), 0); /* which the commit cuts off */
    with_each_fault(commit_over_two);
}

/* The first commit seals the database, overflows and links; the second reads what the first wrote.
 */
static void commit_twice_from_no_seal(void) {
    copy_folder("template", "s");
    tsp_Store s = open_quietly("cpoms:s?overflow=4K");
    const tsp_OID table = table_new(s, ROWS, 200);
    int version = 1;
    tsp_setMeta(s, table, tsp_getRoot(s));
    tsp_setRoot(s, table);
    table_write(s, table, 2);
    arm();
    if (tsp_prepareAndCommit(s)) {
        version = 2;
        tsp_enter(s);
        table_write(s, table, 3);
        tsp_resize(s, tsp_getWord(s, table, 0), 400);
        version += tsp_leave(s) && tsp_prepareAndCommit(s);
    }
    disarm();
    const tsp_Failure failure = last_failure(s);
    tsp_closeStore(s);
    assert_in_range(version_of("cpoms:s"), version,
                    version + (failure == tsp_Failure_COMMIT_UNKNOWN));
}

static void a_first_seal_comes_with_its_commit_or_not_at_all(void **state) {
    (void)state;
    tsp_closeStore(store_with_table(ROWS, 1));
    remove_seal("s/DATA00000");
    copy_folder("s", "template");
    with_each_fault(commit_twice_from_no_seal);
}

static void prepare_over_two(void) {
    tsp_Store s = testing_open("cpoms:s");
    write_version(s, second_root(s, WRITE), 2);
    assert_true(tsp_prepareCommit(s));
}

static void open_with_fault(void) {
    tsp_Error error;
    arm();
    tsp_Store s = tsp_openStore("cpoms:s?mode=ro", &error);
    disarm();
    assert_true(s || (fault.has_struck && error.code != tsp_Failure_CORRUPT &&
                      error.code != tsp_Failure_COMMIT_UNKNOWN));
    tsp_closeStore(s);
}

static void recover_commit(void) {
    copy_folder("template", "s");
    assert_int_equal(unlink("s/BFRE10000") | link("s/BFRE00000", "s/BFRE10000"), 0);
    open_with_fault();
    assert_int_equal(version_of_both(), 1);
}

static void recovery_from_a_commit_can_be_repeated(void **state) {
    (void)state;
    make_two(1);
    testing_die_after(prepare_over_two);
    copy_folder("s", "template");
    with_each_fault(recover_commit);
}

static void collect_two(void) {
    copy_folder("template", "s");
    tsp_Store s = open_quietly("cpoms:s");
    const tsp_OID second = second_root(s, WRITE);
    testing_write("s/STAT00000", "", 0); /* so it keeps statistics, and the other does not */
    arm();
    tsp_gc(s);
    disarm();
    const tsp_Failure failure = last_failure(s);
    assert_true(failure != tsp_Failure_NONE || warnings > 0 || !has_file_named("BEF"));
    tsp_clearError(s);
    if (failure != tsp_Failure_COMMIT_UNKNOWN) {
        must_commit_version(s, second, 3);
    }
    tsp_closeStore(s);
    assert_int_equal(version_of_both(), failure == tsp_Failure_COMMIT_UNKNOWN ? 2 : 3);
}

static void a_collection_loses_nothing_and_leaves_nothing_in_silence(void **state) {
    (void)state;
    make_two(2);
    with_each_fault(collect_two);
}

/* It is too large to be audited at open, and only the first database keeps its table alive. */
static void collect_large_second(void) {
    if (testing_size("s/DATA10000") < 1 << 20) {
        copy_folder("template", "s");
        tsp_Store s = testing_open("cpoms:s?db=second");
        tsp_setRoot(s, 2);
        assert_true(tsp_prepareAndCommit(s)); /* and so it is a copy no longer */
        tsp_closeStore(s);
    }
    unlink("s/STAT10000");
    tsp_Store s = open_quietly("cpoms:s?db=second&cache=64K");
    if (fault.kind != ALL_FROM_THEN)
        testing_write("s/STAT10000", "", 0);
    arm();
    tsp_gc(s);
    disarm();
    assert_true(last_failure(s) != tsp_Failure_NONE || testing_size("s/DATA10000") < 4096);
    tsp_closeStore(s);
    s = testing_open("cpoms:s");
    assert_int_equal(table_version(s, tsp_getMeta(s, tsp_getRoot(s))), 2);
    tsp_closeStore(s);
}

static void a_collection_keeps_what_another_database_refers_to(void **state) {
    (void)state;
    make_two(2);
    tsp_Store s = testing_open("cpoms:s?db=second");
    tsp_setRoot(s, box(s, tsp_newArray(s, tsp_Format_TAGGED, 1 << 17)));
    assert_true(tsp_prepareAndCommit(s));
    tsp_setRoot(s, tsp_NIL);
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    copy_folder("s", "template");
    with_each_fault(collect_large_second);
}

static void collect_without_garbage(void) {
    copy_folder("template", "s");
    tsp_Store s = open_quietly("cpoms:s");
    arm();
    tsp_gc(s);
    disarm();
    assert_int_not_equal(last_failure(s), tsp_Failure_STORE_FULL);
    assert_true(fault.kind != NO_ROOM_FROM_THEN || warnings == fault.has_struck);
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 2);
}

/* A grown object has left its place unused. */
static void a_collection_with_nothing_to_free_needs_no_room(void **state) {
    (void)state;
    tsp_Store s = store_with_table(ROWS, 1);
    tsp_resize(s, tsp_getWord(s, tsp_getRoot(s), 0), 50);
    commit_version(s, 2);
    tsp_closeStore(s);
    remove_seal("s/DATA00000");
    copy_folder("s", "template");
    with_each_fault(collect_without_garbage);
}

/* Garbo died while it switched the first database's files, and while it deleted a third. */
static void recover_garbo(void) {
    copy_folder("template", "s");
    assert_int_equal(
        rename("s/DATA00000", "s/BEFDATA00000") | link("s/INDX00000", "s/BEFINDX00000") |
            link("s/LINKFILE", "s/DOING00000") | link("s/LINKFILE", "s/DELETING20000") |
            link("s/LINKFILE", "s/GARBORUNNING") | link("s/LINKFILE", "s/METRORUNNING") |
            link("s/LINKFILE", "s/SAFECRACKING"),
        0);
    for (const char *const *name = (const char *[]){"DATA00000", "NEWINDX00000", "NEWSNAP10000",
                                                    "STAT20000", "SNAP20000", NULL};
         *name; name++)
        testing_write(path_in("s", *name).text, "half", 4);
    testing_write("s/STAT10000", "", 0);
    testing_write("s/BFRE20000", "", 0);
    open_with_fault();
    assert_int_equal(version_of_both(), 2);
    assert_true(!testing_exists("s/DATA20000") && has_file_named("stat") && has_file_named("snap"));
}

static void recovery_from_garbo_can_be_repeated(void **state) {
    (void)state;
    make_two(2);
    tsp_closeStore(testing_create("cpoms:s?db=third"));
    tsp_Store s = testing_open("cpoms:s");
    tsp_removeDatabase(s, "third", NULL);
    tsp_closeStore(s);
    copy_folder("s", "template");
    with_each_fault(recover_garbo);
}

static void leave_draft_with_overflow(void) {
    tsp_Store s = tsp_draftStore("cpoms:s?db=draft&overflow=4K", tsp_FALSE, NULL);
    tsp_setRoot(s, table_new(s, 2, 400));
    assert_true(tsp_prepareAndCommit(s) && testing_exists("s/DATA20000"));
}

static void recover_draft(void) {
    copy_folder("template", "s");
    open_with_fault();
    assert_int_equal(version_of("cpoms:s"), 1);
    assert_false(testing_exists("s/DATA10000") || testing_exists("s/DATA20000"));
}

static void an_abandoned_draft_goes_in_the_end(void **state) {
    (void)state;
    tsp_closeStore(store_with_table(ROWS, 1));
    testing_die_after(leave_draft_with_overflow);
    copy_folder("s", "template");
    with_each_fault(recover_draft);
}

static void add_database(void) {
    copy_folder("template", "s");
    tsp_Store s = open_quietly("cpoms:s");
    arm();
    tsp_createDatabase(s, "second", NULL);
    disarm();
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 1);
}

static void a_database_that_cannot_be_made_leaves_the_directory_whole(void **state) {
    (void)state;
    tsp_closeStore(store_with_table(ROWS, 1));
    copy_folder("s", "template");
    with_each_fault(add_database);
    for (failing_query = queries; failing_query > 0; failing_query--)
        with_each_fault(add_database);
}

/* ---- A large commit that takes a new partition, and is rolled back ---- */

enum { FILLERS = 65536 - 16, LARGE_BYTES = 300000 };

static tsp_Store large;
static uint64_t checksum_before;

static uint64_t checksum_of_files(void) {
    uint64_t checksum = 0;
    for (const char *const *name = (const char *[]){"s/DATA00000", "s/INDX00000", NULL}; *name;
         name++) {
        Buffer bytes = testing_read(*name);
        checksum = checksum_of(bytes.items, bytes.count, checksum);
        array_free(&bytes);
    }
    return checksum;
}

static void prepare_and_roll_back(void) {
    tsp_Store s = large;
    const tsp_OID root = tsp_getRoot(s), bytes = tsp_getMeta(s, tsp_getWord(s, root, 0));
    tsp_setByte(s, bytes, 0, 1);
    tsp_setByte(s, bytes, LARGE_BYTES - 1, 1);
    tsp_setWord(s, root, 1, table_new(s, 20, 1));
    tsp_setWord(s, root, 2, second_root(s, READ));
    arm();
    tsp_prepareCommit(s);
    tsp_rollback(s);
    disarm();
    tsp_closeStore(s);
    large = open_quietly("cpoms:s");
    assert_true(checksum_of_files() == checksum_before);
    assert_true(testing_size("s/PARTSIN") == 4 && !testing_exists("s/BFRE00000"));
}

static void a_new_partition_is_given_back(void **state) {
    (void)state;
    tsp_Store s = store_with_table(ROWS, 1);
    tsp_setDatabaseRoot(s, tsp_createDatabase(s, "second", NULL), box(s, 2));
    tsp_setMeta(s, tsp_getWord(s, tsp_getRoot(s), 0),
                tsp_newByteArray(s, tsp_Format_BYTE, LARGE_BYTES));
    tsp_setMeta(s, tsp_getWord(s, tsp_getRoot(s), 3), table_new(s, FILLERS, 0));
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    checksum_before = checksum_of_files();
    large = open_quietly("cpoms:s");
    with_each_fault(prepare_and_roll_back);
    uint8_t all_taken[2 * 32767] = {0, 0, 1, 0};
    testing_write("s/PARTSIN", all_taken, sizeof all_taken);
    tsp_setMeta(large, tsp_getRoot(large), table_new(large, 20, 1));
    assert_refused(large, STORE_FULL, "all 32767 partitions", tsp_prepareCommit(large));
    tsp_closeStore(large);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_commit_is_stored_whole_or_not_at_all),
        SCRATCH_TEST(a_first_seal_comes_with_its_commit_or_not_at_all),
        SCRATCH_TEST(recovery_from_a_commit_can_be_repeated),
        SCRATCH_TEST(a_collection_loses_nothing_and_leaves_nothing_in_silence),
        SCRATCH_TEST(a_collection_keeps_what_another_database_refers_to),
        SCRATCH_TEST(a_collection_with_nothing_to_free_needs_no_room),
        SCRATCH_TEST(recovery_from_garbo_can_be_repeated),
        SCRATCH_TEST(an_abandoned_draft_goes_in_the_end),
        SCRATCH_TEST(a_database_that_cannot_be_made_leaves_the_directory_whole),
        SCRATCH_TEST(a_new_partition_is_given_back)};
    if (testing_exists("/dev/shm")) /* it syncs many thousand times */
        setenv("TMPDIR", "/dev/shm", 0);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
