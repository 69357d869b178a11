/* The journal: which objects each write has changed or freed. docs/formats.md specifies it.
 *
 * It is one stream of bytes. Its end lies in the note, beside the head, so most writes touch no
 * other page for it; full segments move to keys of their own, and the oldest are deleted.
 *
 * Invariants:
 * 1. It only spares work. If any of it is lost, a reader is told that anything may have changed.
 * 2. Release 1.0.0 writes without it. The note then lags behind the head, and the next entry says
 *    that it follows a gap.
 * 3. Each entry names the state before it, so a position from another history is never continued.
 */
#ifndef PACKED_JOURNAL_H
#define PACKED_JOURNAL_H

#include "backends/packed/pack.h"

/* The objects of one entry. Zeroed, it has none. */
typedef struct {
    Buffer runs;
    uint64_t covered; /* the number after the last run that is encoded */
    uint64_t first, count;
    bool is_vague;
} Tidings;

/* In ascending order. Without memory it turns vague. */
void tidings_add(Tidings *tidings, tsp_OID oid);

/* Gives the stream from the start of its last segment, with an entry for the tidings at its end.
 * It empties them. */
bool journal_extend(const Pack *pack, Tidings *tidings, Buffer *stream);

/* The position of the state that the pack sees, with no place. */
tsp_Position journal_position(const Pack *pack);

/* As tsp_Backend.recall. Returns false if the position is foreign. */
bool journal_recall(Pack *pack, const tsp_Position *since, tsp_View *view);

#endif
