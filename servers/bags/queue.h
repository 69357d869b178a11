/* Giving work to a directory's I/O worker. */
#ifndef BAGD_QUEUE_H
#define BAGD_QUEUE_H

#include "servers/bags/state.h"

/* Has the bag's worker see to it soon. */
void queue_bag(Bag *bag);

/* Wakes the worker, and releases the directory's mutex. */
void queue_signal_and_unlock(Directory *directory);

#endif
