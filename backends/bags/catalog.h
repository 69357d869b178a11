/* The stores of a bag server. The functions that take a `void *` are those of a Remote. */
#ifndef BAGS_CATALOG_H
#define BAGS_CATALOG_H

#include "backends/bags/link.h"

bool catalog_reconnect(Link *link, tsp_Error *error);
void *catalog_open_store(const tsp_Address *address, tsp_Intent intent, const Item *head,
                         tsp_Error *error);
void catalog_close_store(void *state);
bool catalog_destroy_store(const tsp_Address *address, tsp_Error *error);
bool catalog_publish_store(void *state, tsp_Error *error);
void *catalog_open_twin(void *state, tsp_Error *error);
bool catalog_reserve_numbers(void *state, uint64_t count, uint64_t *first, tsp_Error *error);
uint64_t catalog_identity(void *state);

/* Returns false, and leaves the error alone, for an item that is too short. */
bool catalog_decode(const Item *item, Listing *listing, const char **name, size_t *length);
bool catalog_read_layout(Link *link, const Listing *store, Layout *layout, tsp_Error *error);

/* The steps of replacing a store by a copy of itself. The link first has it to itself, as its
 * `replaced`; then gets an empty draft; and at last gives that the name and the numbers. None
 * connects again, since others could have come between. */
Link *catalog_seize_store(const tsp_Address *address, tsp_Error *error);
bool catalog_add_successor(Link *link, tsp_Error *error);
bool catalog_succeed(Link *link, tsp_Error *error);

#endif
