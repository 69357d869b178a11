/* A link to one store, shared by the files of this module. */
#ifndef POSTGRES_LINK_H
#define POSTGRES_LINK_H

#include "backends/postgres/connection.h"

typedef struct {
    Connection connection;
    const char *name;
    uint64_t id, replaced; /* 0 for none */
    bool is_draft, is_twin;
    uint64_t next_number, numbers_left;
    uint64_t receipt; /* the key of a row that shows that those are still ours; 0 for none */
} Link;

/* Connects again if it must, outside any transaction that matters. */
bool link_connect(Link *link, tsp_Error *error);

/* Call after a failure. The server does not time out a client that stalls between two statements of
 * one round trip, so one that has waited in vain for the store's lock ends it, if it may. */
void link_evict_stalled(Link *link);

/* Fails with NOT_FOUND. */
bool link_is_gone(tsp_Error *error);

/* catalog.c */
void *catalog_open(const tsp_Address *address, tsp_Intent intent, const Item *head,
                   tsp_Error *error);
void catalog_close(void *state);
bool catalog_destroy(const tsp_Address *address, tsp_Error *error);
bool catalog_publish(void *state, tsp_Error *error);
void *catalog_twin(void *state, tsp_Error *error);
bool catalog_reserve(void *state, uint64_t count, uint64_t *first, tsp_Error *error);

#endif
