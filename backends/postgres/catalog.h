/* The table of stores. These are functions of a Remote. */
#ifndef POSTGRES_CATALOG_H
#define POSTGRES_CATALOG_H

#include "backends/paged/remote.h"

void *catalog_open(const tsp_Address *address, tsp_Intent intent, const Item *head,
                   tsp_Error *error);
void catalog_close(void *state);
bool catalog_destroy(const tsp_Address *address, tsp_Error *error);
bool catalog_publish(void *state, tsp_Error *error);
void *catalog_twin(void *state, tsp_Error *error);
bool catalog_reserve(void *state, uint64_t count, uint64_t *first, tsp_Error *error);

#endif
