#include "tests/testing.h"

#include "support/bytes.h"
#include "tools/common/scratch.h"

#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static Scratch scratch;

int testing_enter(void **state) {
    tsp_Error error;
    (void)state;
    return scratch_open(&scratch, "mem:", &error) ? chdir(scratch.directory) : -1;
}

int testing_leave(void **state) {
    (void)state;
    scratch_close(&scratch);
    return chdir("/");
}

uint64_t testing_size(const char *path) {
    struct stat status;
    assert_return_code(stat(path, &status), 0);
    return (uint64_t)status.st_size;
}

bool testing_exists(const char *path) {
    return access(path, F_OK) == 0;
}

Buffer testing_read(const char *path) {
    Buffer bytes = {0};
    FILE *file = fopen(path, "rb");
    assert_true(file && buffer_extend(&bytes, testing_size(path)));
    assert_int_equal(fread(bytes.items, 1, bytes.count, file), bytes.count);
    fclose(file);
    return bytes;
}

static void write_at(const char *path, const char *mode, size_t offset, const void *bytes,
                     size_t size) {
    FILE *file = fopen(path, mode);
    assert_true(file && fseek(file, (long)offset, SEEK_SET) == 0);
    assert_int_equal(fwrite(bytes, 1, size, file), size);
    assert_int_equal(fclose(file), 0);
}

void testing_write(const char *path, const void *bytes, size_t size) {
    write_at(path, "wb", 0, bytes, size);
}

void testing_patch(const char *path, size_t offset, const void *bytes, size_t size) {
    write_at(path, "r+b", offset, bytes, size);
}

uint32_t testing_word(const char *path, size_t index) {
    Buffer bytes = testing_read(path);
    assert_true(4 * index + 4 <= bytes.count);
    const uint32_t word = bytes_get32(bytes.items + 4 * index);
    array_free(&bytes);
    return word;
}

static void fail_test(tsp_Store s, tsp_Failure failure) {
    fail_msg("%s: %s", tsp_failureName(failure), tsp_lastError(s)->message);
}

static tsp_Store adopt(tsp_Store s, const tsp_Error *error) {
    if (!s)
        fail_msg("%s", error->message);
    tsp_setFailureHandler(s, fail_test);
    return s;
}

tsp_Store testing_create(const char *uri) {
    tsp_Error error;
    return adopt(tsp_createStore(uri, tsp_NIL, &error), &error);
}

tsp_Store testing_open(const char *uri) {
    tsp_Error error;
    return adopt(tsp_openStore(uri, &error), &error);
}

void testing_open_fails(const char *uri, tsp_Failure code, const char *cause) {
    tsp_Error error;
    assert_null(tsp_openStore(uri, &error));
    assert_contains(error.message, cause);
    assert_string_equal(tsp_failureName(error.code), tsp_failureName(code));
}

static unsigned warnings;
static tsp_Error last_warning;

static void count_warning(tsp_Store s, const tsp_Error *warning) {
    (void)s;
    warnings++;
    last_warning = *warning;
}

void testing_count_warnings(tsp_Store s) {
    warnings = 0;
    tsp_setWarningHandler(s, count_warning);
}

unsigned testing_warnings(const char *cause) {
    return strstr(last_warning.message, cause) ? warnings : 0;
}

void testing_die_after(void (*body)(void)) {
    int status;
    fflush(NULL);
    const pid_t child = fork();
    if (child == 0) {
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        body();
        raise(SIGKILL);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}
