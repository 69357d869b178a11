/* Waiting for a store's head to change. */
#ifndef BAGS_WAITING_H
#define BAGS_WAITING_H

#include "backends/paged/remote.h"

extern const Waiting bags_waiting;

#endif
