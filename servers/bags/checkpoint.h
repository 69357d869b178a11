/* Checkpoints, which bound the log. One runs whenever the log starts a new segment. */
#ifndef BAGD_CHECKPOINT_H
#define BAGD_CHECKPOINT_H

#include "servers/bags/state.h"

/* The log's `notify`. */
void checkpoint_notify(void *server);

/* The body of a thread, which ends once the server is stopping. It also stops the server if the log
 * breaks. */
void *checkpoint_work(void *server);

/* Returns whether it was completed. */
bool checkpoint_run(Server *server);

/* For a full disk: gives back the room that the log takes. The caller holds no mutex. */
void checkpoint_reclaim(Server *server);

#endif
