/* What a scenario works with: scratch stores, checks, and child processes. */
#ifndef CONFORMANCE_TRIAL_H
#define CONFORMANCE_TRIAL_H

#include "conformance/scenario.h"
#include "support/array.h"
#include "support/random.h"
#include "tools/common/scratch.h"

#include <string.h>
#include <sys/types.h>

#define SCENARIO(function, needs)                                                                  \
    { #function, function, needs, 0 }
#define SCENARIO_UNLESS(function, needs, shuns)                                                    \
    { #function, function, needs, shuns }
#define END_OF_SCENARIOS                                                                           \
    { NULL, NULL, 0, 0 }

enum {
    ANY = 0,
    DURABLE = tsp_Capability_DURABLE,
    FILES = tsp_Capability_FILES,
    SNAPSHOTS = tsp_Capability_SNAPSHOTS,
    MANY_WRITERS = tsp_Capability_MANY_WRITERS,
    DRAFTS = tsp_Capability_DRAFTS,
    TWO_PHASE = tsp_Capability_TWO_PHASE
};

struct Trial {
    tsp_Store s; /* at first the new, empty scratch store called "store" */
    const Setting *setting;
    const Scenario *scenario;
    Scratch scratch;
    uint64_t random;
    Verdict *verdict;  /* shared with child processes */
    char context[256]; /* put before any failure's message */
    void *data;        /* the scenario's own, for its callbacks and children */
    ARRAY_OF(char *) uris;
};

/* Records the failure, and ends the process. */
_Noreturn void trial_fail(const char *file, int line, const char *format, ...) TSP_PRINTF(3, 4);
/* Records that the scenario cannot run here, and ends the process. */
_Noreturn void trial_skip(const char *reason);
void trial_check_equal(const char *file, int line, const char *text, uint64_t actual,
                       uint64_t expected);
void trial_check_failure(const char *file, int line, tsp_Store s, tsp_Failure expected,
                         const char *cause);
void trial_check_error(const char *file, int line, bool succeeded, const tsp_Error *error,
                       tsp_Failure expected);
void trial_set_context(Trial *t, const char *format, ...) TSP_PRINTF(2, 3);

#define FAIL(...) trial_fail(__FILE_NAME__, __LINE__, __VA_ARGS__)
#define CHECK(condition) ((condition) ? (void)0 : FAIL("not true: %s", #condition))
#define CHECK_EQUAL(actual, expected)                                                              \
    trial_check_equal(__FILE_NAME__, __LINE__, #actual, (uint64_t)(actual), (uint64_t)(expected))

/* The expression fails on the handle with this code, and a message that contains `cause`. */
#define CHECK_FAILS_SAYING(s, code, cause, expression)                                             \
    (tsp_setFailureHandler(s, NULL), (void)(expression),                                           \
     trial_check_failure(__FILE_NAME__, __LINE__, s, tsp_Failure_##code, cause))
#define CHECK_FAILS(s, code, expression) CHECK_FAILS_SAYING(s, code, "", expression)

/* The call, which was given `&error`, fails with this code. */
#define CHECK_ERROR(error, code, call)                                                             \
    trial_check_error(__FILE_NAME__, __LINE__, (call) != 0, &(error), tsp_Failure_##code)

static inline bool trial_has(const Trial *t, tsp_Word capability) {
    return t->scratch.capabilities & capability;
}

/* The result lives as long as the scenario. */
const char *trial_uri(Trial *t, const char *name, const char *options);

/* Any failure of these, or later on their handles, fails the scenario. A handle's client data is
 * the trial. */
tsp_Store trial_create(Trial *t, const char *uri);
tsp_Store trial_open(Trial *t, const char *uri);
tsp_Store trial_adopt(Trial *t, tsp_Store s);

/* Closes t->s. */
void trial_close(Trial *t);

/* Closes t->s and opens it again; a volatile store is rolled back instead. */
tsp_Store trial_reopen(Trial *t, const char *options);

/* Replaces t->s with a new, empty store that has these options. */
tsp_Store trial_recreate(Trial *t, const char *options);

/* The option that gives a store this built-in layer, and the other if the suite runs through it. */
const char *trial_layer_option(const Trial *t, const char *layer);

/* Deletes the scratch stores, and frees what the trial holds. */
void trial_release(Trial *t);

/* Runs `body` in a child process, which a signal ends after `seconds`. */
pid_t trial_spawn(Trial *t, void (*body)(Trial *t), unsigned seconds);

typedef struct {
    int status, signal;
    char description[64];
} Ending;

Ending trial_wait(pid_t child);

/* Waits for the child, and fails unless it succeeded. */
void trial_join(pid_t child);

/* Ends a child process at once, keeping any coverage counts. */
_Noreturn void trial_exit(int status);

#endif
