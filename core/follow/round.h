/* One round of a follower: bringing the replica to the source's snapshot. */
#ifndef CORE_FOLLOW_ROUND_H
#define CORE_FOLLOW_ROUND_H

#include "core/follow/replica.h"
#include "core/follow/source.h"

#include <tsp/follow.h>

/* What lasts from round to round. */
typedef struct {
    tsp_FollowerProgress progress;
    void *context;
    uint64_t updates, written, compared;
} Account;

/* Fails with EXISTS if the source is not the store that the replica was made from. */
bool round_run(Source *source, Replica *replica, Account *account, tsp_Error *error);

#endif
