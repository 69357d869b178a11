/* The cover of a replica: a private object that stands in for the root, and holds it beside what
 * the follower needs to resume. docs/formats.md specifies it.
 *
 * Invariants:
 * 1. Only a follower sees it. Any other handle is shown the root inside.
 * 2. Such a handle's first commit stores that root in its place. So a store with a cover has been
 *    written by followers alone, though anyone may have collected it.
 */
#ifndef CORE_TRANSACTION_COVER_H
#define CORE_TRANSACTION_COVER_H

#include "core/changes/changes.h"

enum { COVER_FORMAT = tsp_Format_TAGGED | 0x3000 << tsp_Format_CLIENT_SHIFT };

/* A position's five words take two immediates each. */
enum {
    COVER_ROOT,
    COVER_STAGE,
    COVER_PAIRS,
    COVER_SERIAL,
    COVER_POSITION,
    COVER_SLOTS = COVER_POSITION + 10
};

typedef enum {
    STAGE_PARTIAL,  /* the first copy is under way */
    STAGE_DOUBTFUL, /* the root reaches a whole copy, but some pairs are unfinished or unverified */
    STAGE_CURRENT   /* each pair is as the source was at the position */
} Stage;

static inline bool cover_is(const tsp_Header *header) {
    return header->isPrivate && header->format == COVER_FORMAT && header->nSlots == COVER_SLOTS;
}

/* Given the backend's root, sets changes->cover, and gives the root that is inside if there is one.
 * Fails with NOT_FOUND if that is partial. */
bool cover_lift(Changes *changes, tsp_Tagged *root, tsp_Error *error);

#endif
