/* For the tests that call a paged backend's table as the library would. They share one store at a
 * time, whose root is an array of cells, and a handle of the library's that writes it. */
#ifndef TESTS_PAGED_TESTING_H
#define TESTS_PAGED_TESTING_H

#include "core/address.h"
#include "tests/testing.h"

enum { CELL_COUNT = 100 };

/* A backend's state, and what it has told since `probe_clear`. */
typedef struct {
    tsp_View view;
    Address address;
    const tsp_Backend *backend;
    void *state;
    Words forgotten, made;
    bool has_forgotten_all;
} Probe;

extern tsp_Store writer;
extern tsp_OID cells[CELL_COUNT];
extern tsp_Error failure;

#define PAGED_TEST(test) cmocka_unit_test_setup_teardown(test, paged_enter, paged_leave)
#define assert_succeeds(call)                                                                      \
    assert_string_equal((call) ? "" : failure.message[0] ? failure.message : #call, "")

/* The store's URI, which has some option. Set it first. */
extern const char *paged_server;

/* The first makes the store. The second closes the writer and all probes, and deletes it. */
int paged_enter(void **state);
int paged_leave(void **state);
void paged_close_all(void);

/* The store's URI with more options, such as "&mode=ro". It is valid until the next call. */
const char *paged_uri(const char *options);

/* It has been refreshed, and cleared. */
Probe *probe_open(const char *options);
void probe_clear(Probe *probe);
void probe_refresh(Probe *probe);
bool probe_wait(Probe *probe, tsp_Word timeout_ms);

/* Whether there is such an object; and the first word of one that is there. */
bool probe_has(Probe *probe, tsp_OID oid);
tsp_Word probe_read(Probe *probe, tsp_OID oid);

/* A commit that sets a cell's one slot: of the probe's, which has read nothing; and the writer's.
 */
void probe_set(Probe *probe, size_t cell, tsp_Tagged value);
void writer_set(size_t cell, tsp_Tagged value);

#endif
