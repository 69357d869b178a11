/* What a paged store needs from a server: named stores of keyed values, snapshots, and one lock for
 * each store. A link is one connection to one store.
 *
 * A link that fails with IO has lost its transaction. `begin` and `commit` connect again by
 * themselves. A store that has been deleted gives NOT_FOUND. */
#ifndef PAGED_REMOTE_H
#define PAGED_REMOTE_H

#include "support/array.h"
#include "support/error.h"

#include <string.h>
#include <tsp/backend.h>

/* A key is a space and a number. The numbers of each space are fairly dense. */
typedef enum { SPACE_LOG, SPACE_PAGES, SPACE_CHUNKS, SPACES } Space;

enum { SPACE_SHIFT = 60, LONGEST_STORE_NAME = 255 };

#define NUMBER_LIMIT (UINT64_C(1) << 56)
#define KEY_OF(space, number) ((uint64_t)(space) << SPACE_SHIFT | (number))
#define NUMBER_OF(key) ((key) % (UINT64_C(1) << SPACE_SHIFT))
#define KEY_OF_HEAD KEY_OF(SPACE_LOG, 0)

typedef struct {
    uint64_t key;
    const uint8_t *data; /* in a write, NULL deletes */
    size_t size;
} Item;

/* The item is valid during the call, which must not use the link. */
typedef struct Taker Taker;
struct Taker {
    bool (*take)(Taker *taker, const Item *item, tsp_Error *error);
};

typedef enum {
    OUTCOME_STORED,
    OUTCOME_REFUSED, /* the head was not the expected one */
    OUTCOME_FAILED,  /* surely not stored */
    OUTCOME_LOST     /* it may be stored, now or later */
} Outcome;

typedef struct Log Log;

/* How to wait for commits, on a link that holds no lock. */
typedef struct {
    bool needs_idle_link; /* `peek` would end the link's transaction */

    /* Gives the newest head; and with a log, the key of the last entry that is safe. If it
     * `listens`, the server is asked to tell of later commits, until `stop`. */
    bool (*peek)(void *link, bool listens, Taker *taker, tsp_Error *error);

    /* Follows a peek, which gave this head. Sleeps until the server tells of a commit: for at most
     * `most_ms` if it surely would, and otherwise `pause_ms`. Returns false after a signal. */
    bool (*doze)(void *link, const Item *head, uint64_t most_ms, uint64_t pause_ms);

    void (*stop)(void *link); /* or NULL */
} Watch;

typedef struct {
    const char *version; /* TSP_VERSION: this interface is the library's own business */

    /* A new store is a draft, with `head` as its only value. */
    void *(*open)(const tsp_Address *address, tsp_Intent intent, const Item *head,
                  tsp_Error *error);
    void (*close)(void *link);
    bool (*destroy)(const tsp_Address *address, tsp_Error *error);

    /* If it succeeds but has set `error`, that tells of upkeep that could not be done. */
    bool (*publish)(void *link, tsp_Error *error);

    /* A second link to the same store, for as long as the first is open. */
    void *(*twin)(void *link, tsp_Error *error);

    /* Hands out numbers, from 1 up, that nobody else ever gets. It disturbs no transaction. */
    bool (*reserve)(void *link, uint64_t count, uint64_t *first, tsp_Error *error);

    /* Ends any transaction, begins one on the newest state, and reads the head and then some keys.
     * A locking one keeps all other commits out until it ends. */
    bool (*begin)(void *link, bool locking, const uint64_t *keys, size_t count, Taker *taker,
                  tsp_Error *error);
    void (*end)(void *link);

    /* Give the values that exist: of some keys, in any order; or of the first `most`
     * keys from `from` and below `to`, in order. */
    bool (*read)(void *link, const uint64_t *keys, size_t count, Taker *taker, tsp_Error *error);
    bool (*read_range)(void *link, uint64_t from, uint64_t to, size_t most, Taker *taker,
                       tsp_Error *error);

    /* In a locking transaction. No key is written twice, or read afterwards. */
    bool (*write)(void *link, const Item *items, size_t count, tsp_Error *error);

    /* Writes the last items and the new head, and commits. Without the lock it needs `expected`,
     * and does all that in a transaction of its own, if the head is still that. */
    Outcome (*commit)(void *link, const Item *expected, const Item *head, const Item *items,
                      size_t count, tsp_Error *error);

    /* The bytes of all values, or 0. */
    tsp_Word (*size)(void *link);

    /* Tells the store from all others, for as long as it exists. It is never 0. */
    uint64_t (*identity)(void *link);

    const Watch *watch;

    /* ---- The rest may be NULL. ---- */

    /* Writes values that no other writer can touch, without the lock, in a transaction that the
     * next call to take the lock carries on. If that has been lost, the call fails. */
    bool (*stage)(void *link, const Item *items, size_t count, tsp_Error *error);

    /* For stores of the second layout. */
    const Log *log;
} Remote;

static inline bool remote_has_forgotten(tsp_Error *error) {
    return error_set(error, tsp_Failure_ERROR,
                     "the server has forgotten this handle, as after a restore or a failover; open "
                     "the store again");
}

/* The option `store`, if it is valid. */
static inline const char *remote_store_name(const tsp_Address *address, tsp_Error *error) {
    const char *name = "main";
    for (const char *const *option = address->options; *option; option += 2)
        if (strcmp(option[0], "store") == 0)
            name = option[1];
    if (*name && strlen(name) <= LONGEST_STORE_NAME)
        return name;
    error_set(error, tsp_Failure_ERROR, "a store's name has 1 to %d bytes", LONGEST_STORE_NAME);
    return NULL;
}

#endif
