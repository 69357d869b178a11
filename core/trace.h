/* Finding the objects that some roots reach, without recursion and without filling the cache. */
#ifndef CORE_TRACE_H
#define CORE_TRACE_H

#include "core/fetch.h"

typedef enum {
    TRACE_UNSTORED, /* only objects that the backend does not have */
    TRACE_ALL,      /* following both the committed and the current version of each object */
    TRACE_COMMITTED /* only what the backend has, reading and verifying every byte */
} TraceScope;

typedef struct Trace {
    tsp_Store s;
    TraceScope scope;
    const char *task;
    /* If set, damage is reported here and stepped over, and does not fail the trace. */
    void (*on_damage)(struct Trace *trace, const tsp_Error *damage);
    Bitset marked;
    uint64_t visits;
    uint64_t objects, bytes; /* read from the backend */
    uint64_t memory_traced;
    Words frontier;
    Glimpse glimpse;
    bool is_lenient; /* a missing object is no damage */
    bool starved;
} Trace;

/* `is_stored` says that the word comes from the backend, so that it must name an object. */
void trace_add(Trace *trace, tsp_Tagged word, bool is_stored);

/* Adds what an object in memory refers to. */
void trace_add_references(Trace *trace, const Object *object);

/* Traces from what has been added; and unless the scope is UNSTORED, from the committed root and
 * the backend's anchors. */
bool trace_run(Trace *trace);
void trace_free(Trace *trace);

static inline bool trace_has(const Trace *trace, tsp_OID oid) {
    return bitset_has(&trace->marked, tagged_number(oid));
}

#endif
