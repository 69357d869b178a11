/* Invariants:
 * 1. A file is opened through LMDB once in a process, since closing an environment clears all of
 *    the process's reader slots. A forked child opens its own, and never touches its parent's.
 * 2. The map is resized only while no transaction is live in the process. Snapshot readers keep
 *    theirs for long, so the map starts out far larger than the file; it costs only address space.
 */
#include "backends/lmdb/environment.h"

#include "backends/lmdb/pages.h"
#include "support/text.h"

#include <errno.h>
#include <sys/resource.h>
#include <unistd.h>

#define ROOMY_MAP_BYTES (UINT64_C(1) << (sizeof(size_t) > 4 ? 36 : 28))

enum { MAP_UNIT = 1 << 20, MOST_READERS = 500, LOCK_FILE_BYTES = 32768 };

struct Environment {
    MDB_env *env;
    dev_t device;
    ino_t inode;
    unsigned epoch, users, transactions;
    bool is_shared;
    bool is_unmapped; /* by a resize that failed */
    Environment *next;
};

static Environment *environments;

bool environment_failed(int code, const char *action, tsp_Error *error) {
    if (code > 0)
        return error_system(error, code, "LMDB cannot %s", action);
    return error_set(error,
                     code == MDB_READERS_FULL                       ? tsp_Failure_LOCKED
                     : code == MDB_TXN_FULL || code == MDB_MAP_FULL ? tsp_Failure_STORE_FULL
                     : code == MDB_PANIC                            ? tsp_Failure_IO
                                                                    : tsp_Failure_CORRUPT,
                     "LMDB cannot %s: %s", action, mdb_strerror(code));
}

static int open_env(Environment *self, const char *path, unsigned flags, uint64_t map_bytes) {
    int code = mdb_env_create(&self->env);
    if (code != 0)
        return code;
    code = mdb_env_set_mapsize(self->env, (size_t)(map_bytes / MAP_UNIT + 1) * MAP_UNIT);
    if (code == 0)
        code = mdb_env_set_maxreaders(self->env, MOST_READERS);
    if (code == 0)
        code = mdb_env_open(self->env, path, flags | MDB_NOSUBDIR | MDB_NOTLS, 0666);
    if (code != 0)
        mdb_env_close(self->env);
    return code;
}

static bool open_mapped(Environment *self, const EngineFile *file, unsigned flags,
                        tsp_Error *error) {
    const char *option = tsp_addressOption(file->address, "map");
    struct rlimit limit;
    uint64_t size, map_bytes;
    if (!file_size(&file->lock->file, &size, error))
        return false;
    const uint64_t snug = size + size / 2;
    if (!option)
        map_bytes = getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY
                        ? max64(ROOMY_MAP_BYTES, 4 * size)
                        : snug;
    else if (!text_to_number(option, true, &map_bytes))
        return error_set(error, tsp_Failure_ERROR, "the option map must be a size such as 64G");
    int code = open_env(self, file->path, flags, map_bytes);
    if ((code == ENOMEM || code == EINVAL) && map_bytes > snug)
        code = open_env(self, file->path, flags, snug);
    return code == 0 || environment_failed(code, "open the file", error);
}

/* LMDB would make the file sparse and map it, which on a full disk ends in SIGBUS. */
static bool provide_lock_file(const EngineFile *file, tsp_Error *error) {
    File lock_file = FILE_CLOSED;
    char *path = text_format("%s-lock", file->path);
    if (!path)
        return error_memory(error);
    const bool is_new = !file_may_exist(AT_FDCWD, path);
    const bool provided =
        file_open(&lock_file, AT_FDCWD, path, O_RDWR | O_CREAT, error) &&
        (!is_new || file_copy_access(&lock_file, AT_FDCWD, file->path, error)) &&
        (fallocate(lock_file.fd, FALLOC_FL_KEEP_SIZE, 0, LOCK_FILE_BYTES) == 0 || errno != ENOSPC ||
         error_system(error, errno, "cannot extend %s", error_short_path(path)));
    file_close(&lock_file);
    free(path);
    return provided;
}

static bool open_existing(Environment *self, const EngineFile *file, tsp_Error *error) {
    /* A live writer has checked the file already, and could change it under our eyes. */
    if (lock_held_by_others(file->lock, BYTE_WRITER) != LOCK_EXCLUSIVE &&
        !pages_check(&file->lock->file, error))
        return false;
    const bool writable = faccessat(AT_FDCWD, file->path, W_OK, AT_EACCESS) == 0;
    if (provide_lock_file(file, error)) {
        self->is_shared = true;
        return open_mapped(self, file, writable ? 0 : MDB_RDONLY, error);
    }
    /* A reader with no reader slot is safe only while it keeps writers out. */
    return file->address->readOnly && lock_set(file->lock, BYTE_WRITER, LOCK_SHARED, error) &&
           open_mapped(self, file, MDB_RDONLY | MDB_NOLOCK, error);
}

static Environment *open_new(const EngineFile *file, tsp_Error *error) {
    Environment *self = calloc(1, sizeof *self);
    if (!self) {
        error_memory(error);
        return NULL;
    }
    if (!(file->is_draft ? open_mapped(self, file, MDB_NOLOCK, error)
                         : open_existing(self, file, error))) {
        free(self);
        return NULL;
    }
    self->device = file->lock->device;
    self->inode = file->lock->inode;
    self->epoch = lock_process_epoch();
    self->next = environments;
    environments = self;
    return self;
}

Environment *environment_acquire(const EngineFile *file, tsp_Error *error) {
    lock_process();
    Environment *self = environments;
    while (self && !(self->is_shared && self->epoch == lock_process_epoch() &&
                     self->device == file->lock->device && self->inode == file->lock->inode))
        self = self->next;
    if (!self)
        self = open_new(file, error);
    if (self)
        self->users++;
    unlock_process();
    return self;
}

void environment_release(Environment *self) {
    lock_process();
    if (--self->users == 0) {
        Environment **link = &environments;
        while (*link != self)
            link = &(*link)->next;
        *link = self->next;
        mdb_env_close(self->env);
        free(self);
    }
    unlock_process();
}

static bool grow(Environment *self, tsp_Error *error) {
    MDB_envinfo info;
    if (self->transactions > 0)
        return error_set(error, tsp_Failure_LOCKED,
                         "the store has outgrown its memory map while another handle in this "
                         "process reads it; close that handle, or open with a larger ?map=SIZE");
    int code = mdb_env_info(self->env, &info);
    if (code == 0)
        code = mdb_env_set_mapsize(self->env, 2 * info.me_mapsize);
    self->is_unmapped = code != 0;
    return code == 0 || environment_failed(code, "grow its memory map", error);
}

bool environment_grow(Environment *self, tsp_Error *error) {
    lock_process();
    const bool grown = grow(self, error);
    unlock_process();
    return grown;
}

static bool begin(Environment *self, unsigned flags, MDB_txn **txn, tsp_Error *error) {
    int dead;
    if (self->is_unmapped)
        return error_set(
            error, tsp_Failure_IO,
            "the memory map is lost; close all handles on the store and open it again");
    /* Dead readers would pin old pages, and fill the table. */
    if (self->is_shared && (!(flags & MDB_RDONLY) || self->transactions == 0))
        mdb_reader_check(self->env, &dead);
    int code;
    while ((code = mdb_txn_begin(self->env, NULL, flags, txn)) == MDB_MAP_RESIZED)
        if (!grow(self, error))
            return false;
    self->transactions += code == 0;
    return code == 0 || environment_failed(code, "begin a transaction", error);
}

bool environment_begin(Environment *self, unsigned flags, MDB_txn **txn, tsp_Error *error) {
    lock_process();
    const bool begun = begin(self, flags, txn, error);
    unlock_process();
    return begun;
}

void environment_ended(Environment *self) {
    lock_process();
    self->transactions--;
    unlock_process();
}
