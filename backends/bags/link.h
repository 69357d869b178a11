/* A link to one store on the bag server. It has a bag for each space, whose items are its values.
 */
#ifndef BAGS_LINK_H
#define BAGS_LINK_H

#include "backends/bags/client.h"
#include "backends/paged/remote.h"

/* A store's item in the catalog. */
typedef struct {
    int64_t item; /* -1 for no store */
    uint64_t id;  /* random, since the numbers of items and bags come back */
    int64_t bags[SPACES];
} Listing;

typedef struct {
    tsp_Bags b;
    const tsp_Address *address;
    const char *name;
    Listing store, replaced;
    bool is_draft, in_transaction;
    uint64_t numbers_end; /* after the last that it has reserved */
    size_t awaited;       /* replies */
} Link;

/* Gives a failed call's code as the backend's. Returns whether it succeeded. */
bool link_check(Link *link, int64_t status, tsp_Error *error);

/* Requests of one round trip. Each but the first is left out if one before it fails. Finishing
 * returns the first failure, or the last reply. */
void link_queue(Link *link, Request request);
Reply link_finish(Link *link, tsp_Error *error);
Reply link_call(Link *link, Request request, tsp_Error *error);

/* Starts such a round trip by ending any transaction. */
void link_queue_ending(Link *link);
void link_end(void *state);

/* Gives a bag's items from `from`, at most `most`, as values of a space. */
bool link_scan(Link *link, int64_t bag, uint64_t from, uint64_t to, size_t most, Taker *taker,
               tsp_Error *error);

/* catalog.c */
bool catalog_reconnect(Link *link, tsp_Error *error);
void *catalog_open_store(const tsp_Address *address, tsp_Intent intent, const Item *head,
                         tsp_Error *error);
void catalog_close_store(void *state);
bool catalog_destroy_store(const tsp_Address *address, tsp_Error *error);
bool catalog_publish_store(void *state, tsp_Error *error);
void *catalog_open_twin(void *state, tsp_Error *error);
bool catalog_reserve_numbers(void *state, uint64_t count, uint64_t *first, tsp_Error *error);

#endif
