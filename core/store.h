/* The state of a handle, shared by the files of the core.
 *
 * Internal functions return false or NULL with the reason in `cause`, and never call the client's
 * failure handler. A public function releases what it holds, and only then calls failure_raise, so
 * that the handler may longjmp.
 */
#ifndef CORE_STORE_H
#define CORE_STORE_H

#include "core/address.h"
#include "core/heap.h"
#include "support/error.h"
#include "support/map.h"

#include <tsp/layer.h>

typedef enum {
    STATE_OPEN,
    STATE_RESTING, /* OPEN to the client, but the next transaction has no snapshot yet */
    STATE_COMMITTABLE,
    STATE_CALLBACK, /* in an enumerator, or a progress or problem handler */
    STATE_BROKEN
} State;

/* What rollback and commit need to know of a CHANGED object. */
typedef struct {
    Object *before;    /* the committed version, if the backend has none */
    uint32_t from, to; /* the bytes that have been written */
} Edit;

/* How to undo one change of a compound call. */
typedef struct {
    tsp_Header header;
    Object *whole;   /* the object as it was before it shrank; or else */
    uint32_t offset; /* where its `size` bytes, at the end of Journal.bytes, belong */
    uint32_t size;
} Undo;

typedef struct {
    unsigned depth; /* of tsp_enter */
    bool failed;
    bool is_beyond_repair; /* an inner call failed, and may have left half its work */
    bool ignores_opening;
    tsp_Error error, first_cause; /* with and without the store's name */
    tsp_Tagged root;
    size_t older; /* FRESH objects at lower positions are older than the call */
    ARRAY_OF(Undo) undos;
    Buffer bytes;
} Journal;

typedef ARRAY_OF(tsp_Change) Changes;

enum { MOST_LAYERS = 8, LONGEST_LAYER_NAME = 31 };

typedef struct {
    const tsp_Layer *layer;
    void *state;
    tsp_Tagged root;
    tsp_Word wanted_from_here; /* the calls that it or any layer beneath it wants */
} Level;

typedef struct {
    tsp_Word wanted; /* by the layers beneath the caller */
    size_t level, count;
    bool is_inside; /* the caller is a layer, or has suspended them: it may use private objects */
    bool is_suspended;
    bool is_vetoed; /* some layer wants to see the present call again */
    tsp_Word epoch;
    tsp_Tagged examined_root; /* the real root that `layers` was read from */
    Level layers[MOST_LAYERS];
    char names[MOST_LAYERS * (LONGEST_LAYER_NAME + 1)];
} Stack;

typedef struct {
    Bitset objects;
    bool root;
    bool everything; /* there was no memory to be exact */
} Reads;

typedef struct {
    Bitset whole;
    tsp_OID first_own; /* from this OID up to the handle's next, all are of its own making */
} Provenance;

typedef struct Attachment {
    struct Attachment *next;
    const void *key;
    max_align_t data[];
} Attachment;

enum { STATISTICS = tsp_Statistic_REACHABLE_BYTES + 1 };

struct tsp_Handle {
    Heap heap;
    State state;
    uint32_t clearance; /* never 0 */
    bool has_rivals;    /* it may write, and so may others */
    Reads reads;
    Stack stack;
    Journal journal;
    tsp_Tagged root, committed_root;
    ARRAY_OF(Edit) edits; /* parallel to the heap's list of CHANGED objects */
    Map open_counts;
    Changes prepared;
    tsp_OID next_oid;
    uint64_t oids_left;
    Provenance provenance;

    Address address;
    const tsp_Backend *backend;
    void *backend_state;
    bool is_draft;
    unsigned process_epoch;

    tsp_Error cause;          /* of the internal failure on its way up */
    tsp_Error error;          /* the client's last error */
    tsp_Failure commit_cause; /* if that is COMMIT */
    bool error_blocks_commit;
    tsp_FailureHandler on_failure;
    tsp_WarningHandler on_warning;

    tsp_EnumFunction enumerate;
    tsp_GcHandler on_gc;
    bool gc_is_automatic;
    tsp_Tagged gc_spares;     /* an argument of the call that set off the collection */
    uint64_t allocated_bytes; /* since the last collection */
    uint64_t surviving_bytes; /* what the last collection had to trace in memory */
    /* After a sweep that stopped half way, garbage may refer to what is already freed. So until one
     * finishes, only the stored objects in this set exist. */
    bool is_half_swept;
    Bitset survivors;
    struct Trace *trace; /* the one that the enumerator is feeding */

    tsp_ProgressHandler on_progress;
    tsp_StaleHandler on_stale;
    void *client_data;
    Attachment *attachments;
    tsp_Word statistics[STATISTICS];
};

/* Asserts the invariants of all the parts. They hold between calls. */
void store_check(tsp_Store s);

/* Begins a transaction if the handle is resting; or explains why it is not OPEN. */
bool store_wake(tsp_Store s);

static inline bool store_is_open(tsp_Store s) {
    return s->state == STATE_OPEN || store_wake(s);
}

/* Whether this is the process that opened the handle. Ask before every call on the backend. */
bool store_is_ours(tsp_Store s);

/* Also fails inside a compound call. */
bool store_is_idle(tsp_Store s);

bool store_is_writable(tsp_Store s);

/* Brackets a callback that must not use the store, and whose failures are dropped. */
State store_begin_callback(tsp_Store s);
void store_end_callback(tsp_Store s, State before);

/* Tells the stale handler. */
void store_report_stale(tsp_Store s, tsp_OID oid);

/* Asks the progress handler, and fails with CANCELLED if it says to stop. */
bool store_proceed(tsp_Store s, const char *task, tsp_Word done, tsp_Error *error);

#endif
