/* When to collect, and how much. Each kind waits until as much has been allocated or promoted as it
 * had to look at last time, which keeps the total work linear and the garbage bounded. */
#ifndef CORE_GC_COLLECTOR_H
#define CORE_GC_COLLECTOR_H

#include "core/changes/changes.h"

typedef struct {
    Changes *changes;
    Client *client;
    uint64_t young_bytes; /* the option */
    uint64_t due_at;      /* in allocated bytes; out of reach while it is not automatic */
    uint64_t root_bytes, major_bytes;
    uint64_t collections;
} Collector;

void collector_init(Collector *collector, Changes *changes, Client *client, uint64_t young_bytes);
void collector_set_automatic(Collector *collector, bool is_automatic);

static inline bool collector_is_due(const Collector *collector) {
    return collector->changes->births.allocated >= collector->due_at;
}

typedef enum {
    COLLECT_AS_NEEDED, /* among the unstored objects, and mostly the young */
    COLLECT_UNSTORED,
    COLLECT_EVERYWHERE,
    COLLECT_AND_COMPACT
} CollectScope;

bool collector_run(Collector *collector, CollectScope scope, tsp_Error *error);

#endif
