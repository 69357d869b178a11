/* A bag's hole table in memory: first fit and coalescing, each in logarithmic time. */
#ifndef BAGD_HOLES_H
#define BAGD_HOLES_H

#include "support/map.h"

/* In pages of the data file. An entry with no pages is not defined. */
typedef struct {
    uint64_t start, pages;
} Hole;

typedef struct {
    ARRAY_OF(Hole) table;
    uint64_t *largest; /* a binary tree over the table, with the root at 1 */
    size_t leaves;
    Map by_start, by_end; /* to the entry's index + 1 */
    Words undefined;
    Words changed; /* entries that the caller has yet to write */
} Holes;

/* These return false if there is no memory, and the table is then only fit to be freed. */
bool holes_load(Holes *holes, Hole next_entry);
bool holes_give(Holes *holes, Hole space);

/* Leaves `*start` alone if no hole is large enough. */
bool holes_take(Holes *holes, uint64_t pages, uint64_t *start);

/* Where an item that has this space could go that is lower: the largest hole, or the one just
 * before it. Returns its own start if there is no such place. */
uint64_t holes_find_lower(const Holes *holes, Hole space);

/* Takes pages from the hole that starts there. */
bool holes_take_at(Holes *holes, Hole space);

/* The hole that starts, or ends, at a page; or one with no pages. */
Hole holes_starting_at(const Holes *holes, uint64_t page);
Hole holes_ending_at(const Holes *holes, uint64_t page);
void holes_free(Holes *holes);

#endif
