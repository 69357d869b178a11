/* One LMDB record for each part: integer keys, appended in order, read in place, synced commits. */
#include "bench/parts.h"
#include "support/file.h"

#include <lmdb.h>
#include <unistd.h>

typedef struct {
    const char *path;
    MDB_env *env;
    MDB_dbi parts;
    MDB_txn *reader; /* reset between uses */
} Store;

static void check(int code) {
    if (code != 0)
        _exit(cli_fail("plain LMDB: %s", mdb_strerror(code)));
}

static void *open_store(const Job *job, bool creating) {
    Store *self = work_allocate(1, sizeof *self);
    self->path = job->path;
    check(mdb_env_create(&self->env));
    check(mdb_env_set_mapsize(self->env, (job->plan->parts * 256 + (64 << 20)) & ~(size_t)0xffff));
    check(mdb_env_open(self->env, job->path, MDB_NOSUBDIR | MDB_NOTLS, 0600));
    check(mdb_txn_begin(self->env, NULL, creating ? 0 : MDB_RDONLY, &self->reader));
    check(mdb_dbi_open(self->reader, NULL, creating ? MDB_INTEGERKEY : 0, &self->parts));
    check(mdb_txn_commit(self->reader));
    check(mdb_txn_begin(self->env, NULL, MDB_RDONLY, &self->reader));
    mdb_txn_reset(self->reader);
    return self;
}

static void close_store(void *store) {
    Store *self = store;
    mdb_txn_abort(self->reader);
    mdb_env_close(self->env);
    free(self);
}

static void destroy(const Job *job) {
    unlink(job->path);
}

static uint64_t disk_bytes(void *store) {
    return file_size_of(AT_FDCWD, ((Store *)store)->path);
}

static void add(void *store, const Part *parts, size_t count) {
    const Store *self = store;
    MDB_txn *txn;
    MDB_cursor *cursor;
    check(mdb_txn_begin(self->env, NULL, 0, &txn));
    check(mdb_cursor_open(txn, self->parts, &cursor));
    for (size_t i = 0; i < count; i++) {
        Part part = parts[i];
        check(mdb_cursor_put(cursor, &(MDB_val){sizeof part.id, &part.id},
                             &(MDB_val){sizeof part, &part}, MDB_APPEND));
    }
    check(mdb_txn_commit(txn));
}

static Part get(const Store *self, MDB_txn *txn, uint64_t id) {
    MDB_val value;
    Part part;
    check(mdb_get(txn, self->parts, &(MDB_val){sizeof id, &id}, &value));
    memcpy(&part, value.mv_data, sizeof part); /* values are not aligned */
    return part;
}

static uint64_t look_up(void *store, const uint64_t *ids, size_t count) {
    const Store *self = store;
    uint64_t sum = 0;
    check(mdb_txn_renew(self->reader));
    for (size_t i = 0; i < count; i++) {
        const Part part = get(self, self->reader, ids[i]);
        sum += part.x + part.y + part.type;
    }
    mdb_txn_reset(self->reader);
    return sum;
}

static uint64_t visit(const Store *self, uint64_t id, int hops) {
    const Part part = get(self, self->reader, id);
    uint64_t sum = part.x;
    for (size_t i = 0; hops > 0 && i < CONNECTIONS; i++)
        sum += visit(self, part.to[i], hops - 1);
    return sum;
}

static uint64_t traverse(void *store, uint64_t id) {
    const Store *self = store;
    check(mdb_txn_renew(self->reader));
    const uint64_t sum = visit(self, id, HOPS);
    mdb_txn_reset(self->reader);
    return sum;
}

static void set_y(void *store, uint64_t id, uint64_t y) {
    const Store *self = store;
    MDB_txn *txn;
    check(mdb_txn_begin(self->env, NULL, 0, &txn));
    Part part = get(self, txn, id);
    part.y = y;
    check(mdb_put(txn, self->parts, &(MDB_val){sizeof id, &id}, &(MDB_val){sizeof part, &part}, 0));
    check(mdb_txn_commit(txn));
}

const PartStore lmdb_parts = {PLAIN_LMDB, false,   open_store, close_store, destroy, disk_bytes,
                              add,        look_up, traverse,   set_y,       false};
