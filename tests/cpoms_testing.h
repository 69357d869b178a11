/* What the unit tests of the CPOMS share. */
#ifndef TESTS_CPOMS_TESTING_H
#define TESTS_CPOMS_TESTING_H

#include "support/bytes.h"
#include "support/checksum.h"
#include "tests/testing.h"

#include <dirent.h>
#include <sys/stat.h>
#include <tsp/cpoms.h>
#include <unistd.h>

#define READ tsp_DatabaseMode_READ
#define WRITE tsp_DatabaseMode_WRITE

#define assert_refused(s, failure, cause, call)                                                    \
    do {                                                                                           \
        const tsp_FailureHandler handler = tsp_getFailureHandler(s);                               \
        tsp_setFailureHandler(s, NULL);                                                            \
        call;                                                                                      \
        assert_non_null(tsp_lastError(s));                                                         \
        assert_contains(tsp_lastError(s)->message, cause);                                         \
        assert_int_equal(tsp_lastError(s)->code, tsp_Failure_##failure);                           \
        tsp_clearError(s);                                                                         \
        tsp_setFailureHandler(s, handler);                                                         \
    } while (0)

static inline tsp_OID box(tsp_Store s, tsp_Tagged content) {
    return tsp_newArrayInit(s, tsp_Format_TAGGED, 1, content);
}

static inline tsp_Tagged inside(tsp_Store s, tsp_OID oid) {
    return tsp_getWord(s, oid, 0);
}

typedef struct {
    char text[64];
} Path;

static inline Path path_in(const char *directory, const char *name) {
    Path path;
    snprintf(path.text, sizeof path.text, "%.30s/%.30s", directory, name);
    return path;
}

/* As cp does: a file that is there keeps its inode. */
static inline int copy_file(const char *from, const char *to) {
    Buffer bytes = testing_read(from);
    testing_write(to, bytes.items ? bytes.items : (const uint8_t *)"", bytes.count);
    array_free(&bytes);
    return 0;
}

/* `action` is copy_file, link, rename or the like. */
static inline void for_each_file(const char *from, const char *to,
                                 int (*action)(const char *, const char *)) {
    DIR *stream = opendir(from);
    mkdir(to, 0777);
    for (const struct dirent *entry; stream && (entry = readdir(stream)) != NULL;)
        if (entry->d_name[0] != '.')
            assert_int_equal(
                action(path_in(from, entry->d_name).text, path_in(to, entry->d_name).text), 0);
    assert_true(stream && closedir(stream) == 0);
}

static inline int remove_first(const char *path, const char *unused) {
    (void)unused;
    return unlink(path);
}

static inline void remove_folder(const char *folder) {
    for_each_file(folder, folder, remove_first);
    assert_int_equal(rmdir(folder), 0);
}

static inline void copy_folder(const char *from, const char *to) {
    if (testing_exists(to))
        remove_folder(to);
    for_each_file(from, to, copy_file);
}

enum { ROOT = 2, LINKED, PARTS, PARTS_OFFSET, FREE_LIST, INDEX_SIZE, DATA_SIZE }; /* figure 6.1 */

/* Changes a word of the first database's root object, and keeps its checksum right. */
static inline void forge_root(size_t word, uint32_t value) {
    Buffer data = testing_read("s/DATA00000");
    bytes_put32(data.items + sizeof value * word, value);
    bytes_put32(data.items, (uint32_t)checksum_of(data.items + 4, 32, 0) << 8 | 'R');
    testing_patch("s/DATA00000", 0, data.items, 36);
    array_free(&data);
}

/* As a recovery by release 1.0.0 does. */
static inline void remove_seal(const char *data) {
    assert_int_equal(truncate(data, testing_word(data, DATA_SIZE)), 0);
}

/* A table of rows, each of which holds the version that last wrote it. */
static inline tsp_OID table_new(tsp_Store s, tsp_Word rows, tsp_Word row_words) {
    const tsp_OID table = tsp_newArray(s, tsp_Format_TAGGED, rows);
    for (tsp_Word i = 0; i < rows; i++)
        tsp_setWord(s, table, i, tsp_newArray(s, tsp_Format_WORD, row_words));
    return table;
}

static inline void table_write(tsp_Store s, tsp_OID table, tsp_Word version) {
    for (tsp_Word i = 0; i < tsp_nSlots(s, table); i++)
        tsp_setWord(s, tsp_getWord(s, table, i), 0, version);
}

enum { UNREADABLE = -1 };

/* Rows that differ, with no error, fail the test. */
static inline int table_version(tsp_Store s, tsp_OID table) {
    const tsp_Word version = tsp_getWord(s, tsp_getWord(s, table, 0), 0);
    bool is_mixed = false;
    for (tsp_Word i = 1; i < tsp_nSlots(s, table); i++)
        is_mixed |= tsp_getWord(s, tsp_getWord(s, table, i), 0) != version && !tsp_lastError(s);
    assert_false(is_mixed);
    return tsp_lastError(s) ? UNREADABLE : (int)version;
}

static inline void commit_version(tsp_Store s, tsp_Word version) {
    table_write(s, tsp_getRoot(s), version);
    assert_true(tsp_prepareAndCommit(s));
}

/* The store "s", whose root is a table at version 1. */
static inline tsp_Store store_with_table(tsp_Word rows, tsp_Word row_words) {
    tsp_Store s = testing_create("cpoms:s?sync=off");
    tsp_setRoot(s, table_new(s, rows, row_words));
    commit_version(s, 1);
    return s;
}

/* The version of a store that must be sound. */
static inline int version_of(const char *uri) {
    tsp_Store s = testing_open(uri);
    const int version = table_version(s, tsp_getRoot(s));
    assert_int_equal(tsp_check(s, NULL), 0);
    tsp_closeStore(s);
    return version;
}

#endif
