/* Runs some work again and again, with a fault at each of its file system calls in turn. */
#ifndef CONFORMANCE_SUPERVISOR_H
#define CONFORMANCE_SUPERVISOR_H

#include "conformance/faults/actor.h"

typedef void Work(Actor *actor);

typedef struct {
    Work *setup;  /* meets no faults, and its result is durable; may be NULL */
    Work *victim; /* if not NULL, is stopped at a sample of its calls; `work` then has to recover */
    Work *work;

    /* Checks what is at `uri` afterwards; by default actor_verify. */
    void (*verify)(Trial *t, const char *uri, const char *reader_uri, uint64_t possible,
                   const char *directory);
    const char *layer; /* that the store needs; may be NULL */
} Plot;

typedef enum { KILLS, ERRORS, POWER_CUTS } FaultFamily;

/* Unless the run is a full one, it takes a seeded sample of the calls. */
void supervisor_explore(Trial *t, const Plot *plot, FaultFamily family);

#endif
