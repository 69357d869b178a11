/* The objects of the log's entries that are not yet folded into the pages. */
#ifndef PAGED_TAIL_H
#define PAGED_TAIL_H

#include "backends/paged/format.h"
#include "support/map.h"

/* One entry's objects. */
typedef struct {
    uint64_t sequence;
    size_t size;
    uint8_t bytes[];
} Addition;

/* Zeroed, it is empty. The maps are made again whenever they are stale. */
typedef struct {
    ARRAY_OF(Addition *) additions;
    uint64_t bytes;
    Map newest; /* from an object's number to its last appearance */
    Map pages;  /* from a page's number to a bit for each of its objects that appears */
    bool is_stale;
} Tail;

void tail_check(const Tail *tail);
void tail_free(Tail *tail);

/* These fail only for want of memory. The objects must have been verified. */
bool tail_add(Tail *tail, uint64_t sequence, const uint8_t *objects, size_t size);
bool tail_copy(Tail *empty, const Tail *tail, uint64_t after);

/* Appends, in order, the numbers of its pages from `from` and below `to`. */
bool tail_list_pages(Tail *tail, uint64_t from, uint64_t to, Words *numbers);

/* Brings a page up to date. Returns it, or a new one in its place; or frees it and returns NULL. */
Page *tail_apply(Tail *tail, Page *page);

/* Keeps only the entries after `from` and up to `to`. */
void tail_keep(Tail *tail, uint64_t from, uint64_t to);

#endif
