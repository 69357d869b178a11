/* Parts in a libpmemobj pool, joined by persistent pointers, with an array for the index. On an
 * ordinary file each flush is an msync, so a transaction allocates all its parts as one block. */
#include "bench/parts.h"
#include "support/file.h"

#include <libpmemobj.h>
#include <unistd.h>

typedef struct {
    uint64_t id, x, y, built, type;
    PMEMoid to[CONNECTIONS];
} Node;

typedef struct {
    const char *path;
    PMEMobjpool *pool;
    PMEMoid *index;
} Store;

static void check(bool ok) {
    if (!ok)
        _exit(cli_fail("libpmemobj: %s", pmemobj_errormsg()));
}

static void *open_store(const Job *job, bool creating) {
    const size_t most = job->plan->parts + parts_added_later(job->plan);
    Store *self = work_allocate(1, sizeof *self);
    self->path = job->path;
    self->pool =
        creating
            ? pmemobj_create(job->path, "parts",
                             2 * PMEMOBJ_MIN_POOL + most * (sizeof(Node) + sizeof(PMEMoid)), 0600)
            : pmemobj_open(job->path, "parts");
    check(self->pool);
    self->index = pmemobj_direct(pmemobj_root(self->pool, most * sizeof(PMEMoid)));
    check(self->index);
    return self;
}

static void close_store(void *store) {
    pmemobj_close(((Store *)store)->pool);
    free(store);
}

static void destroy(const Job *job) {
    unlink(job->path);
}

static uint64_t disk_bytes(void *store) {
    return file_size_of(AT_FDCWD, ((Store *)store)->path);
}

static void begin(const Store *self, void *changing, size_t size, uint64_t flags) {
    check(pmemobj_tx_begin(self->pool, NULL, TX_PARAM_NONE) == 0 &&
          pmemobj_tx_xadd_range_direct(changing, size, flags) == 0);
}

static void commit(void) {
    pmemobj_tx_commit();
    check(pmemobj_tx_end() == 0);
}

static void add(void *store, const Part *parts, size_t count) {
    const Store *self = store;
    begin(self, self->index + parts[0].id, count * sizeof(PMEMoid), POBJ_XADD_NO_SNAPSHOT);
    const PMEMoid block = pmemobj_tx_alloc(count * sizeof(Node), 0);
    Node *nodes = pmemobj_direct(block);
    check(nodes);
    for (size_t i = 0; i < count; i++)
        self->index[parts[i].id] = (PMEMoid){block.pool_uuid_lo, block.off + i * sizeof(Node)};
    for (size_t i = 0; i < count; i++) {
        const Part *p = &parts[i];
        nodes[i] =
            (Node){p->id,   p->x,
                   p->y,    p->built,
                   p->type, {self->index[p->to[0]], self->index[p->to[1]], self->index[p->to[2]]}};
    }
    commit();
}

static uint64_t look_up(void *store, const uint64_t *ids, size_t count) {
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++) {
        const Node *node = pmemobj_direct(((Store *)store)->index[ids[i]]);
        sum += node->x + node->y + node->type;
    }
    return sum;
}

static uint64_t visit(PMEMoid oid, int hops) {
    const Node *node = pmemobj_direct(oid);
    uint64_t sum = node->x;
    for (size_t i = 0; hops > 0 && i < CONNECTIONS; i++)
        sum += visit(node->to[i], hops - 1);
    return sum;
}

static uint64_t traverse(void *store, uint64_t id) {
    return visit(((Store *)store)->index[id], HOPS);
}

static void set_y(void *store, uint64_t id, uint64_t y) {
    Node *node = pmemobj_direct(((Store *)store)->index[id]);
    begin(store, &node->y, sizeof node->y, 0);
    node->y = y;
    commit();
}

const PartStore pmemobj_parts = {"libpmemobj", false,      open_store, close_store,
                                 destroy,      disk_bytes, add,        look_up,
                                 traverse,     set_y,      false};
