/* OO1 (Cattell and Skeen) and commit latency, on any way of storing parts. "First" means just after
 * opening, with the files still in the system's cache. */
#include "bench/parts.h"

#include <sys/resource.h>

enum { LOOKUPS = 1000, TRAVERSALS = 100, WARM_SAMPLES_PER_RUN = 3 };

typedef struct {
    const Job *job;
    const PartStore *kind;
    void *store;
    uint64_t random, count;
} Run;

Part *parts_generate(uint64_t *random, uint64_t first, uint64_t count) {
    Part *parts = work_allocate(count, sizeof *parts);
    const uint64_t total = first + count, zone = total / 100 + 1;
    for (uint64_t id = first; id < total; id++) {
        Part *part = &parts[id - first];
        part->id = id;
        part->x = random_below(random, 100000);
        part->y = random_below(random, 100000);
        part->built = random_below(random, 3650);
        part->type = random_below(random, 10);
        const uint64_t lowest = min64(id - min64(id, zone / 2), total - zone);
        for (size_t i = 0; i < CONNECTIONS; i++)
            part->to[i] = random_below(random, 10) > 0 ? lowest + random_below(random, zone)
                                                       : random_below(random, total);
    }
    return parts;
}

static void note(const Run *run, Measure measure, double start, double scale, uint64_t answer) {
    results_add(run->job->subject, measure, (cli_now() - start) * scale, answer);
}

static void build(Run *run) {
    const Job *job = run->job;
    Part *parts = parts_generate(&run->random, 0, run->count);
    for (uint64_t i = 0; i < job->plan->runs; i++) {
        if (i > 0) {
            run->kind->close(run->store);
            run->kind->destroy(job);
        }
        run->store = run->kind->open(job, true);
        const double start = cli_now();
        run->kind->add(run->store, parts, run->count);
        note(run, MEASURE_oo1_build, start, 1e9 / (double)run->count, 0);
    }
    free(parts);
}

/* What is volatile has no such measures, but must do the same work to give the same answers later.
 */
static void reopen(Run *run) {
    if (run->kind->is_volatile)
        return;
    run->kind->close(run->store);
    const double start = cli_now();
    run->store = run->kind->open(run->job, false);
    note(run, MEASURE_open, start, 1e3, 0);
}

static void look_up(Run *run, Measure measure) {
    uint64_t ids[LOOKUPS];
    for (size_t i = 0; i < LOOKUPS; i++)
        ids[i] = random_below(&run->random, run->count);
    const double start = cli_now();
    const uint64_t answer = run->kind->look_up(run->store, ids, LOOKUPS);
    note(run, measure, start, 1e9 / LOOKUPS, answer);
}

static void traverse(Run *run, Measure measure) {
    uint64_t answer = 0, ids[TRAVERSALS];
    for (size_t i = 0; i < TRAVERSALS; i++)
        ids[i] = random_below(&run->random, run->count);
    if (measure == MEASURE_oo1_traversal_warm && run->kind->has_no_cache)
        return;
    const double start = cli_now();
    for (size_t i = 0; i < TRAVERSALS; i++)
        answer += run->kind->traverse(run->store, ids[i]);
    note(run, measure, start, 1e9 / (TRAVERSALS * VISITS), answer);
}

static void insert(Run *run, Measure measure) {
    Part *parts = parts_generate(&run->random, run->count, INSERTED_PARTS);
    const double start = cli_now();
    run->kind->add(run->store, parts, INSERTED_PARTS);
    note(run, measure, start, 1e3, 0);
    run->count += INSERTED_PARTS;
    free(parts);
}

static void commit(Run *run) {
    double latencies[COMMITS];
    for (uint64_t i = 0; i < COMMITS; i++) {
        const uint64_t id = random_below(&run->random, run->count),
                       y = random_below(&run->random, 100000);
        const double start = cli_now();
        run->kind->set_y(run->store, id, y);
        latencies[i] = cli_now() - start;
    }
    work_note_commits(run->job, latencies);
}

static void warm_up(const Run *run) {
    uint64_t ids[LOOKUPS];
    for (uint64_t first = 0; first < run->count; first += LOOKUPS) {
        for (size_t i = 0; i < LOOKUPS; i++)
            ids[i] = (first + i) % run->count;
        run->kind->look_up(run->store, ids, LOOKUPS);
    }
}

void work_oo1(const Job *job) {
    static const Measure only_if_durable[] = {MEASURE_oo1_lookup_first, MEASURE_oo1_traversal_first,
                                              MEASURE_oo1_insert_first, MEASURE_commit_median,
                                              MEASURE_commit_p99,       MEASURE_disk};
    Run run = {job, job->kind, .random = job->plan->seed, .count = job->plan->parts};
    struct rusage usage;
    build(&run);
    reopen(&run);
    results_add(job->subject, MEASURE_disk,
                (double)run.kind->disk_bytes(run.store) / (double)(run.count * sizeof(Part)), 0);
    for (uint64_t i = 0; i < job->plan->runs; i++) {
        reopen(&run);
        traverse(&run, MEASURE_oo1_traversal_first);
        reopen(&run);
        insert(&run, MEASURE_oo1_insert_first);
    }
    warm_up(&run);
    for (uint64_t i = 0; i < job->plan->runs * WARM_SAMPLES_PER_RUN; i++) {
        traverse(&run, MEASURE_oo1_traversal_warm);
        look_up(&run, MEASURE_oo1_lookup_warm);
    }
    for (uint64_t i = 0; i < job->plan->runs; i++) {
        insert(&run, MEASURE_oo1_insert_warm);
        commit(&run);
    }
    for (uint64_t i = 0; i < job->plan->runs;
         i++) { /* last, so that its answers prove the commits */
        reopen(&run);
        look_up(&run, MEASURE_oo1_lookup_first);
    }
    getrusage(RUSAGE_SELF, &usage);
    results_add(job->subject, MEASURE_memory, (double)usage.ru_maxrss * 1024 / 1e6, 0);
    for (size_t i = 0; run.kind->is_volatile && i < COUNT_OF(only_if_durable); i++)
        job->subject->series[only_if_durable[i]].count = 0;
    run.kind->close(run.store);
    run.kind->destroy(job);
}
