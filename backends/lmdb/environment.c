/* Invariants:
 * 1. Only the writer lets LMDB open the lock file, and it never begins a read-only transaction. So
 *    LMDB takes no lock that matters, and nothing goes by a process id.
 * 2. LMDB opens files by name, so they are used only if they prove to be the ones that are locked.
 */
#include "backends/lmdb/environment.h"

#include "backends/lmdb/pages.h"
#include "support/text.h"

#include <errno.h>
#include <sys/resource.h>
#include <unistd.h>

#define ROOMY_MAP_BYTES (UINT64_C(1) << (sizeof(size_t) > 4 ? 36 : 28))

enum { MAP_UNIT = 1 << 20 };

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
    int fd, code = mdb_env_create(&self->env);
    if (code != 0)
        return code;
    code = mdb_env_set_mapsize(self->env, (size_t)(map_bytes / MAP_UNIT + 1) * MAP_UNIT);
    lock_process(); /* so that no fork comes before the descriptor is marked */
    file_guard_standard_descriptors();
    if (code == 0)
        code = mdb_env_open(self->env, path, flags | MDB_NOSUBDIR | MDB_NOTLS, 0666);
    if (code == 0 && (code = mdb_env_get_fd(self->env, &fd)) == 0)
        fcntl(fd, F_SETFD, FD_CLOEXEC);
    unlock_process();
    if (code != 0) {
        mdb_env_close(self->env);
        self->env = NULL;
    }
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
                        ? max64(flags & MDB_RDONLY ? 0 : ROOMY_MAP_BYTES, 4 * size)
                        : snug;
    else if (!text_to_number(option, true, &map_bytes))
        return error_set(error, tsp_Failure_ERROR, "the option map must be a size such as 64G");
    int code = open_env(self, file->path, flags, map_bytes);
    if ((code == ENOMEM || code == EINVAL) && map_bytes > snug)
        code = open_env(self, file->path, flags, snug);
    return code == 0 || environment_failed(code, "open the file", error);
}

static bool is_still_named(const LockFile *lock, tsp_Error *error) {
    bool is_named;
    return file_is_named(&lock->file, AT_FDCWD, lock->file.name, &is_named, error) &&
           (is_named ||
            error_set(error, tsp_Failure_LOCKED, "%s was moved while it was being opened",
                      error_short_path(lock->file.name)));
}

static bool open_for_writing(Environment *self, const EngineFile *file, tsp_Error *error) {
    if (!lock_table_join(&self->table, file, error) || !open_mapped(self, file, 0, error) ||
        !is_still_named(self->table.lock, error))
        return false;
    lock_table_set_newest(&self->table, environment_newest(self));
    return true;
}

/* A writer of release 1.0.0 does not see pins. So a reader with no slot keeps that release out, or
 * if it cannot even do that, all writers. */
static bool announce_reader(Environment *self, const EngineFile *file, tsp_Error *error) {
    tsp_Error ignored;
    if (lock_table_join(&self->table, file, error))
        return true;
    lock_table_leave(&self->table);
    self->has_no_slot = true;
    return lock_table_close_to_others(&self->table, file, &ignored) ||
           lock_set(file->lock, BYTE_WRITER, LOCK_SHARED, &ignored) ||
           error_set(error, tsp_Failure_LOCKED,
                     "the store is being written, and this reader cannot use its lock file: %s",
                     error->message);
}

static bool open_for_role(Environment *self, const EngineFile *file, tsp_Error *error) {
    if (file->role == ROLE_DRAFTER)
        return open_mapped(self, file, MDB_NOLOCK, error);
    if (!pages_check(&file->lock->file, error))
        return false;
    if (file->role == ROLE_WRITER)
        return open_for_writing(self, file, error);
    return (file->role == ROLE_INSPECTOR || announce_reader(self, file, error)) &&
           open_mapped(self, file, MDB_RDONLY | MDB_NOLOCK, error);
}

bool environment_open(Environment *self, const EngineFile *file, tsp_Error *error) {
    *self = (Environment){.main = file->lock};
    return open_for_role(self, file, error) && is_still_named(file->lock, error);
}

void environment_close(Environment *self) {
    mdb_env_close(self->env);
    lock_table_leave(&self->table);
}

size_t environment_newest(const Environment *self) {
    MDB_envinfo info;
    return !self->is_unmapped && mdb_env_info(self->env, &info) == 0 ? info.me_last_txnid : 0;
}

bool environment_grow(Environment *self, tsp_Error *error) {
    MDB_envinfo info;
    int code = mdb_env_info(self->env, &info);
    if (code == 0)
        code = mdb_env_set_mapsize(self->env, 2 * info.me_mapsize);
    self->is_unmapped = code != 0;
    return code == 0 || environment_failed(code, "grow its memory map", error);
}

bool environment_begin(Environment *self, unsigned flags, MDB_txn **txn, tsp_Error *error) {
    int code;
    if (self->is_unmapped)
        return error_set(error, tsp_Failure_IO, "the memory map is lost; open the store again");
    while ((code = mdb_txn_begin(self->env, NULL, flags, txn)) == MDB_MAP_RESIZED)
        if (!environment_grow(self, error))
            return false;
    return code == 0 || environment_failed(code, "begin a transaction", error);
}
