/* The LMDB engine. Keys are 8 bytes, big-endian, in the unnamed database.
 *
 * A write transaction begins and ends within one call, so a handle may move between threads. Reads
 * use a transaction that stays open until the next write or refresh. */
#include "backends/lmdb/environment.h"
#include "backends/lmdb/pages.h"
#include "backends/packed/packed.h"

#include <errno.h>
#include <sys/resource.h>
#include <sys/statvfs.h>

enum { NEARLY_FULL_BYTES = 1 << 20 };

typedef struct {
    Environment *environment;
    MDB_txn *reading;
    MDB_cursor *cursor;
    int fd;
    bool syncs;
} Lmdb;

static void end_reading(Lmdb *self) {
    if (self->cursor)
        mdb_cursor_close(self->cursor);
    if (self->reading) {
        mdb_txn_abort(self->reading);
        environment_ended(self->environment);
    }
    self->cursor = NULL;
    self->reading = NULL;
}

static bool lmdb_refresh(void *engine, tsp_Error *error) {
    Lmdb *self = engine;
    MDB_dbi dbi;
    end_reading(self);
    if (!environment_begin(self->environment, MDB_RDONLY, &self->reading, error))
        return false;
    int code = mdb_dbi_open(self->reading, NULL, 0, &dbi);
    if (code == 0)
        code = mdb_cursor_open(self->reading, dbi, &self->cursor);
    return code == 0 || environment_failed(code, "read", error);
}

static void *lmdb_attach(const EngineFile *file, tsp_Error *error) {
    Lmdb *self = calloc(1, sizeof *self);
    if (!self) {
        error_memory(error);
        return NULL;
    }
    self->fd = file->lock->file.fd;
    self->syncs = file->address->sync && !file->is_draft;
    self->environment = environment_acquire(file, error);
    if (self->environment)
        return self;
    free(self);
    return NULL;
}

static void lmdb_detach(void *engine) {
    Lmdb *self = engine;
    end_reading(self);
    environment_release(self->environment);
    free(self);
}

static bool lmdb_find(void *engine, uint64_t key, Value *value, tsp_Error *error) {
    Lmdb *self = engine;
    uint64_t wanted = htobe64(key);
    MDB_val k = {sizeof wanted, &wanted}, v;
    if (!self->cursor && !lmdb_refresh(self, error))
        return false;
    int code = mdb_cursor_get(self->cursor, &k, &v, MDB_SET_RANGE);
    if (code == MDB_NOTFOUND)
        code = mdb_cursor_get(self->cursor, &k, &v, MDB_LAST);
    else if (code == 0 && (k.mv_size != sizeof wanted || memcmp(k.mv_data, &wanted, 8) != 0))
        code = mdb_cursor_get(self->cursor, &k, &v, MDB_PREV);
    if (code == MDB_NOTFOUND)
        return true;
    if (code != 0 || k.mv_size != sizeof wanted)
        return environment_failed(code ? code : MDB_CORRUPTED, "read", error);
    memcpy(&wanted, k.mv_data, sizeof wanted);
    *value = (Value){be64toh(wanted), v.mv_data, v.mv_size};
    return true;
}

static int apply(MDB_txn *txn, const Put *puts, size_t count) {
    MDB_dbi dbi;
    int code = mdb_dbi_open(txn, NULL, 0, &dbi);
    for (size_t i = 0; code == 0 && i < count; i++) {
        uint64_t key = htobe64(puts[i].key);
        MDB_val k = {sizeof key, &key}, v = {puts[i].size, NULL};
        code = v.mv_size ? mdb_put(txn, dbi, &k, &v, MDB_RESERVE) : mdb_del(txn, dbi, &k, NULL);
        if (code == 0 && puts[i].size)
            put_fill(&puts[i], v.mv_data);
    }
    return code;
}

/* LMDB reports a short write as EIO, and that is how a full disk or a size limit usually shows. */
static int true_cause(const Lmdb *self, int code) {
    struct statvfs disk;
    struct stat file;
    struct rlimit limit;
    if (code == EIO && fstat(self->fd, &file) == 0 && getrlimit(RLIMIT_FSIZE, &limit) == 0 &&
        (rlim_t)file.st_size >= limit.rlim_cur)
        return EFBIG;
    if (code == EIO && fstatvfs(self->fd, &disk) == 0 &&
        (uint64_t)disk.f_bavail * disk.f_frsize < NEARLY_FULL_BYTES)
        return ENOSPC;
    return code;
}

/* Only a failure on the meta page leaves the outcome open. LMDB then refuses all transactions. */
static bool write_failed(Lmdb *self, int code, tsp_Error *error) {
    MDB_txn *txn;
    const bool is_certain = environment_begin(self->environment, 0, &txn, error);
    if (is_certain) {
        mdb_txn_abort(txn);
        environment_ended(self->environment);
    }
    environment_failed(true_cause(self, code), "write", error);
    if (!is_certain)
        error->code = tsp_Failure_COMMIT_UNKNOWN;
    return false;
}

static bool lmdb_write(void *engine, const Put *puts, size_t count, tsp_Error *error) {
    Lmdb *self = engine;
    int code;
    end_reading(self);
    do {
        MDB_txn *txn;
        if (!environment_begin(self->environment, 0, &txn, error))
            return false;
        code = mdb_env_set_flags(mdb_txn_env(txn), MDB_NOSYNC, !self->syncs);
        if (code == 0)
            code = apply(txn, puts, count);
        if (code == 0)
            code = mdb_txn_commit(txn);
        else
            mdb_txn_abort(txn);
        environment_ended(self->environment);
    } while (code == MDB_MAP_FULL && environment_grow(self->environment, error));
    return code == 0 || (code != MDB_MAP_FULL && write_failed(self, code, error));
}

static const Engine engine = {.noun = "an LMDB database",
                              .sidecars = (const char *const[]){"-lock", NULL},
                              .has_snapshots = true,
                              .recognize = pages_recognize,
                              .recognize_sidecar = pages_recognize_lock_file,
                              .attach = lmdb_attach,
                              .detach = lmdb_detach,
                              .find = lmdb_find,
                              .write = lmdb_write,
                              .refresh = lmdb_refresh};

static void *lmdb_open(const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    return packed_open(&engine, address, intent, error);
}

static tsp_Bool lmdb_destroy(const tsp_Address *address, tsp_Error *error) {
    return packed_destroy(&engine, address, error);
}

static tsp_Word lmdb_capabilities(const tsp_Address *address) {
    (void)address;
    return tsp_Capability_DURABLE | tsp_Capability_FILES | tsp_Capability_SNAPSHOTS |
           tsp_Capability_MAPPED;
}

static tsp_Bool lmdb_recognize(const char *path) {
    return site_recognize(&engine, path);
}

const tsp_Backend lmdb_backend = {PACKED_BACKEND_FIELDS,
                                  .scheme = "lmdb",
                                  .summary = "lmdb:PATH, an LMDB file; one writer beside readers",
                                  .options = (const char *const[]){"map", NULL},
                                  .open = lmdb_open,
                                  .destroy = lmdb_destroy,
                                  .capabilities = lmdb_capabilities,
                                  .recognize = lmdb_recognize};
