/* Waiting for a store's head to change. */
#ifndef BAGS_WATCH_H
#define BAGS_WATCH_H

#include "backends/paged/remote.h"

extern const Watch watch_of_bags;

#endif
