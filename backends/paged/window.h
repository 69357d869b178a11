/* How many pages to read around one that is missing. It counts pages that exist, however far apart
 * their numbers are, and reads more at a time for as long as the program goes on to use them. */
#ifndef PAGED_WINDOW_H
#define PAGED_WINDOW_H

#include "backends/paged/page_cache.h"

/* The pages that were read last. */
typedef struct {
    uint64_t first, last;
    uint64_t found, bytes;
    uint64_t uses, used_last;
    uint64_t descents; /* misses in a row that were each below the window before */
} Window;

/* The first `most` pages from `from` and below `to`. */
typedef struct {
    uint64_t from, to;
    size_t most;
} Extent;

void window_check(const Window *window);

/* Empties the window. Going downwards it has to guess, so the extent may stop short of the page. */
Extent window_move(Window *window, const PageCache *cache, uint64_t missing);

/* In ascending order. */
void window_add(Window *window, const Page *page);

static inline void window_use(Window *window, uint64_t number) {
    window->uses +=
        number != window->used_last && number >= window->first && number <= window->last;
    window->used_last = number;
}

#endif
