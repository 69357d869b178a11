/* Invariants that run. They are on in the tests (the CMake option TSP_CHECKS), and otherwise are
 * compiled but never evaluated. They catch our own mistakes: bad data is an error instead. */
#ifndef SUPPORT_INVARIANT_H
#define SUPPORT_INVARIANT_H

#ifdef TSP_CHECKS
enum { INVARIANTS_RUN = 1 };
#else
enum { INVARIANTS_RUN = 0 };
#endif

#define INVARIANT(condition)                                                                       \
    (!INVARIANTS_RUN || (condition) ? (void)0 : invariant_broken(__FILE__, __LINE__, #condition))

/* Calls a structure's check function, which by convention is `module_check`. */
#define RUN_CHECK(call) (INVARIANTS_RUN ? (call) : (void)0)

/* Prints where, and aborts. */
_Noreturn void invariant_broken(const char *file, int line, const char *condition);

#endif
