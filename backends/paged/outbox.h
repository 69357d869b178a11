/* The values of one commit, on their way to the server. */
#ifndef PAGED_OUTBOX_H
#define PAGED_OUTBOX_H

#include "backends/paged/line.h"

typedef struct {
    Line *line;
    Buffer bytes;
    ARRAY_OF(Item) items; /* until they are sent, `data` only says whether there is any */
    Buffer page;          /* the one that is being built */
    NewsWriter news;
    Words pages; /* all that the commit writes */
} Outbox;

/* Returns room for a value's contents, valid until the next call; or NULL. With the lock, earlier
 * values may be sent first. */
uint8_t *outbox_put(Outbox *outbox, uint64_t key, size_t size, tsp_Error *error);
bool outbox_delete_chunks(Outbox *outbox, const Resident *resident, uint64_t from,
                          tsp_Error *error);

/* Add an object as it was to the page that is being built; and end that page. */
bool outbox_keep(Outbox *outbox, const Resident *resident, tsp_Error *error);
bool outbox_end_page(Outbox *outbox, uint64_t number, tsp_Error *error);

/* Adds the news, and commits. If that is stored, the line moves to it. Its transaction ends. */
Outcome outbox_commit(Outbox *outbox, uint64_t token, tsp_Tagged root, tsp_Error *error);
void outbox_free(Outbox *outbox);

#endif
