/* A handle: the parts of the core, and what only the public calls know.
 *
 * The parts return false or NULL with the reason in `cause`, and never call the client's failure
 * handler. A public function releases what it holds, and only then calls failure_raise, so that the
 * handler may longjmp.
 */
#ifndef CORE_API_HANDLE_H
#define CORE_API_HANDLE_H

#include "core/address.h"
#include "core/api/stack.h"
#include "core/cache/lookout.h"
#include "core/gc/collector.h"
#include "core/gc/survey.h"
#include "core/operation.h"
#include "core/transaction/transaction.h"

/* A call made of calls: see tsp_enter. */
typedef struct {
    unsigned depth;
    bool failed;
    bool is_beyond_repair;        /* an inner call failed, and may have left half its work */
    bool is_only_opening;         /* so nobody can write through the pointer before it ends */
    tsp_Error error, first_cause; /* with and without the store's name */
} Compound;

typedef struct {
    tsp_Error last;
    tsp_Failure commit_cause; /* if that is COMMIT */
    bool blocks_commit;
} Failures;

typedef struct {
    tsp_FailureHandler failure;
    tsp_WarningHandler warning;
    tsp_ProgressHandler progress;
    tsp_StaleHandler stale;
    tsp_EnumFunction enumerate;
    tsp_GcHandler gc;
    void *client_data;
} Handlers;

/* The collection that is under way. */
typedef struct {
    bool is_automatic;
    tsp_Tagged spared; /* an argument of the call that set it off */
    Visitor *visitor;  /* while the enumerator runs */
} Collection;

/* See merge.h. */
typedef struct {
    bool is_forbidden, is_repeating;
    bool is_likely; /* the last commit needed it */
    unsigned private_depth;
    Buffer log;
    size_t context_at;  /* the latest in the log */
    size_t first_birth; /* of the operation that is under way */
    Bitset made;
    Words keys; /* roots for the collector */
    tsp_Word note[OPERATION_NOTE_WORDS];
} Merge;

/* See tsp_retry. */
typedef struct {
    unsigned count;          /* since the last commit */
    uint64_t thread_commits; /* by any handle, as of the latest */
} Retries;

typedef struct Attachment {
    struct Attachment *next;
    const void *key;
    max_align_t data[];
} Attachment;

struct tsp_Handle {
    Heap heap; /* which starts with the window */
    Storage storage;
    Oids oids;
    Cache cache;
    Provenance provenance;
    Reads reads;
    Changes changes;
    Lookout lookout;
    Collector collector;
    Reclaimer reclaimer;
    Transaction transaction;
    Client client;

    Stack stack;
    Collection collection;
    Merge merge;
    Retries retries;
    Handlers handlers;
    Attachment *attachments;
    Survey latest_check;
    Address address;
    bool is_draft;
    Compound compound;
    Failures failures;
    tsp_Error cause;
};

/* Connects the parts, for an address that has been parsed. Fails for want of memory. */
bool handle_init(tsp_Store s);

/* Also takes a handle that is only zeroed. It leaves the backend alone. */
void handle_free(tsp_Store s);

/* Asserts the invariants of all the parts. They hold between calls. */
void handle_check(tsp_Store s);

/* A mask of tsp_Capability values. */
tsp_Word handle_capabilities_at(const Address *address);

/* These bracket a callback that must not use the store, and whose failures are dropped. */
State handle_begin_callback(tsp_Store s);
void handle_end_callback(tsp_Store s, State before);

#endif
