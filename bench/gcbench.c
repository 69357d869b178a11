/* GCBench with libtsp as the heap. The roots are on a shadow stack, which the enumerator shows. */
#include "bench/trees.h"

enum { SHALLOWEST = 4, MOST_ROOTS = 128, CROWD = 1000000, HUGE_ARRAY_SLOTS = 10000000 };
enum { LEFT, RIGHT, NODE_SLOTS = 4 };

static uint64_t nodes_in(int depth) {
    return (UINT64_C(2) << depth) - 1;
}

void trees_measure(const Job *job, Measure measure, const TreeHeap *kind, void *heap) {
    const int deepest = (int)job->plan->tree_depth;
    for (uint64_t run = 0; run < job->plan->runs; run++) {
        const double start = cli_now();
        kind->bottom_up(heap, deepest + 2);
        kind->keep(heap, deepest);
        for (int depth = SHALLOWEST; depth <= deepest; depth += 2) {
            const uint64_t trees = 2 * nodes_in(deepest + 2) / nodes_in(depth);
            for (uint64_t i = 0; i < trees; i++)
                kind->top_down(heap, depth);
            for (uint64_t i = 0; i < trees; i++)
                kind->bottom_up(heap, depth);
        }
        const double seconds = cli_now() - start;
        results_add(job->subject, measure, seconds * 1e3, kind->release(heap));
    }
}

typedef struct {
    tsp_Store s;
    tsp_Tagged roots[MOST_ROOTS];
    size_t count;
} Runtime;

static void enumerate(tsp_Store s, tsp_VisitFunction visit) {
    const Runtime *runtime = tsp_getClientData(s);
    for (size_t i = 0; i < runtime->count; i++)
        visit(s, runtime->roots[i]);
}

static tsp_OID push(Runtime *runtime, tsp_OID oid) {
    return runtime->roots[runtime->count++] = oid;
}

static tsp_OID new_node(tsp_Store s) {
    return tsp_newArray(s, tsp_Format_TAGGED, NODE_SLOTS);
}

static void populate(tsp_Store s, tsp_OID node, int depth) {
    if (depth == 0)
        return;
    tsp_setWord(s, node, LEFT, new_node(s));
    tsp_setWord(s, node, RIGHT, new_node(s));
    populate(s, tsp_getWord(s, node, LEFT), depth - 1);
    populate(s, tsp_getWord(s, node, RIGHT), depth - 1);
}

static tsp_OID make_tree(Runtime *runtime, int depth) {
    tsp_Store s = runtime->s;
    if (depth == 0)
        return new_node(s);
    const tsp_OID left = push(runtime, make_tree(runtime, depth - 1));
    const tsp_OID right = push(runtime, make_tree(runtime, depth - 1));
    const tsp_OID node = new_node(s);
    tsp_setWord(s, node, LEFT, left);
    tsp_setWord(s, node, RIGHT, right);
    runtime->count -= 2;
    return node;
}

static void top_down(void *heap, int depth) {
    Runtime *runtime = heap;
    populate(runtime->s, push(runtime, new_node(runtime->s)), depth);
    runtime->count--;
}

static void bottom_up(void *heap, int depth) {
    make_tree(heap, depth);
}

static void keep(void *heap, int depth) {
    Runtime *runtime = heap;
    tsp_Store s = runtime->s;
    populate(s, push(runtime, new_node(s)), depth);
    const tsp_OID array = push(runtime, tsp_newArray(s, tsp_Format_WORD, ARRAY_WORDS));
    for (tsp_Word i = 0; i < ARRAY_WORDS / 2; i++)
        tsp_setWord(s, array, i, i);
}

static uint64_t count_nodes(tsp_Store s, tsp_Tagged node) {
    return node == tsp_NIL ? 0
                           : 1 + count_nodes(s, tsp_getWord(s, node, LEFT)) +
                                 count_nodes(s, tsp_getWord(s, node, RIGHT));
}

static uint64_t release(void *heap) {
    Runtime *runtime = heap;
    const tsp_OID array = runtime->roots[--runtime->count];
    uint64_t answer = count_nodes(runtime->s, runtime->roots[--runtime->count]);
    for (tsp_Word i = 0; i < ARRAY_WORDS; i++)
        answer += tsp_getWord(runtime->s, array, i);
    return answer;
}

/* `other` is kept alive meanwhile. */
static void measure_beside(const Job *job, Measure measure, tsp_Store s, tsp_Tagged other) {
    static const TreeHeap kind = {top_down, bottom_up, keep, release};
    Runtime runtime = {s, {other}, 1};
    tsp_setClientData(s, &runtime);
    tsp_setEnumerator(s, enumerate);
    trees_measure(job, measure, &kind, &runtime);
    work_delete(s, job->uri);
}

void work_gcbench(const Job *job) {
    measure_beside(job, MEASURE_gcbench, work_create(job->uri), tsp_NIL);
}

/* A list, whose length falls with the depth as the work does. */
static tsp_OID new_crowd(const Job *job, tsp_Store s) {
    tsp_Tagged crowd = tsp_NIL;
    for (uint64_t i = CROWD * nodes_in((int)job->plan->tree_depth) / nodes_in(USUAL_TREE_DEPTH);
         i > 0; i--)
        crowd = tsp_newArrayInit(s, tsp_Format_TAGGED, NODE_SLOTS, crowd);
    return crowd;
}

static tsp_Store store_crowd(const Job *job) {
    tsp_Store s = work_create(job->uri);
    tsp_setRoot(s, new_crowd(job, s));
    tsp_prepareAndCommit(s);
    return s;
}

void work_gcbench_crowded(const Job *job) {
    tsp_Store s = work_create(job->uri);
    measure_beside(job, MEASURE_gcbench_unstored, s, new_crowd(job, s));

    measure_beside(job, MEASURE_gcbench_cached, store_crowd(job), tsp_NIL);

    s = store_crowd(job);
    for (tsp_Tagged node = tsp_getRoot(s); node != tsp_NIL; node = tsp_getWord(s, node, LEFT))
        tsp_setWord(s, node, RIGHT, tsp_NIL);
    measure_beside(job, MEASURE_gcbench_changed, s, tsp_NIL);

    s = work_create(job->uri);
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, HUGE_ARRAY_SLOTS));
    tsp_prepareAndCommit(s);
    tsp_setWord(s, tsp_getRoot(s), HUGE_ARRAY_SLOTS / 2, new_node(s));
    measure_beside(job, MEASURE_gcbench_array, s, tsp_NIL);
}
