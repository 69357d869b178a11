/* The pages that a link keeps having to read under the store's lock, because other writers keep
 * changing them. Each round trip there holds up every writer, so they come along with the lock.
 *
 * A page warms as it is wanted, and cools with each lock. One that is wanted once is never hot. */
#ifndef BAGS_HOT_H
#define BAGS_HOT_H

#include "backends/paged/remote.h"

enum { HOT_PAGES = 16 };

typedef struct {
    struct {
        uint64_t key;
        unsigned warmth;
    } pages[HOT_PAGES];
    bool is_locked;
    Item held[HOT_PAGES]; /* copies, as the present transaction sees them */
    size_t held_count;
} Hot;

/* Call as a locking transaction begins. Gives the keys to read with it, and returns how many. */
size_t hot_begin(Hot *hot, uint64_t keys[HOT_PAGES]);

/* Keeps a copy of one of those, if there is memory, until the transaction ends. */
void hot_hold(Hot *hot, const Item *page);
void hot_end(Hot *hot);

/* Notes that a page is wanted, and returns it if it is held. */
const Item *hot_find(Hot *hot, uint64_t key);

#endif
