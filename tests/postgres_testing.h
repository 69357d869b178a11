/* For the tests of PostgreSQL that go round trip by round trip. They share one store at a time,
 * whose root has some cells, a large array and a spare slot. */
#ifndef TESTS_POSTGRES_TESTING_H
#define TESTS_POSTGRES_TESTING_H

#include "tests/testing.h"

enum { ROOT_CELLS, ROOT_LARGE, ROOT_SPARE, ROOT_SLOTS };
enum { CELLS = 5000, LARGE_WORDS = 40000, CHUNK_WORDS = 8192, COMMITS_PER_FOLD = 256 };

#define POSTGRES_TEST(test) cmocka_unit_test_teardown(test, postgres_leave)

/* Takes the server's URI, which already has some option. Returns the number of failures. */
int postgres_run(const char *server, const struct CMUnitTest *tests, size_t count);

/* Whether the long runs are wanted. */
bool postgres_is_full(void);

/* Closes what postgres_open has opened, and deletes the store. */
int postgres_leave(void **state);

/* The store's URI with more options, such as "&mode=ro". It is valid until the next call. */
const char *postgres_uri(const char *options);

/* These handles leave their errors pending. Creating first does as postgres_leave. */
tsp_Store postgres_create(const char *options);
tsp_Store postgres_open(const char *options);
void postgres_close(tsp_Store s);

/* Runs SQL on a connection of its own. Returns the first value as a number, or 0 for none. */
int64_t postgres_ask(const char *sql);

/* Whether a small commit would have to wait. */
bool postgres_is_locked(void);

/* Waits until the server has ended the sessions of all handles that are closed or dead. */
void postgres_await_the_dead(void);

/* Starts counting round trips, and calls `hook`, if any, after each. The hook's own do not count.
 * Returns how many there have been since the last call. */
unsigned postgres_watch(void (*hook)(unsigned trip));

/* Makes the hook's round trip the last on that connection. */
void postgres_cut(void);

tsp_OID postgres_part(tsp_Store s, tsp_Word slot);
tsp_Word postgres_count(tsp_Store s, tsp_Word cell);
void postgres_add_one(tsp_Store s, tsp_Word cell);

/* Of all that the root reaches. It is meaningless if an error is left pending. */
uint64_t postgres_digest(tsp_Store s);

#define assert_ends(s, expected)                                                                   \
    (assert_string_equal(tsp_lastError(s) && tsp_lastError(s)->code != (expected)                  \
                             ? tsp_lastError(s)->message                                           \
                             : tsp_failureName(tsp_lastError(s) ? (expected) : tsp_Failure_NONE),  \
                         tsp_failureName(expected)),                                               \
     tsp_clearError(s))

#define assert_commits(s) (tsp_prepareAndCommit(s), assert_ends(s, tsp_Failure_NONE))

#endif
