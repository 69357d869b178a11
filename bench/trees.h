/* GCBench (Ellis, Kovac and Boehm), and the heaps that run it: libtsp's, and the baseline's. */
#ifndef BENCH_TREES_H
#define BENCH_TREES_H

#include "bench/work.h"

enum { ARRAY_WORDS = 500000 };

/* A node has two children and two integers. A tree of depth 0 is one node. */
typedef struct {
    /* Each makes a full tree and lets it go: parents before children, or the other way. */
    void (*top_down)(void *heap, int depth);
    void (*bottom_up)(void *heap, int depth);

    /* Makes a tree top down, and an array whose first half counts from 0, and keeps them. */
    void (*keep)(void *heap, int depth);

    /* Lets those go, and returns the tree's nodes plus the sum of the array. */
    uint64_t (*release)(void *heap);
} TreeHeap;

void trees_measure(const Job *job, Measure measure, const TreeHeap *kind, void *heap);

void work_gcbench(const Job *job);
void work_gcbench_crowded(const Job *job);
void work_gcbench_boehm(const Job *job);

#endif
