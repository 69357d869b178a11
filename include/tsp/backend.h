/* The interface between the library's heap and a backend.
 *
 * The library holds the protocol's meaning: cache, write set, rollback, reachability, states and
 * failures. A backend reserves OIDs, loads objects, applies one batch atomically, scans and frees.
 *
 * - A function that returns tsp_FALSE has filled in `error`. Its message gives the cause and the
 *   remedy; the library adds the store's name. No function ends the process or calls longjmp.
 * - Calls on one state come from one thread at a time, but not always the same thread.
 * - OIDs are the odd words, and a backend's OIDs are below 2^63. An OID keeps its meaning while the
 *   state is open. A backend may store other identifiers, if it translates them in both directions.
 * - Words cross this interface in the machine's byte order.
 * - Pointers passed to a function are valid until it returns, unless it says otherwise.
 * - No release will have a scheme, layer or option of its own whose name begins with "x".
 * - tsp_Header and tsp_Change never change. The other structures only ever grow at the end, and
 *   tsp_Backend.version says which fields a backend has.
 */
#ifndef TSP_BACKEND_H
#define TSP_BACKEND_H

#include <tsp.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TSP_BACKEND_VERSION 2

/* A parsed URI. The one given to `open` is valid until `close`. */
typedef struct {
    const char *place;          /* between "scheme:" and the options, as typed */
    const char *const *options; /* the backend's own, as name, value, ..., NULL */
    tsp_Bool readOnly;
    tsp_Bool salvage; /* with readOnly: open a damaged store if at all possible */
    tsp_Bool sync;
    tsp_Word timeoutMs;
    tsp_Word cacheBytes; /* the library's cache; keep any buffers well below it */
} tsp_Address;

/* The value of one of the backend's own options, or NULL. */
TSP_API const char *tsp_addressOption(const tsp_Address *address, const char *name);

/* Tells the client's warning handler of upkeep that could not be done. `address` must be the very
 * pointer that `open` was given. Call it from within a call on that state, and sparingly. */
TSP_API void tsp_warn(const tsp_Address *address, const tsp_Error *warning);

typedef enum {
    tsp_Intent_OPEN = 0,   /* NOT_FOUND if there is no store */
    tsp_Intent_CREATE = 1, /* an empty store with the root tsp_NIL; EXISTS if anything is there */
    tsp_Intent_REPLACE = 2 /* the same, but `publish` may replace a store that is there */
} tsp_Intent;

/* All of an object but its slots. */
typedef struct {
    tsp_OID oid;
    tsp_Tagged meta;
    uint32_t nSlots;
    uint16_t format;
    uint8_t immutable, isPrivate; /* each 0 or 1; a backend only keeps them */
} tsp_Header;

/* The size of an object's slots in bytes. */
static inline tsp_Word tsp_slotBytes(const tsp_Header *header) {
    return (tsp_Word)header->nSlots *
           ((header->format & tsp_Format_MASK) == tsp_Format_BYTE ? 1 : sizeof(tsp_Word));
}

/* Where `load` and `scan` deliver objects. */
typedef struct tsp_Loader tsp_Loader;
struct tsp_Loader {
    /* Offers an object, whose header the backend has verified. If the result is not NULL, the
     * backend copies the slots there before it offers another. If they then prove damaged, `load`
     * fails, and the library discards everything that the call offered. */
    void *(*offer)(tsp_Loader *loader, const tsp_Header *header);
    /* In `load`: whether other objects that cost nothing more to read are welcome too. */
    tsp_Bool wantsNeighbours;
    /* In `scan`: reports damage that the scan can step over. */
    void (*damaged)(tsp_Loader *loader, const char *problem);
    /* In `scan`: call this now and then; tsp_FALSE means fail, with `error` filled in. */
    tsp_Bool (*proceed)(tsp_Loader *loader, tsp_Error *error);
};

/* One object of a batch. */
typedef struct {
    tsp_Header header;
    const void *slots;
    tsp_Bool isNew;
    /* Hints, which a backend may ignore. A new object was first reached from the stored object
     * `owner`, or from the root if that is tsp_NIL. In a stored object only the
     * bytes from `changedFrom` up to `changedTo` differ; if it has shrunk, those end at its new
     * size. */
    uint32_t changedFrom, changedTo;
    tsp_OID owner;
} tsp_Change;

/* What one commit stores. Every OID in it names a stored object or a change of the batch. */
typedef struct tsp_Batch tsp_Batch;
struct tsp_Batch {
    tsp_Tagged root;
    const tsp_Change *changes; /* in ascending order of OID */
    tsp_Word nChanges;
    /* These two matter only with MANY_WRITERS. If the batch does not set the root, another writer's
     * root stays. `commit` asks about each object that other handles have changed or freed since
     * the last `refresh`, with tsp_NIL for the root; on a yes it fails with CONFLICT. */
    tsp_Bool setsRoot;
    tsp_Bool (*conflicts)(const tsp_Batch *batch, tsp_OID oid, tsp_Bool isFreed);
    /* From version 2, for a backend that has its server decide. Lists all that `conflicts` says yes
     * to when it is changed, in any order and perhaps twice, and returns how many. If that is more
     * than `most`, the list is of no use; and if it is the largest word, there is no such list. */
    tsp_Word (*listConflicts)(const tsp_Batch *batch, tsp_OID *oids, tsp_Word most);
};

/* What `refresh` tells the library. */
typedef struct tsp_View tsp_View;
struct tsp_View {
    tsp_Tagged root;
    /* Names an object that another handle changed or freed since the previous view, or with tsp_NIL
     * says that any may have been. */
    void (*forget)(tsp_View *view, tsp_OID oid);
    /* From version 2, and NULL unless the library wants to know. With MANY_WRITERS: names an object
     * that another handle has made since the previous view, if that one asked too. */
    void (*made)(tsp_View *view, tsp_OID oid);
};

/* A committed state, in terms that outlast the handle. This structure never changes. */
typedef struct {
    tsp_Word store;    /* tells the store from all others, but not from copies of its files; or 0 */
    tsp_Word place;    /* where that is 0: the same for as long as nothing moves the store; or 0 */
    tsp_Word sequence; /* higher for each later state */
    tsp_Word token;    /* tells the state from another with that number */
    tsp_Word hint;     /* for the backend's own use */
} tsp_Position;

/* The result of the library's marking. */
typedef struct tsp_Marks tsp_Marks;
struct tsp_Marks {
    tsp_Bool (*isLive)(tsp_Marks *marks, tsp_OID oid);
    /* Call this now and then; tsp_FALSE means fail, with `error` filled in. */
    tsp_Bool (*proceed)(tsp_Marks *marks, tsp_Error *error);
    /* A sweep that works in steps sets this after the first, in case a later one fails. */
    tsp_Bool hasFreed;
};

typedef struct {
    uint32_t version;           /* TSP_BACKEND_VERSION */
    const char *scheme;         /* lower case letters and digits */
    const char *summary;        /* one line, for `tsp backends` */
    const char *const *options; /* its own, or "*" for any, then NULL; or NULL for none */
    tsp_Word nWordsPerPage;

    /* Opens or creates a store, recovering it if need be, and takes the lock that the address's
     * mode needs. Returns the state for the other calls, or NULL. */
    void *(*open)(const tsp_Address *address, tsp_Intent intent, tsp_Error *error);

    /* Releases the state. A prepared batch has been aborted first. */
    void (*close)(void *state);

    /* Removes a store that no handle has open, and nothing that is not part of it. */
    tsp_Bool (*destroy)(const tsp_Address *address, tsp_Error *error);

    /* A mask of tsp_Capability values. The library adds TWO_PHASE if there is a `prepare`, and
     * DRAFTS if there is a `publish`. */
    tsp_Word (*capabilities)(const tsp_Address *address);

    /* Moves to the newest committed state, which `load` and `scan` then keep seeing, together with
     * this state's own commits. Called after `open` and at each rollback; with MANY_WRITERS, also
     * between a commit and the next use. With MANY_WRITERS, any failure but ERROR, CORRUPT or
     * UNSUPPORTED may be followed by another try. */
    tsp_Bool (*refresh)(void *state, tsp_View *view, tsp_Error *error);

    /* Reserves `*count` OIDs, at least one: *first, *first + 2, and so on. None may name a stored
     * object, and none should have named one while this state was open. Not called when read-only.
     */
    tsp_Bool (*reserve)(void *state, tsp_OID *first, tsp_Word *count, tsp_Error *error);

    /* Offers the object. If there is none with this OID, succeeds without offering it. */
    tsp_Bool (*load)(void *state, tsp_OID oid, tsp_Loader *loader, tsp_Error *error);

    /* Stores the batch, atomically and durably. On failure none of it is stored, now or after a
     * crash; if that is not certain, the code must be COMMIT_UNKNOWN. */
    tsp_Bool (*commit)(void *state, const tsp_Batch *batch, tsp_Error *error);

    /* Offers every stored object once, in any order, and verifies all that the store holds. */
    tsp_Bool (*scan)(void *state, tsp_Loader *loader, tsp_Error *error);

    /* Frees the objects that are not live. It may work in several atomic steps; but with
     * MANY_WRITERS in one, and it spares all that other commits have made, changed or referred to
     * since the last `refresh`; or, if it cannot tell, all that the objects it keeps refer to. */
    tsp_Bool (*sweep)(void *state, tsp_Marks *marks, tsp_Error *error);

    /* ---- The rest may be NULL. ---- */

    /* Does all of `commit` that can run out of room or be refused. On failure it has undone its
     * work; on success `commit`, with the same batch, or `abort` follows. Give both or neither. */
    tsp_Bool (*prepare)(void *state, const tsp_Batch *batch, tsp_Error *error);
    void (*abort)(void *state);

    /* With this function, a store that `open` created is a draft: invisible, and removed by
     * `close`, until this puts it in place atomically. Without it, a store is visible from its
     * creation and the intent is never REPLACE. */
    tsp_Bool (*publish)(void *state, tsp_Error *error);

    /* Gives free space back to the file system, after a sweep. */
    tsp_Bool (*compact)(void *state, tsp_Marks *marks, tsp_Error *error);

    /* Names the objects, beside the root, that the store itself keeps alive. They may be missing,
     * or refer to objects that are; they can be garbage that some other part of the store holds. */
    tsp_Bool (*anchors)(void *state, void (*visit)(void *context, tsp_OID oid), void *context,
                        tsp_Error *error);

    /* The size of the store's files. */
    tsp_Word (*diskBytes)(void *state);

    /* Whether a bare path seems to hold one of this backend's stores. It changes nothing. */
    tsp_Bool (*recognize)(const char *path);

    /* With MANY_WRITERS: a transaction has ended, and nothing is read until the next `refresh`.
     * From version 2 the library may say so of any reader, which should then be in nobody's way.
     * If the store is replaced meanwhile, that `refresh` fails with NOT_FOUND. */
    void (*rest)(void *state);

    /* ---- From version 2. ---- */

    /* With MANY_WRITERS: `refresh`, which also keeps all other commits out until the next `commit`,
     * `rest` or `refresh`. The library asks for it only after conflicts, so that none starves. It
     * may show commits that are not yet durable, if the next `commit` waits for them: the library
     * then calls that even with an empty batch. */
    tsp_Bool (*refreshExclusively)(void *state, tsp_View *view, tsp_Error *error);

    /* Moves a store that no handle has open to the newest layout, if it has an older one. Whenever
     * it is interrupted, the store is whole. */
    tsp_Bool (*upgrade)(const tsp_Address *address, tsp_Error *error);

    /* With SNAPSHOTS: sleeps until `refresh` would move past another handle's commit, and says
     * whether it would. What this state sees stays as it is. It returns within the timeout, which
     * may be 0, and sooner if it likes: it should when a signal comes. */
    tsp_Bool (*wait)(void *state, tsp_Word timeoutMs, tsp_Bool *isNewer, tsp_Error *error);

    /* With SNAPSHOTS, for a reader whose OIDs mean the same in every handle; give both or neither.
     * The first gives the position that it sees. The second calls view->forget for what has changed
     * or been freed between an earlier position and that one, or with tsp_NIL if it no longer
     * knows. It sets `isForeign` instead if it can tell that the store never was at `since`. */
    tsp_Bool (*tell)(void *state, tsp_Position *position, tsp_Error *error);
    tsp_Bool (*recall)(void *state, const tsp_Position *since, tsp_View *view, tsp_Bool *isForeign,
                       tsp_Error *error);

    /* For collecting in steps; give both or neither. The first offers the stored objects from
     * `*cursor` on, in ascending order, for a millisecond or so. The cursor starts as 0, and it
     * sets it to 0 after the last. Commits and refreshes may come between two calls. Only with
     * MANY_WRITERS are slots ever wanted.
     * The second frees some objects, given in ascending order, in one atomic step. It ignores those
     * that are gone, and with MANY_WRITERS spares what `sweep` would. */
    tsp_Bool (*list)(void *state, tsp_Word *cursor, tsp_Loader *loader, tsp_Error *error);
    tsp_Bool (*discard)(void *state, const tsp_OID *oids, tsp_Word count, tsp_Error *error);
} tsp_Backend;

/* Adds a backend for all threads. The table must outlive every use of the library. Registering the
 * same table again does nothing. Fails with EXISTS if the scheme is taken, UNSUPPORTED for a newer
 * version, or ERROR for an incomplete table. */
TSP_API tsp_Bool tsp_registerBackend(const tsp_Backend *backend, tsp_Error *error);

/* For a backend's own public calls: the state behind an OPEN handle. Fails with UNSUPPORTED if the
 * handle has another backend, or has layers, which the call would go round. Such a call may make
 * more objects loadable. */
TSP_API void *tsp_backendState(tsp_Store s, const tsp_Backend *backend);

/* A plug-in is a shared library that defines this function, and registers what it offers in it;
 * or that registers it in a constructor. */
TSP_API tsp_Bool tsp_plugin(tsp_Error *error);

/* Loads a plug-in for the life of the process. `path` is a file's path, and is not searched for.
 * Fails with NOT_FOUND, with UNSUPPORTED if it is no plug-in, or as its tsp_plugin does. */
TSP_API tsp_Bool tsp_loadPlugin(const char *path, tsp_Error *error);

#ifdef __cplusplus
}
#endif

#endif
