/* Reading a range of a store's keys in order, from however many bags. */
#ifndef BAGS_RANGES_H
#define BAGS_RANGES_H

#include "backends/bags/link.h"

/* As Remote's `read_range`, within one space. */
bool ranges_read(Link *link, const Layout *layout, uint64_t from, uint64_t to, size_t most,
                 Taker *taker, tsp_Error *error);

#endif
