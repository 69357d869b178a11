/* The file tree, against the file system of the machine. */
#include "support/random.h"
#include "tests/testing.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <tsp/files.h>
#include <tsp/value.h>
#include <unistd.h>

enum { STEPS = 20000, SPAN = 200000, PATH_BYTES = 256 };

static tsp_Store s;
static tsp_OID tree;
static uint64_t seed = 1;
static char ours[2 * SPAN], theirs[2 * SPAN];

typedef struct {
    char path[PATH_BYTES], name[2];
    tsp_FileId directory, file; /* the file is 0 if there is none */
} Place;

/* A name in a directory that exists. */
static Place random_place(void) {
    for (Place p = {"top", "", tsp_TOP_DIRECTORY, 0};; p.directory = p.file) {
        tsp_FileInfo info;
        const size_t length = strlen(p.path);
        p.name[0] = (char)('a' + random_below(&seed, 3));
        snprintf(p.path + length, sizeof p.path - length, "/%s", p.name);
        if (tsp_findFile(s, tree, tsp_TOP_DIRECTORY, p.path + strlen("top"), &p.file) != 0)
            p.file = 0;
        if (tsp_getFileInfo(s, tree, p.file, &info) != 0 || info.type != tsp_File_DIRECTORY ||
            length > 8 || random_below(&seed, 3) == 0)
            return p;
    }
}

/* POSIX lets some refusals have either of two errors, when both apply. */
static void agree(int result, int64_t native) {
    const int error = native < 0 ? errno : 0;
    assert_int_equal(result == EISDIR && error == ENOTEMPTY ? error : result, error);
}

static void write_both(const Place *p) {
    const uint64_t offset = random_below(&seed, SPAN),
                   size = random_below(&seed, SPAN) >> random_below(&seed, 16);
    const int file = open(p->path, O_WRONLY);
    memset(ours, (int)random_below(&seed, 256), size);
    agree(tsp_writeFile(s, tree, p->file, offset, ours, size),
          file < 0 ? -1 : pwrite(file, ours, size, (off_t)offset));
    if (file >= 0)
        close(file);
}

static void take_a_step(void) {
    const Place p = random_place(), q = random_place();
    const uint64_t choice = random_below(&seed, 8), size = random_below(&seed, SPAN);
    tsp_FileInfo info = {.type = choice == 0 ? tsp_File_DIRECTORY : tsp_File_REGULAR};
    if (choice < 2)
        agree(tsp_makeFile(s, tree, p.directory, p.name, &info),
              choice == 0 ? mkdir(p.path, 0700) : mknod(p.path, S_IFREG | 0600, 0));
    else if (choice == 2)
        agree(tsp_removeFile(s, tree, p.directory, p.name), remove(p.path));
    else if (choice == 3)
        agree(tsp_renameFile(s, tree, p.directory, p.name, q.directory, q.name),
              rename(p.path, q.path));
    else if (choice == 4 && p.file && !q.file)
        agree(tsp_linkFile(s, tree, q.directory, q.name, p.file), link(p.path, q.path));
    else if (choice == 5 && p.file)
        agree(tsp_truncateFile(s, tree, p.file, size), truncate(p.path, (off_t)size));
    else if (p.file)
        write_both(&p);
}

static void compare(const char *path, tsp_FileId id) { /* NOLINT(misc-no-recursion) */
    tsp_FileInfo info;
    struct stat status = {0};
    assert_true(tsp_getFileInfo(s, tree, id, &info) == 0 && stat(path, &status) == 0);
    assert_int_equal(info.type == tsp_File_DIRECTORY, S_ISDIR(status.st_mode));
    if (info.type == tsp_File_REGULAR) {
        tsp_Word size = sizeof ours;
        const int file = open(path, O_RDONLY);
        assert_true(info.links == status.st_nlink && info.used <= info.size);
        assert_int_equal(tsp_readFile(s, tree, id, 0, ours, &size), 0);
        assert_true(read(file, theirs, sizeof theirs) == (ssize_t)size && size == info.size);
        assert_true(memcmp(ours, theirs, size) == 0 && close(file) == 0);
        return;
    }
    DIR *listing = opendir(path);
    int count = -2;
    while (readdir(listing))
        count++;
    closedir(listing);
    for (tsp_DirectoryEntry entry = {0}; tsp_nextEntry(s, tree, id, &entry) == 0; count--) {
        char *inner;
        assert_true(asprintf(&inner, "%s/%s", path, entry.name) > 0);
        compare(inner, entry.file);
        free(inner);
    }
    assert_int_equal(count, 0);
}

static void random_calls_do_what_the_system_does(void **state) {
    (void)state;
    s = testing_create("mem:");
    tree = tsp_fileTree(s, NULL, tsp_TRUE);
    assert_int_equal(mkdir("top", 0700), 0);
    for (int step = 1; step <= STEPS; step++) {
        take_a_step();
        if (step % 200 == 0) {
            tsp_prepareAndCommit(s);
            tsp_gc(s);
            compare("top", tsp_TOP_DIRECTORY);
        }
    }
    tsp_closeStore(s);
}

static void other_data_is_left_alone(void **state) {
    (void)state;
    s = testing_create("mem:");
    tsp_setFailureHandler(s, NULL);
    assert_true(!tsp_fileTree(s, NULL, tsp_FALSE) && !tsp_lastError(s) && !tsp_getRoot(s));
    tsp_setRoot(s, tsp_newList(s));
    assert_false(tsp_fileTree(s, NULL, tsp_TRUE));
    assert_contains(tsp_lastError(s)->message, "must be a map");
    tsp_clearError(s);
    tsp_setRoot(s, tsp_newMap(s));
    tsp_mapPut(s, tsp_getRoot(s), tsp_stringKey("files"), tsp_newList(s));
    assert_false(tsp_fileTree(s, NULL, tsp_TRUE));
    assert_contains(tsp_lastError(s)->message, "something other than a file tree");
    tsp_clearError(s);
    tree = tsp_fileTree(s, "mine", tsp_TRUE);
    assert_int_equal(tsp_mapCount(s, tsp_getRoot(s)), 2);
    tsp_FileInfo link = {.type = tsp_File_SYMLINK};
    assert_int_equal(tsp_makeFile(s, tree, tsp_TOP_DIRECTORY, "link", &link), 0);
    assert_int_equal(tsp_writeFile(s, tree, link.id, tsp_MAX_TARGET_BYTES, "x", 1), ENAMETOOLONG);
    tsp_listSet(s, tree, 1, tsp_newInteger(s, 2));
    assert_false(tsp_fileTree(s, "mine", tsp_TRUE));
    assert_int_equal(tsp_lastError(s)->code, tsp_Failure_UNSUPPORTED);
    tsp_closeStore(s);
}

int main(void) {
    const struct CMUnitTest tests[] = {SCRATCH_TEST(random_calls_do_what_the_system_does),
                                       SCRATCH_TEST(other_data_is_left_alone)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
