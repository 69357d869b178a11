/* Parts from malloc, joined by pointers, with an array for the index. Nothing persists. */
#include "bench/parts.h"

typedef struct Node {
    uint64_t id, x, y, built, type;
    struct Node *to[CONNECTIONS];
} Node;

typedef ARRAY_OF(Node *) Nodes;

static void *open_store(const Job *job, bool creating) {
    (void)job, (void)creating;
    return work_allocate(1, sizeof(Nodes));
}

static void close_store(void *store) {
    Nodes *nodes = store;
    for (size_t i = 0; i < nodes->count; i++)
        free(nodes->items[i]);
    array_free(nodes);
    free(nodes);
}

static void destroy(const Job *job) {
    (void)job;
}

static uint64_t disk_bytes(void *store) {
    (void)store;
    return 0;
}

static void add(void *store, const Part *parts, size_t count) {
    Nodes *nodes = store;
    for (const Part *part = parts; part < parts + count; part++) {
        Node *node = malloc(sizeof *node);
        work_need(node && array_push(nodes, node), "allocate memory");
        *node = (Node){part->id, part->x, part->y, part->built, part->type, {NULL}};
    }
    for (const Part *part = parts; part < parts + count; part++)
        for (size_t i = 0; i < CONNECTIONS; i++)
            nodes->items[part->id]->to[i] = nodes->items[part->to[i]];
}

static uint64_t look_up(void *store, const uint64_t *ids, size_t count) {
    const Nodes *nodes = store;
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++) {
        const Node *node = nodes->items[ids[i]];
        sum += node->x + node->y + node->type;
    }
    return sum;
}

static uint64_t visit(const Node *node, int hops) {
    uint64_t sum = node->x;
    for (size_t i = 0; hops > 0 && i < CONNECTIONS; i++)
        sum += visit(node->to[i], hops - 1);
    return sum;
}

static uint64_t traverse(void *store, uint64_t id) {
    return visit(((Nodes *)store)->items[id], HOPS);
}

static void set_y(void *store, uint64_t id, uint64_t y) {
    ((Nodes *)store)->items[id]->y = y;
}

const PartStore pointer_parts = {"plain pointers", true,       open_store, close_store,
                                 destroy,          disk_bytes, add,        look_up,
                                 traverse,         set_y,      false};
