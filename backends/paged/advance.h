/* Moving a line to the newest version. */
#ifndef PAGED_ADVANCE_H
#define PAGED_ADVANCE_H

#include "backends/paged/line.h"

/* Pages to read in the same round trip. */
enum { MOST_PREFETCHED_PAGES = 16 };

typedef struct {
    uint64_t pages[MOST_PREFETCHED_PAGES];
    size_t count;
} Prefetch;

/* Begins a transaction there. After a failure the line is at the last version that the listener
 * heard of. */
bool advance_line(Line *line, Reach reach, const Prefetch *prefetch, Listener *listener,
                  tsp_Error *error);

#endif
