#include "core/gc/collector.h"

#include "core/gc/stored.h"
#include "core/gc/unstored.h"

enum { SMALLEST_NURSERY = 4096, LARGEST_NURSERY = 256 << 20 };
enum { HEAP_FOR_YOUNG = 4, MOST_STRETCHED_BYTES = 1 << 20 };

void collector_init(Collector *collector, Changes *changes, Client *client, uint64_t young_bytes) {
    *collector = (Collector){changes, client, young_bytes, .due_at = UINT64_MAX};
}

/* A small `young` is stretched as the heap grows, so that less is promoted only to die. */
static uint64_t bytes_between_collections(const Collector *collector) {
    const uint64_t stretched = min64(collector->major_bytes / HEAP_FOR_YOUNG, MOST_STRETCHED_BYTES);
    if (collector->young_bytes == 0)
        return 0;
    return min64(max64(max64(collector->young_bytes, stretched), collector->root_bytes),
                 UINT64_MAX - 1);
}

void collector_set_automatic(Collector *collector, bool is_automatic) {
    collector->changes->oids->may_skip = is_automatic;
    collector->due_at = is_automatic ? bytes_between_collections(collector) : UINT64_MAX;
}

/* The option young=0 is for finding what an enumerator misses, so all of that must die at once. */
static bool needs_major(const Collector *collector) {
    const Changes *changes = collector->changes;
    return collector->young_bytes == 0 || changes->remembered.is_incomplete ||
           changes->births.promoted >= max64(collector->young_bytes, collector->major_bytes);
}

bool collector_run(Collector *collector, CollectScope scope, tsp_Error *error) {
    Changes *changes = collector->changes;
    const bool is_major = scope != COLLECT_AS_NEEDED || needs_major(collector);
    Effort effort = {collector->root_bytes, collector->major_bytes};
    if (scope >= COLLECT_EVERYWHERE
            ? !stored_collect(changes, collector->client, scope == COLLECT_AND_COMPACT, error)
            : !unstored_collect(changes, collector->client, is_major, &effort, error))
        return false;
    collector->collections++;
    collector->root_bytes = effort.roots;
    changes->births.allocated = 0;
    if (is_major) {
        collector->major_bytes = effort.survivors;
        changes->births.promoted = 0;
    }
    collector_set_automatic(collector, collector->due_at != UINT64_MAX);
    /* Only a program that has got this far allocates enough to profit. */
    if (scope == COLLECT_AS_NEEDED)
        memory_add_nursery(&changes->heap->memory,
                           min64(max64(collector->young_bytes, SMALLEST_NURSERY), LARGEST_NURSERY));
    return true;
}
