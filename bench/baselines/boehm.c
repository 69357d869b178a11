/* GCBench on the Boehm-Demers-Weiser collector, with its default settings. */
#include "bench/trees.h"

#include <gc.h>

typedef struct Node {
    struct Node *left, *right;
    uint64_t i, j;
} Node;

/* On the stack, where the collector looks. */
typedef struct {
    Node *tree;
    uint64_t *array;
} Kept;

static Node *new_node(Node *left, Node *right) {
    Node *node = GC_MALLOC(sizeof *node);
    work_need(node, "allocate memory");
    node->left = left;
    node->right = right;
    return node;
}

static void populate(Node *node, int depth) {
    if (depth == 0)
        return;
    node->left = new_node(NULL, NULL);
    node->right = new_node(NULL, NULL);
    populate(node->left, depth - 1);
    populate(node->right, depth - 1);
}

static Node *make_tree(int depth) {
    return depth == 0 ? new_node(NULL, NULL) : new_node(make_tree(depth - 1), make_tree(depth - 1));
}

static void top_down(void *heap, int depth) {
    (void)heap;
    populate(new_node(NULL, NULL), depth);
}

static void bottom_up(void *heap, int depth) {
    (void)heap;
    make_tree(depth);
}

static void keep(void *heap, int depth) {
    Kept *kept = heap;
    kept->tree = new_node(NULL, NULL);
    populate(kept->tree, depth);
    kept->array = GC_MALLOC_ATOMIC(ARRAY_WORDS * sizeof *kept->array);
    work_need(kept->array, "allocate memory");
    for (uint64_t i = 0; i < ARRAY_WORDS; i++)
        kept->array[i] = i < ARRAY_WORDS / 2 ? i : 0;
}

static uint64_t count_nodes(const Node *node) {
    return node ? 1 + count_nodes(node->left) + count_nodes(node->right) : 0;
}

static uint64_t release(void *heap) {
    Kept *kept = heap;
    uint64_t answer = count_nodes(kept->tree);
    for (uint64_t i = 0; i < ARRAY_WORDS; i++)
        answer += kept->array[i];
    *kept = (Kept){0};
    return answer;
}

void work_gcbench_boehm(const Job *job) {
    static const TreeHeap kind = {top_down, bottom_up, keep, release};
    Kept kept = {0};
    GC_INIT();
    trees_measure(job, MEASURE_gcbench, &kind, &kept);
}
