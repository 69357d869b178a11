/* A link to one store on the bag server, and its round trips. */
#ifndef BAGS_LINK_H
#define BAGS_LINK_H

#include "backends/bags/client.h"
#include "backends/bags/hot.h"
#include "backends/bags/layout.h"

/* A store's item in the catalog. */
typedef struct {
    int64_t item; /* -1 for no store */
    uint64_t id;  /* random, since the numbers of items and bags come back */
    int64_t first_bag;
    uint64_t stripes;
    int64_t other_bags[SPACES - 1]; /* with no stripes */
} Listing;

typedef struct {
    tsp_Bags b;
    const tsp_Address *address;
    const char *name;
    Listing store, replaced;
    Layout layout; /* of `store` */
    bool is_draft, in_transaction;
    bool has_handles;     /* its transaction began by opening the bags of `layout` */
    bool has_shrunk;      /* and its own snapshot may keep the files from following */
    uint64_t numbers_end; /* after the last that it has reserved */
    size_t awaited;       /* replies */
    Hot hot;
} Link;

/* Gives a failed call's code as the backend's. Returns whether it succeeded. */
bool link_check(Link *link, int64_t status, tsp_Error *error);

/* Queues a request whose reply the caller reads. If it is on one of the store's bags, it goes
 * through that one's handle. */
void link_send(Link *link, Request request);

/* Requests of one round trip. Each but the first is left out if one before it fails. Finishing
 * returns the first failure, or the last reply. */
void link_queue(Link *link, Request request);
Reply link_finish(Link *link, tsp_Error *error);
Reply link_call(Link *link, Request request, tsp_Error *error);

/* Starts such a round trip by ending any transaction. */
void link_queue_ending(Link *link);
void link_end(void *state);

/* Or by beginning another, which opens all the store's bags: to write, or in a snapshot. */
void link_queue_opening(Link *link, bool locking);

/* Takes the next item from a scan's reply, with its number as the key. */
bool link_next_scanned(const Reply *reply, size_t *at, Item *item);

/* Gives at most `most` of a bag's items, from `from` and below `to`. Their keys count up from
 * `first_key`, which is that of the item `from`. */
bool link_scan(Link *link, Place from, uint64_t to, uint64_t first_key, size_t most, Taker *taker,
               tsp_Error *error);

#endif
