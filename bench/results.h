/* What is measured, and the figures of one subject: a backend or a baseline. */
#ifndef BENCH_RESULTS_H
#define BENCH_RESULTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Each has an identifier, a title, and a unit. Less is better in all. */
#define MEASURES(X)                                                                                \
    X(oo1_build, "OO1 build and commit", "ns/part")                                                \
    X(oo1_lookup_first, "OO1 lookup, first after opening", "ns/lookup")                            \
    X(oo1_lookup_warm, "OO1 lookup, warm", "ns/lookup")                                            \
    X(oo1_traversal_first, "OO1 traversal, first 100 after opening", "ns/visit")                   \
    X(oo1_traversal_warm, "OO1 traversal, warm", "ns/visit")                                       \
    X(oo1_insert_first, "OO1 insert 100 and commit, first after opening", "ms")                    \
    X(oo1_insert_warm, "OO1 insert 100 and commit, warm", "ms")                                    \
    X(commit_median, "Commit of one change, median", "ms")                                         \
    X(commit_p99, "Commit of one change, 99th percentile", "ms")                                   \
    X(open, "Open", "ms")                                                                          \
    X(disk, "Size on disk", "x the parts' bytes")                                                  \
    X(memory, "Peak resident memory in OO1", "MB")                                                 \
    X(rollback, "Roll back 1,000 changes", "ms")                                                   \
    X(gc, "Collect, with half the objects garbage", "ns/object")                                   \
    X(txr_out, "TXR out", "ns/object")                                                             \
    X(txr_in, "TXR in and commit", "ns/object")                                                    \
    X(large_write, "Large byte arrays: write and commit", "ms/GB")                                 \
    X(large_read, "Large byte arrays: read after opening", "ms/GB")                                \
    X(large_txr_out, "Large byte arrays: TXR out", "ms/GB")                                        \
    X(large_txr_in, "Large byte arrays: TXR in and commit", "ms/GB")                               \
    X(oo7_build, "OO7 build and commit", "ms")                                                     \
    X(oo7_t1_first, "OO7 T1, first after opening", "ms")                                           \
    X(oo7_t1, "OO7 T1, warm", "ms")                                                                \
    X(oo7_t6, "OO7 T6", "ms")                                                                      \
    X(oo7_t2a, "OO7 T2a and commit", "ms")                                                         \
    X(oo7_t2b, "OO7 T2b and commit", "ms")                                                         \
    X(oo7_t2c, "OO7 T2c and commit", "ms")                                                         \
    X(oo7_q1, "OO7 Q1", "ms")                                                                      \
    X(oo7_insert, "OO7 insert and commit", "ms")                                                   \
    X(oo7_delete, "OO7 delete and commit", "ms")                                                   \
    X(gcbench, "GCBench", "ms")                                                                    \
    X(gcbench_unstored, "GCBench beside many unstored objects", "ms")                              \
    X(gcbench_cached, "GCBench beside many cached objects", "ms")                                  \
    X(gcbench_changed, "GCBench beside many changed objects", "ms")                                \
    X(gcbench_array, "GCBench beside a huge array with one changed slot", "ms")

#define AS_CONSTANT(name, title, unit) MEASURE_##name,
typedef enum { MEASURES(AS_CONSTANT) MEASURE_COUNT } Measure;

typedef struct {
    const char *name, *title, *unit;
} MeasureText;

extern const MeasureText measure_texts[MEASURE_COUNT];

enum { MOST_SAMPLES = 32, USUAL_TREE_DEPTH = 16 };

typedef struct {
    size_t count;
    double samples[MOST_SAMPLES];
    uint64_t answer; /* a digest of all that the work read; equal for every subject */
} Series;

typedef struct {
    const char *name;
    bool is_baseline;
    Series series[MEASURE_COUNT];
} Subject;

typedef struct {
    uint64_t seed, parts, runs, large_bytes;
    uint64_t atomic_parts; /* in each composite of OO7 */
    uint64_t tree_depth;   /* of GCBench */
} Plan;

typedef struct {
    Plan plan;
    Subject *subjects;
    size_t count;
} Results;

typedef struct {
    double median, least, most;
} Summary;

void results_add(Subject *subject, Measure measure, double sample, uint64_t answer);

/* Sorts the numbers, and returns the one that has this fraction of them below it. */
double results_quantile(double *numbers, size_t count, double fraction);
Summary results_summary(const Series *series);

/* The subject that ratios are to: plain LMDB, or failing that any baseline, or the best. NULL if
 * nobody has this measure. */
const Subject *results_reference(const Results *results, Measure measure);
double results_ratio(const Results *results, const Subject *subject, Measure measure);

/* A subject whose answer differs from that of `*other`, or NULL. */
const Subject *results_dissenter(const Results *results, Measure measure, const Subject **other);

#define PLAIN_LMDB "plain LMDB"

#endif
