/* What the scenarios on followers share. */
#ifndef CONFORMANCE_REPLICAS_H
#define CONFORMANCE_REPLICAS_H

#include "conformance/graphs.h"

#include <tsp/follow.h>

/* Any failure fails the scenario. */
tsp_Follower follower_new(const char *from, const char *to);
void follower_catch_up(tsp_Follower f);

/* All that a new reader finds in the store, with what its layers keep. It must be sound. */
Tape tape_of_store(Trial *t, const char *uri);

void check_same_store(Trial *t, const char *uri, const char *other_uri);

#endif
