/* The values of one commit, on their way to the server. */
#ifndef PAGED_OUTBOX_H
#define PAGED_OUTBOX_H

#include "backends/paged/line.h"
#include "backends/paged/staged.h"

typedef enum {
    WAY_PAGES, /* a commit that writes pages, or a fold */
    WAY_AHEAD, /* values that are staged */
    WAY_ENTRY  /* an append: its objects go in its entry, and its pages nowhere */
} Way;

/* Values that lie one after another. Until they are sealed, `data` only says whether there is any.
 */
typedef struct {
    Buffer bytes;
    ARRAY_OF(Item) items;
} Parcel;

typedef struct {
    Line *line;
    Way way;
    Staged *staged; /* for WAY_AHEAD */
    Parcel ready;
    Parcel held; /* what must wait for the store's lock */
    Buffer page; /* the one that is being built */
    NewsWriter news;
    Words pages;    /* all that the commit writes */
    uint64_t total; /* of values */
    Buffer objects; /* of an append */
    Words touched;
} Outbox;

/* Whether it writes while appends go on. */
static inline bool outbox_is_ahead(const Outbox *outbox) {
    return outbox->line->has_pages && !outbox->line->is_locked;
}

/* Returns room for a chunk's contents, valid until the next call; or NULL. A fresh chunk is one
 * that no stored object has. With a lock, or ahead of it, earlier values may be sent first. */
uint8_t *outbox_put_chunk(Outbox *outbox, uint64_t number, size_t size, bool is_fresh,
                          tsp_Error *error);

/* Sends all but what is held. */
bool outbox_send(Outbox *outbox, tsp_Error *error);

/* From 0, the object gives up its chunks' numbers for good. */
bool outbox_delete_chunks(Outbox *outbox, const Resident *resident, uint64_t from,
                          tsp_Error *error);

/* Add an object as it was to the page that is being built; tell of one that has been put there,
 * from `offset` on; and end that page. */
bool outbox_keep(Outbox *outbox, const Resident *resident, tsp_Error *error);
bool outbox_note(Outbox *outbox, const tsp_Change *change, size_t offset, tsp_Error *error);
bool outbox_end_page(Outbox *outbox, uint64_t number, tsp_Error *error);

/* Adds the news, and commits. If that is stored, the line moves to it. Its transaction ends. */
Outcome outbox_commit(Outbox *outbox, uint64_t token, tsp_Tagged root, const Words *births,
                      tsp_Error *error);

/* Likewise, but the line only awaits it. `root` is NULL to leave that as it is. */
Outcome outbox_append(Outbox *outbox, uint64_t token, const tsp_Tagged *root, const Words *reads,
                      tsp_Error *error);

/* Stores the pages as a fold up to the line's version. Its transaction ends. */
bool outbox_fold(Outbox *outbox, tsp_Error *error);

void outbox_free(Outbox *outbox);

#endif
