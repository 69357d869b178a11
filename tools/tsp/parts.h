/* A tree of a store's largest parts, in bounded memory. */
#ifndef TOOLS_TSP_PARTS_H
#define TOOLS_TSP_PARTS_H

#include "support/array.h"
#include "tools/tsp/steps.h"

typedef struct {
    uint64_t bytes, objects;
} Amount;

/* A value, with all that it leads to and that no other part has. */
typedef struct Part {
    Amount amount;
    Step step;      /* from its holder */
    uint64_t rank;  /* among that one's members */
    uint64_t name;  /* a checksum of its key, or 0 */
    uint64_t count; /* of values: more than one, at or under a rest */
    const char *type;
    ARRAY_OF(struct Part) parts; /* the largest, in order */
    /* The others as one, or NULL. Its step is "*", and its parts are theirs, summed by key. */
    struct Part *rest;
} Part;

static inline void amount_add(Amount *sum, Amount more) {
    sum->bytes += more.bytes;
    sum->objects += more.objects;
}

/* These return false if there is no memory. The first takes the part over, and keeps at least the
 * largest `most`. The second leaves no more than those, in order, at every level. */
bool part_add(Part *whole, Part *part, size_t most);
bool part_trim(Part *whole, size_t most);

void part_free(Part *part);

#endif
