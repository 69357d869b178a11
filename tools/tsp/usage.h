/* Where a store's bytes are. An object's bytes are those of its slots, as in `tsp stat`. */
#ifndef TOOLS_TSP_USAGE_H
#define TOOLS_TSP_USAGE_H

#include "support/kinds.h"
#include "tools/tsp/describe.h"
#include "tools/tsp/parts.h"

enum { USAGE_DEEPEST = 32 };

typedef struct {
    char name[CLASS_NAME_BYTES];
    uint64_t instances;
    Amount amount; /* of those, and of what they lead to before any other instance */
} ClassUsage;

typedef struct {
    Part top;
    Amount kinds[PART_KINDS];
    ARRAY_OF(ClassUsage) classes; /* the largest first */
    uint64_t denied;              /* objects */
    /* These are known only for a whole store. */
    bool is_whole;
    Amount layers, garbage;
    uint64_t disk_bytes;
} Usage;

/* Fails on the handle. usage_free must follow in any case. */
void usage_measure(tsp_Store s, tsp_Tagged top, unsigned depth, size_t most_parts, Usage *usage);
void usage_free(Usage *usage);

/* Lists the kinds that occur, the largest first, and returns their number. */
size_t usage_order_kinds(const Usage *usage, PartKind kinds[PART_KINDS]);

/* What the store's layers keep, in a few words. */
const char *usage_name_layers(tsp_Store s);

/* The way to a part, for a report. */
typedef struct Trail {
    tsp_Store s;
    const char *start; /* the path of the top */
    const struct Trail *before;
    const Part *part;
} Trail;

/* The context is a Trail. */
void usage_print_path(FILE *out, const void *context);

#endif
