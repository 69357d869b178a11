/* Parts in libtsp, and the work on them that only it has: rollback, collection and TXR. */
#include "bench/parts.h"

#include <tsp/value.h>

enum { CHANGES = 1000 };

static void *open_store(const Job *job, bool creating) {
    return (creating ? work_create : work_open)(job->uri);
}

static void close_store(void *store) {
    tsp_closeStore(store);
}

static void destroy(const Job *job) {
    tsp_deleteStore(job->uri, NULL);
}

static uint64_t disk_bytes(void *store) {
    return tsp_statistic(store, tsp_Statistic_DISK_BYTES);
}

/* Appends to a list of parts. */
static void append(tsp_Store s, tsp_OID list, const Part *parts, size_t count) {
    tsp_OID *oids = work_allocate(count, sizeof *oids);
    const uint64_t first = parts[0].id;
    for (size_t i = 0; i < count; i++)
        oids[i] = tsp_newArray(s, tsp_Format_TAGGED, PART_SLOTS);
    for (size_t i = 0; i < count; i++) {
        const Part *part = &parts[i];
        tsp_Word slots[PART_SLOTS] = {work_number(s, part->id), work_number(s, part->x),
                                      work_number(s, part->y), work_number(s, part->built),
                                      work_number(s, part->type)};
        for (size_t j = 0; j < CONNECTIONS; j++)
            slots[PART_TO + j] = part->to[j] >= first ? oids[part->to[j] - first]
                                                      : tsp_listGet(s, list, part->to[j]);
        tsp_setWords(s, PART_SLOTS, oids[i], 0, slots);
        tsp_listAppend(s, list, oids[i]);
    }
    free(oids);
}

static void add(void *store, const Part *parts, size_t count) {
    tsp_Store s = store;
    const bool is_building = parts[0].id == 0;
    if (is_building)
        tsp_setRoot(s, tsp_newList(s));
    append(s, tsp_getRoot(s), parts, count);
    if (is_building)
        work_end_building(s);
    else
        tsp_prepareAndCommit(s);
}

static uint64_t field(tsp_Store s, tsp_OID part, tsp_Word slot) {
    return (uint64_t)tsp_immediateToValue(s, tsp_getWord(s, part, slot));
}

static uint64_t look_up(void *store, const uint64_t *ids, size_t count) {
    tsp_Store s = store;
    const tsp_OID list = tsp_getRoot(s);
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++) {
        const tsp_OID part = tsp_listGet(s, list, ids[i]);
        sum += field(s, part, PART_X) + field(s, part, PART_Y) + field(s, part, PART_TYPE);
    }
    return sum;
}

static uint64_t visit(tsp_Store s, tsp_OID part, int hops) {
    uint64_t sum = field(s, part, PART_X);
    for (tsp_Word i = 0; hops > 0 && i < CONNECTIONS; i++)
        sum += visit(s, tsp_getWord(s, part, PART_TO + i), hops - 1);
    return sum;
}

static uint64_t traverse(void *store, uint64_t id) {
    return visit(store, tsp_listGet(store, tsp_getRoot(store), id), HOPS);
}

static void change(tsp_Store s, uint64_t id, uint64_t y) {
    tsp_setWord(s, tsp_listGet(s, tsp_getRoot(s), id), PART_Y, work_number(s, y));
}

static void set_y(void *store, uint64_t id, uint64_t y) {
    change(store, id, y);
    tsp_prepareAndCommit(store);
}

const PartStore tsp_parts = {"libtsp", false,   open_store, close_store, destroy, disk_bytes,
                             add,      look_up, traverse,   set_y,       false};

static void roll_back(const Job *job, tsp_Store s, uint64_t *random) {
    uint64_t ids[CHANGES];
    for (size_t i = 0; i < CHANGES; i++) {
        ids[i] = random_below(random, job->plan->parts);
        change(s, ids[i], i);
    }
    const double start = cli_now();
    tsp_rollback(s);
    const double seconds = cli_now() - start;
    results_add(job->subject, MEASURE_rollback, seconds * 1e3, look_up(s, ids, CHANGES));
}

/* A second set of parts is committed, and then let go. */
static void collect(const Job *job, tsp_Store s, const Part *parts) {
    const tsp_OID list = tsp_getRoot(s), doomed = tsp_newList(s);
    append(s, doomed, parts, job->plan->parts);
    tsp_setMeta(s, list, doomed);
    tsp_prepareAndCommit(s);
    tsp_setMeta(s, list, tsp_NIL);
    tsp_prepareAndCommit(s);
    const double start = cli_now();
    tsp_gc(s);
    const double seconds = cli_now() - start;
    results_add(job->subject, MEASURE_gc, seconds * 1e9 / (2 * (double)job->plan->parts),
                traverse(s, 0));
}

void work_upkeep(const Job *job) {
    uint64_t random = job->plan->seed;
    const double scale = 1e9 / (double)job->plan->parts;
    Part *parts = parts_generate(&random, 0, job->plan->parts);
    tsp_Store s = work_create(job->uri);
    add(s, parts, job->plan->parts);
    for (uint64_t i = 0; i < job->plan->runs; i++) {
        tsp_closeStore(s);
        s = work_open(job->uri);
        results_add(job->subject, MEASURE_txr_out, work_dump(s, job->path) * scale, 0);
        results_add(job->subject, MEASURE_txr_in, work_load(job->path, job->second_uri) * scale, 0);
        roll_back(job, s, &random);
        collect(job, s, parts);
    }
    work_delete(s, job->uri);
    free(parts);
}
