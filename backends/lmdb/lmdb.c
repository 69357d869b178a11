/* The LMDB engine. Keys are 8 bytes, big-endian, in the unnamed database; the note's is one zero
 * byte.
 *
 * A reader's transaction stays open until the next refresh. A writer's, even one that only reads,
 * begins and ends within one call, so that the handle may move between threads. What it has read
 * stays valid all the same, as nobody else writes. */
#include "backends/lmdb/pages.h"
#include "backends/lmdb/snapshots.h"
#include "backends/packed/packed.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/resource.h>
#include <sys/statvfs.h>

enum { NEARLY_FULL_BYTES = 1 << 20 };

typedef struct {
    Environment environment;
    const tsp_Address *address;
    Role role;
    MDB_txn *snapshot;
    MDB_cursor *cursor; /* in that */
    size_t seen;        /* the transaction of the last snapshot */
    uint64_t last_page, waste_warned_of;
} Lmdb;

static void end_reading(Lmdb *self) {
    if (self->cursor)
        mdb_cursor_close(self->cursor);
    if (self->snapshot)
        snapshot_end(&self->environment, self->snapshot);
    self->cursor = NULL;
    self->snapshot = NULL;
}

static bool writes(const Lmdb *self) {
    return self->role == ROLE_WRITER || self->role == ROLE_DRAFTER;
}

static bool open_cursor(MDB_txn *txn, MDB_cursor **cursor, tsp_Error *error) {
    MDB_dbi dbi;
    int code = mdb_dbi_open(txn, NULL, 0, &dbi);
    if (code == 0)
        code = mdb_cursor_open(txn, dbi, cursor);
    return code == 0 || environment_failed(code, "read", error);
}

static bool lmdb_refresh(void *engine, tsp_Error *error) {
    Lmdb *self = engine;
    end_reading(self);
    if (writes(self))
        return true;
    if (!snapshot_begin(&self->environment, &self->snapshot, error))
        return false;
    self->seen = mdb_txn_id(self->snapshot);
    return open_cursor(self->snapshot, &self->cursor, error);
}

static bool lmdb_rest(void *engine) {
    Lmdb *self = engine;
    end_reading(self);
    return !self->environment.has_no_slot;
}

static bool lmdb_peek(void *engine, bool *is_newer, tsp_Error *error) {
    const Lmdb *self = engine;
    (void)error;
    *is_newer = environment_newest(&self->environment) != self->seen;
    return true;
}

static void lmdb_detach(void *engine) {
    Lmdb *self = engine;
    end_reading(self);
    environment_close(&self->environment);
    free(self);
}

static void *lmdb_attach(const EngineFile *file, tsp_Error *error) {
    Lmdb *self = calloc(1, sizeof *self);
    if (!self) {
        error_memory(error);
        return NULL;
    }
    self->address = file->address;
    self->role = file->role;
    if (environment_open(&self->environment, file, error))
        return self;
    lmdb_detach(self);
    return NULL;
}

static MDB_val encode_key(uint64_t key, uint64_t *bytes) {
    *bytes = key == NOTE_KEY ? 0 : htobe64(key);
    return (MDB_val){key == NOTE_KEY ? 1 : sizeof *bytes, bytes};
}

static bool seek(MDB_cursor *cursor, uint64_t key, Value *value, tsp_Error *error) {
    uint64_t wanted;
    MDB_val k = encode_key(key, &wanted), v;
    int code = mdb_cursor_get(cursor, &k, &v, key == NOTE_KEY ? MDB_SET : MDB_SET_RANGE);
    if (key == NOTE_KEY && code == 0)
        *value = (Value){key, v.mv_data, v.mv_size};
    if (key == NOTE_KEY)
        return code == 0 || code == MDB_NOTFOUND || environment_failed(code, "read", error);
    if (code == MDB_NOTFOUND)
        code = mdb_cursor_get(cursor, &k, &v, MDB_LAST);
    else if (code == 0 && (k.mv_size != sizeof wanted || memcmp(k.mv_data, &wanted, 8) != 0))
        code = mdb_cursor_get(cursor, &k, &v, MDB_PREV);
    if (code == MDB_NOTFOUND || (code == 0 && k.mv_size == 1))
        return true;
    if (code != 0 || k.mv_size != sizeof wanted)
        return environment_failed(code ? code : MDB_CORRUPTED, "read", error);
    memcpy(&wanted, k.mv_data, sizeof wanted);
    *value = (Value){be64toh(wanted), v.mv_data, v.mv_size};
    return true;
}

static bool find_in(MDB_txn *txn, uint64_t key, Value *value, tsp_Error *error) {
    MDB_cursor *cursor = NULL;
    if (!open_cursor(txn, &cursor, error))
        return false;
    const bool found = seek(cursor, key, value, error);
    mdb_cursor_close(cursor);
    return found;
}

static bool lmdb_find(void *engine, uint64_t key, Value *value, tsp_Error *error) {
    Lmdb *self = engine;
    MDB_txn *txn;
    if (!writes(self))
        return (self->cursor || lmdb_refresh(self, error)) && seek(self->cursor, key, value, error);
    if (!environment_begin(&self->environment, 0, &txn, error))
        return false;
    const bool found = find_in(txn, key, value, error);
    mdb_txn_abort(txn);
    return found;
}

static int apply(MDB_txn *txn, Put *puts, size_t count) {
    MDB_dbi dbi;
    int code = mdb_dbi_open(txn, NULL, 0, &dbi);
    for (size_t i = 0; code == 0 && i < count; i++) {
        uint64_t key;
        MDB_val k = encode_key(puts[i].key, &key), v = {puts[i].size, NULL};
        code = v.mv_size ? mdb_put(txn, dbi, &k, &v, MDB_RESERVE) : mdb_del(txn, dbi, &k, NULL);
        if (code == 0 && puts[i].size)
            put_fill(&puts[i], v.mv_data);
    }
    return code;
}

/* LMDB reports a short write as EIO, and that is how a full disk or a size limit usually shows. */
static int true_cause(const Lmdb *self, int code) {
    const int fd = self->environment.main->file.fd;
    struct statvfs disk;
    struct stat file;
    struct rlimit limit;
    if (code == EIO && fstat(fd, &file) == 0 && getrlimit(RLIMIT_FSIZE, &limit) == 0 &&
        (rlim_t)file.st_size >= limit.rlim_cur)
        return EFBIG;
    if (code == EIO && fstatvfs(fd, &disk) == 0 &&
        (uint64_t)disk.f_bavail * disk.f_frsize < NEARLY_FULL_BYTES)
        return ENOSPC;
    return code;
}

/* What a failed write added to the file belongs to no commit, and may be the disk's last room. */
static void give_back_room(const Lmdb *self) {
    const File *file = &self->environment.main->file;
    MDB_envinfo info;
    MDB_stat tree;
    tsp_Error ignored;
    uint64_t size;
    if (mdb_env_info(self->environment.env, &info) != 0 ||
        mdb_env_stat(self->environment.env, &tree) != 0 || !file_size(file, &size, &ignored))
        return;
    const uint64_t used = ((uint64_t)info.me_last_pgno + 1) * tree.ms_psize;
    if (size > used)
        file_truncate(file, used, &ignored);
}

/* Only a failure on the meta page leaves the outcome open. LMDB then refuses all transactions. */
static bool write_failed(Lmdb *self, int code, tsp_Error *error) {
    MDB_txn *txn;
    const bool is_certain = environment_begin(&self->environment, 0, &txn, error);
    environment_failed(true_cause(self, code), "write", error);
    if (is_certain && error->code == tsp_Failure_STORE_FULL)
        give_back_room(self);
    if (is_certain)
        mdb_txn_abort(txn);
    if (!is_certain)
        error->code = tsp_Failure_COMMIT_UNKNOWN;
    return false;
}

static bool begin_write(Lmdb *self, uint64_t seal, MDB_txn **txn, tsp_Error *error) {
    Value head = {0};
    if (!environment_begin(&self->environment, 0, txn, error))
        return false;
    const bool continues = (mdb_txn_id(*txn) == environment_newest(&self->environment) + 1 ||
                            file_was_overwritten(error)) &&
                           find_in(*txn, HEAD_KEY, &head, error) &&
                           head_continues(&head, seal, error);
    if (!continues)
        mdb_txn_abort(*txn);
    return continues;
}

/* Ends the transaction, and returns LMDB's code. */
static int finish_write(Lmdb *self, MDB_txn *txn, Put *puts, size_t count) {
    const bool syncs = self->address->sync && self->role == ROLE_WRITER;
    const size_t id = mdb_txn_id(txn);
    int code = mdb_env_set_flags(self->environment.env, MDB_NOSYNC, !syncs);
    if (code != 0 || (code = apply(txn, puts, count)) != 0) {
        mdb_txn_abort(txn);
        return code;
    }
    if (syncs)
        snapshots_withhold(&self->environment, id, true);
    code = mdb_txn_commit(txn);
    if (syncs)
        snapshots_withhold(&self->environment, id, false);
    return code;
}

/* The last two commits hold on to some pages in any case. */
static void warn_of_idle_reader(Lmdb *self, size_t oldest) {
    MDB_envinfo info;
    MDB_stat tree;
    tsp_Error warning;
    if (mdb_env_info(self->environment.env, &info) != 0 || info.me_last_txnid - oldest <= 2 ||
        mdb_env_stat(self->environment.env, &tree) != 0)
        return;
    const uint64_t live = tree.ms_branch_pages + tree.ms_leaf_pages + tree.ms_overflow_pages,
                   waste = (info.me_last_pgno - min64(live, info.me_last_pgno)) * tree.ms_psize;
    const bool has_grown = self->last_page != 0 && info.me_last_pgno > self->last_page;
    self->last_page = info.me_last_pgno;
    if (!has_grown || waste < max64(WASTE_TO_WARN_OF, 2 * self->waste_warned_of))
        return;
    self->waste_warned_of = waste;
    error_set(&warning, tsp_Failure_LOCKED,
              "the file has %" PRIu64 " MiB of old pages and is growing, because a reader is %zu "
              "commits behind; it should roll back or close",
              waste >> 20, info.me_last_txnid - oldest);
    tsp_warn(self->address, &warning);
}

static bool lmdb_write(void *engine, uint64_t seal, Put *puts, size_t count, tsp_Error *error) {
    Lmdb *self = engine;
    size_t oldest = 0;
    int code;
    if (self->role == ROLE_WRITER && !snapshots_respect(&self->environment, &oldest, error))
        return false;
    do {
        MDB_txn *txn;
        if (!begin_write(self, seal, &txn, error))
            return false;
        code = finish_write(self, txn, puts, count);
    } while (code == MDB_MAP_FULL && environment_grow(&self->environment, error));
    if (code == 0 && self->role == ROLE_WRITER)
        warn_of_idle_reader(self, oldest);
    return code == 0 || (code != MDB_MAP_FULL && write_failed(self, code, error));
}

static const Engine engine = {.noun = "an LMDB database",
                              .sidecars = (const char *const[]){"-lock", NULL},
                              .recognize = pages_recognize,
                              .recognize_sidecar = pages_recognize_lock_file,
                              .attach = lmdb_attach,
                              .detach = lmdb_detach,
                              .find = lmdb_find,
                              .write = lmdb_write,
                              .refresh = lmdb_refresh,
                              .rest = lmdb_rest,
                              .peek = lmdb_peek};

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
