/* A CPOMS folder that was copied during writes opens at one commit, or is reported as damaged. One
 * that release 1.0.0 wrote last never is. */
#include "support/random.h"
#include "tests/cpoms_testing.h"

#define DATA "s/DATA00000"
#define MIXTURE "mixes commits"

enum { BLOCK = 512, FIRST_ROW = 4 /* its index entry */ };
enum { LARGE_ROWS = 300, LARGE_ROW_WORDS = 510 }; /* over the size that every open verifies */

/* Puts a range of one file into another, and keeps that one's inode. */
static void splice_bytes(const char *from, const char *to, size_t start, size_t end) {
    Buffer bytes = testing_read(from);
    if (start < bytes.count)
        testing_patch(to, start, bytes.items + start, min64(end, bytes.count) - start);
    array_free(&bytes);
}

static size_t address_of_row(size_t row) {
    return testing_word("s/INDX00000", FIRST_ROW + row);
}

static void take_back_row(size_t row) {
    splice_bytes("old/DATA00000", DATA, address_of_row(row), address_of_row(row + 1));
}

static void make_two_versions(tsp_Word rows, tsp_Word row_words) {
    tsp_Store s = store_with_table(rows, row_words);
    copy_folder("s", "old");
    commit_version(s, 2);
    tsp_closeStore(s);
}

static void overwrites_that_change_no_size_are_told_apart(void **state) {
    (void)state;
    make_two_versions(10, 1);
    take_back_row(3);
    testing_open_fails("cpoms:s?mode=ro", tsp_Failure_CORRUPT, MIXTURE);
    tsp_Store s = testing_open("cpoms:s?mode=salvage");
    assert_int_equal(tsp_check(s, NULL), 1);
    tsp_closeStore(s);
}

static void a_large_mixture_is_found_by_check_and_gc_and_in_a_copy_by_open(void **state) {
    (void)state;
    make_two_versions(LARGE_ROWS, LARGE_ROW_WORDS);
    take_back_row(3);
    copy_folder("s", "copy");
    testing_open_fails("cpoms:copy?mode=ro", tsp_Failure_CORRUPT, MIXTURE);
    tsp_Store s = testing_open("cpoms:s?sync=off");
    assert_true(tsp_prepareAndCommit(s));
    assert_refused(s, CORRUPT, MIXTURE, tsp_gc(s));
    assert_int_equal(tsp_check(s, NULL), 1);
    tsp_closeStore(s);
}

static void a_damaged_header_refuses_a_copy_but_not_the_original(void **state) {
    (void)state;
    make_two_versions(10, 1);
    testing_patch(DATA, address_of_row(3), "?", 1);
    tsp_closeStore(testing_open("cpoms:s"));
    copy_folder("s", "copy");
    testing_open_fails("cpoms:copy", tsp_Failure_CORRUPT, "is damaged");
}

/* ---- Random mixtures of every state that a writer passes through ---- */

enum { VERSIONS = 8, MIXTURES = 600 };

static Path snapshot(uint64_t number) {
    Path path;
    snprintf(path.text, sizeof path.text, "at%d", (int)number);
    return path;
}

static void change_shape(tsp_Store s, tsp_OID table, tsp_Word version) {
    if (version % 4 == 0)
        tsp_resize(s, tsp_getWord(s, table, version), 3 * version);
    if (version % 4 == 1)
        tsp_setWord(s, table, 2 * version, tsp_newArray(s, tsp_Format_WORD, 2));
    table_write(s, table, version);
}

/* The root's table has another, in a second database, as its meta value. */
static size_t take_snapshots(void) {
    size_t count = 0;
    tsp_Store s = testing_create("cpoms:s?sync=off");
    const tsp_OID first = table_new(s, 60, 2), second = table_new(s, 60, 2);
    tsp_setDatabaseRoot(s, tsp_createDatabase(s, "second", NULL), second);
    assert_true(tsp_prepareAndCommit(s));
    tsp_setMeta(s, first, second);
    tsp_setRoot(s, first);
    for (tsp_Word version = 1; version <= VERSIONS; version++) {
        change_shape(s, first, version);
        change_shape(s, second, version);
        assert_true(tsp_prepareCommit(s));
        if (version > 1)
            copy_folder("s", snapshot(count++).text);
        assert_true(tsp_commit(s));
        copy_folder("s", snapshot(count++).text);
        if (version == 6 && tsp_compact(s))
            copy_folder("s", snapshot(count++).text);
    }
    tsp_closeStore(s);
    return count;
}

static void mix_file(const char *name, uint64_t first, uint64_t span, uint64_t *random) {
    const Path to = path_in("mix", name),
               from = path_in(snapshot(first + random_below(random, span)).text, name);
    if (!testing_exists(from.text))
        return;
    copy_file(from.text, to.text);
    for (uint64_t splices = random_below(random, 3); splices > 0; splices--) {
        const Path other = path_in(snapshot(first + random_below(random, span)).text, name);
        const size_t start = random_below(random, testing_size(to.text) / BLOCK + 1) * BLOCK;
        if (testing_exists(other.text))
            splice_bytes(other.text, to.text, start,
                         random_below(random, 2) ? start + BLOCK : SIZE_MAX);
    }
}

/* Returns whether the mixture could be read. */
static bool judge_mixture(void) {
    tsp_Error error;
    tsp_Store s = tsp_openStore("cpoms:mix?mode=ro", &error);
    if (!s) {
        assert_int_equal(error.code, tsp_Failure_CORRUPT);
        return false;
    }
    tsp_setFailureHandler(s, NULL);
    const bool is_sound = tsp_check(s, NULL) == 0;
    const int first = table_version(s, tsp_getRoot(s)),
              second = table_version(s, tsp_getMeta(s, tsp_getRoot(s)));
    assert_true(second == UNREADABLE ? !is_sound : first == second);
    tsp_closeStore(s);
    return second != UNREADABLE;
}

static void any_mixture_is_one_commit_or_damaged(void **state) {
    static const char *const names[] = {"DIRIN",     "PARTSIN",   "TSPINFO",
                                        "DATA00000", "INDX00000", "BFRE00000",
                                        "DATA10000", "INDX10000", "BFRE10000"};
    const int mixtures = getenv("TSP_TEST_FULL") ? 100 * MIXTURES : MIXTURES;
    const size_t count = take_snapshots();
    uint64_t random = 1;
    int readable = 0;
    (void)state;
    for (int i = 0; i < mixtures; i++) {
        const uint64_t span = 2 + random_below(&random, i % 4 ? 2 : count - 1),
                       first = random_below(&random, count - span + 1);
        assert_int_equal(mkdir("mix", 0777), 0);
        for (size_t j = 0; j < COUNT_OF(names); j++)
            mix_file(names[j], first, span, &random);
        readable += judge_mixture();
        remove_folder("mix");
    }
    assert_in_range(readable, mixtures / 50, mixtures - mixtures / 50);
    for (size_t i = 0; i < count; i++) {
        copy_folder(snapshot(i).text, "mix");
        assert_true(judge_mixture());
    }
}

/* ---- Several databases ---- */

static void take_back_database(const char *suffix) {
    char from[32], to[32];
    for (int i = 0; i < 2; i++) {
        snprintf(from, sizeof from, "old/%s%s", i ? "INDX" : "DATA", suffix);
        snprintf(to, sizeof to, "s/%s%s", i ? "INDX" : "DATA", suffix);
        copy_file(from, to);
    }
}

static void half_of_a_commit_is_found_after_later_ones(void **state) {
    (void)state;
    for (int is_new = 0; is_new < 2; is_new++) {
        tsp_Store s = store_with_table(3, 1);
        const tsp_Database other = tsp_createDatabase(s, "other", NULL);
        tsp_setDatabaseRoot(s, other, 2);
        assert_true(is_new || tsp_prepareAndCommit(s));
        copy_folder("s", "old");
        tsp_setDatabaseRoot(s, other, 4);
        commit_version(s, 2);
        tsp_closeStore(s);
        s = testing_open("cpoms:s?sync=off");
        commit_version(s, 3);
        take_back_database("10000");
        assert_refused(s, CORRUPT, "DATA10000 is older than DATA00000",
                       tsp_openDatabase(s, "other", NULL, READ));
        tsp_closeStore(s);
        remove_folder("s");
    }
}

static void a_pointer_to_a_pid_that_was_used_again_is_found(void **state) {
    (void)state;
    tsp_Store s = testing_create("cpoms:s?sync=off");
    const tsp_OID shared = box(s, 2);
    tsp_setDatabaseRoot(s, tsp_createDatabase(s, "leaf", NULL), shared);
    assert_true(tsp_prepareAndCommit(s));
    tsp_setRoot(s, shared);
    assert_true(tsp_prepareAndCommit(s));
    copy_folder("s", "old");
    tsp_setRoot(s, tsp_NIL);
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    s = testing_open("cpoms:s?db=leaf&sync=off");
    tsp_setRoot(s, tsp_NIL);
    assert_true(tsp_prepareAndCommit(s) && tsp_compact(s));
    tsp_setRoot(s, box(s, 4));
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    take_back_database("00000");
    testing_open_fails("cpoms:s", tsp_Failure_CORRUPT, "DATA00000 is older than DATA10000");
}

static void a_new_database_is_not_taken_for_an_old_one_of_its_number(void **state) {
    (void)state;
    tsp_Store s = store_with_table(3, 1);
    tsp_setDatabaseRoot(s, tsp_createDatabase(s, "other", NULL), 2);
    commit_version(s, 2);
    tsp_closeStore(s);
    assert_true(tsp_deleteStore("cpoms:s?db=other", NULL));
    s = testing_open("cpoms:s");
    assert_int_equal(tsp_createDatabase(s, "other", NULL), 2);
    assert_int_equal(tsp_check(s, NULL), 0);
    tsp_closeStore(s);
}

static void a_draft_that_was_copied_empty_is_not_the_published_store(void **state) {
    (void)state;
    tsp_Store s = tsp_draftStore("cpoms:s?sync=off", tsp_FALSE, NULL);
    copy_folder("s", "old");
    tsp_setRoot(s, 2);
    assert_true(tsp_prepareAndCommit(s) && tsp_publishStore(s));
    tsp_closeStore(s);
    take_back_database("00000");
    testing_open_fails("cpoms:s", tsp_Failure_CORRUPT, "DATA00000 is older than DIRIN");
}

static void prepare_next_version(void) {
    tsp_Store s = testing_open("cpoms:s?sync=off");
    table_write(s, tsp_getRoot(s), 99);
    assert_true(tsp_prepareCommit(s));
}

static void a_restored_backup_does_not_get_the_old_before_look(void **state) {
    (void)state;
    make_two_versions(10, 1);
    testing_die_after(prepare_next_version);
    for_each_file("old", "s", copy_file);
    assert_int_equal(version_of("cpoms:s"), 1);
    assert_false(testing_exists("s/BFRE00000"));
}

/* ---- What release 1.0.0 does, by hand. It knows neither seals nor marks. ---- */

static void overwrite_row_as_1_0_0(size_t row, uint64_t version) {
    const uint32_t pid = (uint32_t)(0x80010000 + FIRST_ROW + row);
    uint8_t object[24] = {'O'};
    bytes_put16(object + 2, tsp_Format_WORD);
    bytes_put32(object + 4, 1);
    bytes_put64(object + 16, version);
    bytes_put32(object + 8, (uint32_t)checksum_of(object + 16, 8, pid));
    bytes_put32(object + 12, (uint32_t)checksum_of(object, 12, pid));
    testing_patch(DATA, address_of_row(row), object, sizeof object);
}

/* Bytes that no index entry points to stand for its new objects. */
static void append_as_1_0_0(uint32_t size) {
    static const uint8_t zeros[BLOCK];
    const uint32_t end = testing_word(DATA, DATA_SIZE);
    forge_root(DATA_SIZE, end + size);
    testing_patch(DATA, end, zeros, size);
}

static void assert_sound_and_sealed_again(int version) {
    copy_folder("s", "copy");
    assert_int_equal(version_of("cpoms:copy?mode=ro"), version);
    tsp_Store s = testing_open("cpoms:s?sync=off");
    commit_version(s, 7);
    copy_folder("s", "old");
    commit_version(s, 8);
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 8);
    take_back_row(0);
    testing_open_fails("cpoms:s", tsp_Failure_CORRUPT, MIXTURE);
    remove_folder("s");
}

static void what_1_0_0_wrote_last_is_sound(void **state) {
    (void)state;
    make_two_versions(3, 1);
    for (size_t row = 0; row < 3; row++)
        overwrite_row_as_1_0_0(row, 5);
    assert_sound_and_sealed_again(5);
    make_two_versions(3, 1);
    remove_seal(DATA);
    assert_sound_and_sealed_again(2);
    for (uint32_t size = 16; size <= 72; size += 4) {
        make_two_versions(3, 1);
        append_as_1_0_0(size);
        assert_sound_and_sealed_again(2);
    }
}

static void a_damaged_database_with_no_seal_gets_none_until_it_is_collected(void **state) {
    (void)state;
    make_two_versions(3, 1);
    remove_seal(DATA);
    testing_patch(DATA, address_of_row(2), "?", 1);
    tsp_Store s = testing_open("cpoms:s?sync=off");
    tsp_resize(s, tsp_getRoot(s), 2);
    commit_version(s, 3);
    assert_int_equal(testing_size(DATA), testing_word(DATA, DATA_SIZE));
    tsp_gc(s);
    assert_true(testing_size(DATA) > testing_word(DATA, DATA_SIZE));
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 3);
}

static void damaged_garbage_in_a_large_database_is_collected(void **state) {
    (void)state;
    make_two_versions(LARGE_ROWS, LARGE_ROW_WORDS);
    testing_patch(DATA, address_of_row(2), "?", 1);
    tsp_Store s = testing_open("cpoms:s?sync=off");
    tsp_resize(s, tsp_getRoot(s), 2);
    assert_true(tsp_prepareAndCommit(s) && tsp_compact(s));
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 2);
}

static void a_damaged_seal_is_reported(void **state) {
    (void)state;
    make_two_versions(3, 1);
    copy_folder("s", "whole");
    for (uint64_t at = testing_word(DATA, DATA_SIZE); at < testing_size("whole/DATA00000"); at++) {
        Buffer data = testing_read("whole/DATA00000");
        data.items[at] ^= 0x40;
        testing_write(DATA, data.items, data.count);
        array_free(&data);
        testing_open_fails("cpoms:s", tsp_Failure_CORRUPT, "seal");
    }
    assert_true(testing_size(DATA) > testing_word(DATA, DATA_SIZE));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(overwrites_that_change_no_size_are_told_apart),
        SCRATCH_TEST(a_large_mixture_is_found_by_check_and_gc_and_in_a_copy_by_open),
        SCRATCH_TEST(a_damaged_header_refuses_a_copy_but_not_the_original),
        SCRATCH_TEST(any_mixture_is_one_commit_or_damaged),
        SCRATCH_TEST(half_of_a_commit_is_found_after_later_ones),
        SCRATCH_TEST(a_pointer_to_a_pid_that_was_used_again_is_found),
        SCRATCH_TEST(a_new_database_is_not_taken_for_an_old_one_of_its_number),
        SCRATCH_TEST(a_draft_that_was_copied_empty_is_not_the_published_store),
        SCRATCH_TEST(a_restored_backup_does_not_get_the_old_before_look),
        SCRATCH_TEST(what_1_0_0_wrote_last_is_sound),
        SCRATCH_TEST(a_damaged_database_with_no_seal_gets_none_until_it_is_collected),
        SCRATCH_TEST(damaged_garbage_in_a_large_database_is_collected),
        SCRATCH_TEST(a_damaged_seal_is_reported)};
    if (testing_exists("/dev/shm")) /* recovery syncs */
        setenv("TMPDIR", "/dev/shm", 0);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
