/* The tables of the second layout: making them, and keeping the past for as long as it is wanted.
 */
#ifndef POSTGRES_HISTORY_H
#define POSTGRES_HISTORY_H

#include "backends/paged/log.h"
#include "backends/postgres/link.h"

/* Functions of a Log. */
bool history_start(void *state, const Item *expected, const Item *head, Point at, tsp_Error *error);
bool history_claim(void *state, bool holds, const Item *expected, bool *is_claimed,
                   tsp_Error *error);
bool history_prune(void *state, uint64_t needed);
bool history_is_alone(void *state);

/* Removes all of a store's log and past, if there are such tables. */
bool history_purge(Link *link, uint64_t id, tsp_Error *error);

/* A snapshot that is being read is kept, if the link may write. Call these outside transactions: at
 * each read, and as a snapshot is given up. */
void history_renew_lease(Link *link, uint64_t sequence);
void history_end_lease(void *state);

#endif
