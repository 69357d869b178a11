/* A graph that comes in numbered versions. Each differs from the others in many places and ways, so
 * that any mixture of two is noticed. */
#ifndef CONFORMANCE_LEDGER_H
#define CONFORMANCE_LEDGER_H

#include "conformance/graphs.h"

/* Versions from this one up carry some hundreds of kilobytes more. */
enum { FIRST_BULKY_VERSION = 40, LAST_BULKY_VERSION = 49 };

/* Turns whichever version the store has into this one, in one compound call; version 0 is an empty
 * store. Returns false if that fails. */
bool ledger_write(tsp_Store s, unsigned version);

/* Reads the whole graph and returns its version; or -1 if a call fails. Wrong values that come with
 * no failure fail the scenario. */
int ledger_read(tsp_Store s);

#endif
