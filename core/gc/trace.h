/* Finding the objects that some roots reach, in memory and in the backend, without recursion and
 * without filling the cache. */
#ifndef CORE_GC_TRACE_H
#define CORE_GC_TRACE_H

#include "core/changes/changes.h"

typedef enum {
    TRACE_ALL,      /* following both the committed and the current version of each object */
    TRACE_COMMITTED /* only what the backend has, reading and verifying every byte */
} TraceScope;

typedef struct Trace {
    Changes *changes;
    Client *client;
    TraceScope scope;
    const char *task;
    /* If set, damage is reported here and stepped over, and does not fail the trace. */
    void (*on_damage)(struct Trace *trace, const tsp_Error *damage);
    Bitset marked;
    uint64_t visits;
    uint64_t objects, bytes; /* read from the backend */
    Words frontier;
    StoredObject stored;
    bool is_strict;       /* a missing object is damage */
    bool has_met_missing; /* where that was none */
    bool starved;
} Trace;

void trace_add(Trace *trace, tsp_Tagged word);

/* Adds what an object in memory refers to. */
void trace_add_references(Trace *trace, const Object *object);

/* Traces the committed state, in which every reference must name an object. It comes first, and
 * leaves what DIRTY objects now refer to for the caller to add. */
bool trace_committed_root(Trace *trace, tsp_Error *error);

/* Traces from what has been added, and from the backend's anchors. These may be garbage, and lead
 * to objects that are gone. */
bool trace_the_rest(Trace *trace, tsp_Error *error);
void trace_free(Trace *trace);

static inline bool trace_has(const Trace *trace, tsp_OID oid) {
    return bitset_has(&trace->marked, tagged_number(oid));
}

#endif
