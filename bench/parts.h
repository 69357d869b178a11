/* The parts of OO1, and the ways to store them: libtsp, and each baseline. */
#ifndef BENCH_PARTS_H
#define BENCH_PARTS_H

#include "bench/work.h"

enum { CONNECTIONS = 3, HOPS = 7, VISITS = 3280, INSERTED_PARTS = 100 };

/* Ids count from 0. */
typedef struct {
    uint64_t id, x, y, built, type;
    uint64_t to[CONNECTIONS];
} Part;

struct PartStore {
    const char *name;
    bool is_volatile;
    void *(*open)(const Job *job, bool creating);
    void (*close)(void *store);
    void (*destroy)(const Job *job);
    uint64_t (*disk_bytes)(void *store);

    /* Adds parts with the next ids, and commits. */
    void (*add)(void *store, const Part *parts, size_t count);

    /* Returns the sum of x + y + type over the parts with these ids. */
    uint64_t (*look_up)(void *store, const uint64_t *ids, size_t count);

    /* Returns the sum of x over all visits, depth first, HOPS deep. */
    uint64_t (*traverse)(void *store, uint64_t id);

    /* Changes one part, and commits. */
    void (*set_y)(void *store, uint64_t id, uint64_t y);

    bool has_no_cache; /* so warm traversals would only repeat the first, for minutes */
};

extern const PartStore tsp_parts, pointer_parts, lmdb_parts, sqlite_parts, pmemobj_parts,
    postgres_parts;

/* Parts with ids from `first`, whose connections go to ids below `first + count`. Release with
 * free. */
Part *parts_generate(uint64_t *random, uint64_t first, uint64_t count);

/* In libtsp, a part has Part's fields as its slots, and the root is a list of all by id. */
enum {
    PART_ID,
    PART_X,
    PART_Y,
    PART_BUILT,
    PART_TYPE,
    PART_TO,
    PART_SLOTS = PART_TO + CONNECTIONS
};

/* The most parts that a run adds after the build. */
static inline uint64_t parts_added_later(const Plan *plan) {
    return 2 * plan->runs * INSERTED_PARTS;
}

#endif
