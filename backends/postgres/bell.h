/* Telling those who wait that there has been a commit. */
#ifndef POSTGRES_BELL_H
#define POSTGRES_BELL_H

#include "backends/postgres/link.h"

extern const Watch bell_watch;

/* A step for a commit to run under the store's lock. Once that is stored, and others would be shown
 * it, ringing tells them if the step has found any waiting. */
Step bell_probe(const Link *link);
void bell_ring(Link *link, const Step *probe);

#endif
