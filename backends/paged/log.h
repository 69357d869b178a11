/* What the second layout needs from a server: a log of commits, and the past of each value.
 *
 * A small commit only appends an entry, which has its objects. The server checks it and gives it
 * its sequence number. From time to time someone folds the entries into the pages, and the head
 * says how far that has got. A large commit writes its pages itself, and so folds too.
 *
 * There are two locks. The store's lock keeps all other commits out. The lock on the pages keeps
 * out only folds and large commits; nobody waits for it while holding the store's. Between calls a
 * link that has neither holds nothing on the server.
 *
 * An entry may be seen before it would survive a crash. One that is marked safe would, and so would
 * all before it.
 *
 * In these calls an empty value stands for none. An item with no data retires its key, which is
 * never used again. */
#ifndef PAGED_LOG_H
#define PAGED_LOG_H

#include "backends/paged/remote.h"

/* A commit. */
typedef struct {
    uint64_t sequence, token;
} Point;

/* The pages as one fold left them, and the chunks as of a commit since. */
typedef struct {
    uint64_t folded;
    Point commit;
} Snapshot;

/* What to take first. The store's lock adds to that on the pages, and both to what is staged. */
typedef enum { HOLD_NOTHING, HOLD_PAGES, HOLD_STORE, HOLD_THE_SAME } Hold;

/* An entry's key is its sequence number plus 1, above these flags. */
enum { ENTRY_HAS_TOKEN = 1, ENTRY_IS_SAFE = 2, ENTRY_FLAG_BITS = 2 };

static inline uint64_t log_sequence_of(uint64_t key) {
    return (key >> ENTRY_FLAG_BITS) - 1;
}

/* Some keys; or with none, the first `count` from `from` and below `to`. */
typedef struct {
    const uint64_t *keys;
    size_t count;
    uint64_t from, to;
} Selection;

typedef struct {
    Point base; /* the commit that it was made from */
    uint64_t token;
    Item news, objects;
    const Words *reads;   /* of an append: see bounds.h */
    const Words *touched; /* of an append: objects' numbers, and 0 for the root */
    const Words *births;  /* of a large commit: the first and last keys of ranges that it staged */
    const Item *items;
    size_t count;
} Submission;

struct Log {
    /* Gives a store of the first layout, which nobody else has open, this head and an empty log. */
    bool (*start)(void *link, const Item *expected, const Item *head, Point at, tsp_Error *error);

    /* Gives the head and, as of the same moment, the first `most` entries from that of `from` on.
     * That one is empty, and flagged if it has the token. Up to `bare`, each is only its news. */
    bool (*follow)(void *link, Hold hold, Point from, uint64_t bare, size_t most, Taker *taker,
                   tsp_Error *error);

    /* Gives values as they were. If the server no longer keeps the snapshot this fails with IO, and
     * what it has given is wrong. `holds` says whether the link has a lock. */
    bool (*read)(void *link, bool holds, Snapshot snapshot, const Selection *selection,
                 Taker *taker, tsp_Error *error);

    /* Outside any transaction: the snapshot that has been read need no longer be kept. */
    void (*release)(void *link);

    /* Stores a small commit safely, in one round trip, and gives up any lock. It is refused if an
     * entry since its base is large, has its token, or has touched one of its reads; and may be for
     * other reasons. */
    Outcome (*append)(void *link, bool holds, const Submission *submission, uint64_t *sequence,
                      tsp_Error *error);

    /* Gives up any lock, and makes a commit safe. For the link's own it trusts no earlier mark: a
     * server that restarts shows marks that no standby has yet. */
    bool (*confirm)(void *link, Point at, bool is_own, tsp_Error *error);

    /* Takes the lock on the pages, if it is free and the head is the expected one. If not, or on
     * failure, the link is left with no lock. */
    bool (*claim)(void *link, bool holds, const Item *expected, bool *is_claimed, tsp_Error *error);

    /* With the lock on the pages: writes values, and keeps the old ones. A page may be written
     * twice, and Remote.read gives what has been written. To change a chunk that an object has, the
     * link needs the store's lock too, and `sequence` is that of the commit to come. */
    bool (*write)(void *link, uint64_t sequence, const Item *items, size_t count, tsp_Error *error);

    /* Writes the last items and the head, and commits. With news, and both locks, that is a large
     * commit. With none, it is a fold up to the base, which must be safe. */
    Outcome (*commit)(void *link, const Item *head, const Submission *submission, tsp_Error *error);

    /* Forgets some of the past, and says whether it has: what is too old to be kept, and what comes
     * before the fold `needed`. It takes only the lock on the pages, if that is free. */
    bool (*prune)(void *link, uint64_t needed);

    /* Whether no other link seems to have the store open. */
    bool (*is_alone)(void *link);
};

#endif
