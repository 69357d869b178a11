/* What each process does: a seeded program that opens, reads, commits, collects, compacts,
 * follows, replaces, deletes and closes one store, and reports all that it sees and tries. */
#ifndef CONFORMANCE_WORKER_H
#define CONFORMANCE_WORKER_H

#include "conformance/processes/history.h"

typedef struct {
    const char *writer_uri, *reader_uri;
    const char *replica_uri, *replica_reader_uri;
    const char *directory; /* that holds the store and nothing else */
    int socket;            /* takes each Event and Call, and answers with an Order */
    uint64_t seed;
    uint64_t first_number; /* of its commits */
    bool has_views;        /* see views.h */
} Assignment;

enum { MOST_COMMITS_OF_A_WORKER = 100 };

/* For trial_spawn, with the Assignment as the trial's data. Unless it has been given an error
 * itself, a worker may meet no failure but a lock. */
void worker_run(Trial *t);

/* Likewise, for when all others have gone: the store must open, be sound and take a commit. It is
 * then deleted, and must leave no file. */
void worker_conclude(Trial *t);

#endif
