/* cmocka, and scratch directories and files for the unit tests. */
#ifndef TESTS_TESTING_H
#define TESTS_TESTING_H

#include "support/array.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <tsp.h>

#include <cmocka.h>

/* A test that runs in a new, empty working directory. */
#define SCRATCH_TEST(test) cmocka_unit_test_setup_teardown(test, testing_enter, testing_leave)

int testing_enter(void **state);
int testing_leave(void **state);

Buffer testing_read(const char *path);
void testing_write(const char *path, const void *bytes, size_t size);
void testing_patch(const char *path, size_t offset, const void *bytes, size_t size);
uint64_t testing_size(const char *path);
bool testing_exists(const char *path);

/* The 32-bit little-endian word with this index in a file. */
uint32_t testing_word(const char *path, size_t index);

/* Any failure of these, or later on their handles, fails the test. */
tsp_Store testing_create(const char *uri);
tsp_Store testing_open(const char *uri);

/* Opening fails with this code, and a message that contains `cause`. */
void testing_open_fails(const char *uri, tsp_Failure code, const char *cause);

/* Starts counting a handle's warnings; and gives the count, if the last one contains `cause`. */
void testing_count_warnings(tsp_Store s);
unsigned testing_warnings(const char *cause);

/* Runs `body` in a child process that then dies without closing anything. */
void testing_die_after(void (*body)(void));

#define assert_contains(text, part)                                                                \
    (strstr(text, part) ? (void)0 : (print_error("\"%s\" lacks \"%s\"\n", text, part), fail()))

#endif
