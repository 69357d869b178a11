/* The log of a store of the second layout. */
#ifndef POSTGRES_ENTRIES_H
#define POSTGRES_ENTRIES_H

#include "backends/paged/log.h"

extern const Log entries_log;

#endif
