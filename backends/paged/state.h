/* A handle's state in a paged store, shared by the files of this folder. */
#ifndef PAGED_STATE_H
#define PAGED_STATE_H

#include "backends/paged/line.h"
#include "backends/paged/staged.h"

/* Numbers that the server has given to this handle. */
typedef struct {
    uint64_t next, left, last_request;
} Supply;

typedef struct {
    Line line;
    void *second_link; /* for what must not disturb the line's snapshot; or NULL */
    const tsp_Address *address;
    Words stale; /* what the line has moved past, and the library has yet to hear of */
    Words made;  /* likewise, if it has asked */
    bool all_are_stale, wants_made;
    Words spared;  /* objects that it has asked to discard in this snapshot, and that may be left */
    Bitset swept;  /* still in the snapshot, but freed by this handle */
    Bitset unused; /* pages that this handle has reserved, and not yet stored */
    Supply pages, chunks;
    Staged staged;           /* during a commit, and from its conflict until the next attempt */
    unsigned large_failures; /* large commits that have failed since any was stored */
    uint64_t tokens;
    uint64_t own_commits;  /* since the last refresh, on either link */
    uint64_t pause_ms;     /* before a wait next asks the server; 0 once the line has moved */
    uint64_t swept_at;     /* the newest fold that a sweep has seen */
    uint64_t compacted_at; /* the same, at the last compaction; or 0 */
    bool is_draft, has_warned;
    bool is_contended; /* another commit came between our last snapshot and our own */
    bool is_forgotten; /* another handle has written an unused page, so a restore took it back */
} Paged;

void paged_check(const Paged *self);

void paged_note_stale(Paged *self, const News *news);

/* Takes `count` consecutive numbers. */
bool paged_take(Paged *self, Supply *supply, uint64_t *first, uint64_t count, tsp_Error *error);

uint64_t paged_new_token(Paged *self);

/* Gives the second link, which is made if need be; or NULL. */
void *paged_second_link(Paged *self, tsp_Error *error);
void paged_close_second_link(Paged *self);

/* read.c: copies an object's slots from its page or its chunks. With NULL it only verifies them. */
bool paged_read_slots(Line *line, const Resident *resident, void *slots, tsp_Error *error);

#endif
