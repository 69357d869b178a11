/* A graph in which each commit has a number and changes just a few objects, all in place. So a
 * commit that is lost, or laid over the wrong one, shows in the sum of everything. */
#ifndef CONFORMANCE_TALLY_H
#define CONFORMANCE_TALLY_H

#include "conformance/graphs.h"

typedef struct {
    uint64_t number; /* 0 for an empty store */
    uint64_t sum;
} Tally;

/* Makes the changes of a commit with this number, in one compound call. False if that fails. */
bool tally_change(tsp_Store s, uint64_t number, uint64_t *random);

/* Reads it all, calling `between`, unless that is NULL, now and then. False if a call fails. */
bool tally_read(tsp_Store s, Tally *tally, void (*between)(void));

#endif
