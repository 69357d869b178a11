/* The interface for layers, which have the protocol above and below them.
 *
 * A layer is one function. It is given each call that it asked for, as a tsp_Call, and may refuse
 * it (tsp_fail), change it, do other work, and pass it down (tsp_forward). While it runs, the
 * ordinary calls on the handle go to the layers beneath it, and:
 *
 * - It is inside a compound call (see tsp_enter): if anything fails, all that it did is undone.
 * - Objects that it makes are private. Every layer can use them, and no client can.
 * - Nothing is collected. Between calls only what the layer's root reaches stays alive.
 *
 * The library has checked that a client's call names existing objects that are not private. Calls
 * on transient objects pass the layers by; a move to or from one arrives as a READ or a WRITE.
 */
#ifndef TSP_LAYER_H
#define TSP_LAYER_H

#include <tsp.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TSP_LAYER_VERSION 1

/* Each comment gives the fields that matter, and after the arrow the result. */
typedef enum {
    tsp_Op_GET_ROOT = 0,   /* -> word */
    tsp_Op_SET_ROOT = 1,   /* word */
    tsp_Op_NEW = 2,        /* format, count, word (the first value), isBytes, isPrivate -> oid */
    tsp_Op_READ = 3,       /* oid, index, count, isBytes -> buffer */
    tsp_Op_WRITE = 4,      /* oid, index, count, isBytes, data */
    tsp_Op_MOVE = 5,       /* from, fromIndex, oid, index, count, isBytes */
    tsp_Op_GET_SIZE = 6,   /* oid -> word */
    tsp_Op_RESIZE = 7,     /* oid, count */
    tsp_Op_GET_FORMAT = 8, /* oid -> word */
    tsp_Op_SET_FORMAT = 9, /* oid, format */
    tsp_Op_GET_IMMUTABLE = 10, /* oid -> word */
    tsp_Op_SET_IMMUTABLE = 11, /* oid, word: 1; or, from a layer only, 0 to undo it */
    tsp_Op_GET_META = 12,      /* oid -> word */
    tsp_Op_SET_META = 13,      /* oid, word */
    tsp_Op_OPEN_READ = 14,     /* oid -> buffer */
    tsp_Op_OPEN_WRITE = 15,    /* oid -> buffer */
    tsp_Op_CLOSE = 16,         /* oid, word (the opens that will be left) */
    tsp_Op_PREPARE = 17,       /* a commit is about to be prepared; failing refuses it */
    tsp_Op_ROLLED_BACK = 18,   /* after tsp_rollback; not after a commit that failed */
    tsp_Op_EXTENSION = 19      /* name, buffer, and whatever else its layer defines */
} tsp_Op;

#define tsp_OP_BIT(op) ((tsp_Word)1 << (op))

typedef struct {
    tsp_Op op;
    tsp_Bool isBytes, isPrivate;
    /* A layer sets this in a READ, GET_SIZE, GET_FORMAT or GET_IMMUTABLE that it passes on
     * unchanged, if it need not see those calls on this object again in this epoch. They then cost
     * nothing. */
    tsp_Bool mayRepeat;
    tsp_OID oid, from;
    tsp_Word index, fromIndex, count, word;
    tsp_Format format;
    const void *data;
    void *buffer;
    /* Of an extension: "layer.call". The library's own are "tsp.orphans", before tsp_findOrphans,
     * and "tsp.suspend", before anything that goes round the layers. */
    const char *name;
    tsp_Word reserved[4]; /* zeros */
} tsp_Call;

typedef struct {
    uint32_t version; /* TSP_LAYER_VERSION */
    const char *name; /* as a scheme; stores record it */
    int rank;         /* higher is nearer the client: savepoint has 100 and acl 200 */
    tsp_Word ops;     /* the tsp_OP_BITs that it wants. Forward any that you do not know */
    tsp_Word stateBytes;

    /* `state` is the layer's own memory for this handle, and starts as zeros. */
    void (*call)(tsp_Store s, void *state, tsp_Call *call);

    /* ---- The rest may be NULL. ---- */

    /* Frees what `state` points to, when the handle closes or loses the layer. */
    void (*release)(void *state);

    /* Returns the layer's root for a store that is getting the layer. */
    tsp_Tagged (*create)(tsp_Store s);

    /* When a store loses the layer: given a private object that is another's meta value, returns
     * what should stand in its place. */
    tsp_Tagged (*unwrap)(tsp_Store s, tsp_OID oid);
} tsp_Layer;

/* Adds a layer for all threads, as tsp_registerBackend does a backend. */
TSP_API tsp_Bool tsp_registerLayer(const tsp_Layer *layer, tsp_Error *error);

/* Passes a call to the next layer down, or to the store. It also serves for calls of a layer's own
 * making. Zero the fields that you do not set. Fails with ERROR outside a layer. */
TSP_API void tsp_forward(tsp_Store s, tsp_Call *call);

/* How a layer's public functions reach it: sends an EXTENSION down from the top, so that the layers
 * above can check it. Fails with UNSUPPORTED if no layer takes it. */
TSP_API tsp_Bool tsp_callLayer(tsp_Store s, const char *name, tsp_Call *call);

/* What the running layer's `create` returned. */
TSP_API tsp_Tagged tsp_layerRoot(tsp_Store s);

/* A number that changes with every extension call, rollback and failed compound call, and with
 * every commit if there are other writers. What a layer has worked out from its objects holds until
 * then, unless it changes them itself. */
TSP_API tsp_Word tsp_layerEpoch(tsp_Store s);

/* The running layer need not see these tsp_OP_BITs again in this epoch, so they cost nothing until
 * then, or until the next extension call begins. Only the ops before PREPARE can be ignored. */
TSP_API void tsp_layerIgnore(tsp_Store s, tsp_Word ops);

/* A number that is higher for each later object that this handle makes; for tsp_NIL, the highest so
 * far. It is 0 for any other object, a transient one or a reader's, and may be for an old one. */
TSP_API tsp_Word tsp_birthOrder(tsp_Store s, tsp_OID oid);

/* For a layer's callbacks: runs `function` as the client, above all layers. */
TSP_API void tsp_aboveLayers(tsp_Store s, void (*function)(tsp_Store s, void *context),
                             void *context);

/* Whether the word names a private object. */
TSP_API tsp_Bool tsp_isPrivate(tsp_Store s, tsp_Tagged word);

/* For tools that move whole stores. Between these two, calls go straight to the store: its root is
 * the private object that lists the layers, private objects can be used, and tsp_forward works. The
 * layers are asked first, by the extension "tsp.suspend". Resuming reads the list again. */
TSP_API tsp_Bool tsp_suspendLayers(tsp_Store s);
TSP_API tsp_Bool tsp_resumeLayers(tsp_Store s);

#ifdef __cplusplus
}
#endif

#endif
