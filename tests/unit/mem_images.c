/* The memory backend's file, when it is damaged, cut short or of a later release. */
#include "support/bytes.h"
#include "support/checksum.h"
#include "tests/testing.h"

enum { SECTOR = 512, AT_VERSION = 8, AT_SEALED = 24, AT_CHECKSUM = 32, HEADER_BYTES = 40 };
enum { COMMITS = 3, OBJECT_BYTES = 700 };

static void commit_fill(tsp_Store s, tsp_Byte fill) {
    tsp_setRoot(s, tsp_newByteArrayInit(s, tsp_Format_BYTE, OBJECT_BYTES, fill));
    assert_true(tsp_prepareAndCommit(s));
}

static void commit_all(void) {
    tsp_Store s = testing_open("mem:store?sync=off");
    for (int fill = 1; fill <= COMMITS; fill++)
        commit_fill(s, (tsp_Byte)fill);
}

/* Its commits lie past the sealed length. */
static Buffer make_crashed_store(void) {
    tsp_closeStore(testing_create("mem:store"));
    testing_die_after(commit_all);
    return testing_read("store");
}

static int fill_of(const char *uri) {
    tsp_Store s = testing_open(uri);
    const tsp_Tagged root = tsp_getRoot(s);
    const int fill = root == tsp_NIL ? 0 : tsp_getByte(s, root, OBJECT_BYTES - 1);
    tsp_closeStore(s);
    return fill;
}

static void a_damaged_header_is_refused_and_can_be_salvaged(void **state) {
    Buffer image = make_crashed_store();
    (void)state;
    testing_patch("store", AT_SEALED + 1, "\xff", 1);
    testing_open_fails("mem:store", tsp_Failure_CORRUPT, "header is damaged");
    assert_int_equal(fill_of("mem:store?mode=salvage"), COMMITS);
    array_free(&image);
}

static void a_later_version_is_refused_even_for_salvage(void **state) {
    Buffer image = make_crashed_store();
    (void)state;
    bytes_put64(image.items + AT_VERSION, 2);
    bytes_put64(image.items + AT_CHECKSUM, checksum_of(image.items, AT_CHECKSUM, 0));
    testing_patch("store", 0, image.items, HEADER_BYTES);
    testing_open_fails("mem:store", tsp_Failure_UNSUPPORTED, "format version 2");
    testing_open_fails("mem:store?mode=salvage", tsp_Failure_UNSUPPORTED, "format version 2");
    array_free(&image);
}

static void a_log_cut_anywhere_opens_at_its_last_whole_commit(void **state) {
    Buffer image = make_crashed_store();
    int last = 0;
    (void)state;
    for (size_t size = bytes_get64(image.items + AT_SEALED); size <= image.count; size += 16) {
        testing_write("store", image.items, size);
        const int fill = fill_of("mem:store?mode=ro");
        assert_true(fill == last || (fill == last + 1 && size % SECTOR == 0));
        last = fill;
    }
    assert_int_equal(last, COMMITS);
    array_free(&image);
}

static void a_commit_is_refused_after_another_has_added_to_the_file(void **state) {
    tsp_Store s = testing_create("mem:store?sync=off");
    (void)state;
    commit_fill(s, 1);
    testing_patch("store", testing_size("store"), "a frame's start", 16);
    tsp_setFailureHandler(s, NULL);
    tsp_setRoot(s, tsp_NIL);
    assert_false(tsp_prepareAndCommit(s));
    assert_contains(tsp_lastError(s)->message, "something else has written to it");
    tsp_closeStore(s);
    assert_int_equal(fill_of("mem:store"), 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_damaged_header_is_refused_and_can_be_salvaged),
        SCRATCH_TEST(a_later_version_is_refused_even_for_salvage),
        SCRATCH_TEST(a_log_cut_anywhere_opens_at_its_last_whole_commit),
        SCRATCH_TEST(a_commit_is_refused_after_another_has_added_to_the_file)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
