/* Invariants:
 * 1. All who have a main file open use one log and one index, and those serve no other main file.
 * 2. The sidecars are opened under the lock SHARED, and removed under EXCLUSIVE.
 * 3. A name is removed only while it leads to the file that is open.
 */
#include "backends/sqlite/files.h"

#include "support/checksum.h"
#include "support/invariant.h"
#include "support/text.h"

#include <errno.h>
#include <sqlite3.h>
#include <string.h>

enum { BYTE_PENDING = 1 << 30, BYTE_RESERVED, FIRST_SHARED_BYTE, SHARED_BYTES = 510 };

#define CLAIM_ON_NAME FIRST_ENGINE_BYTE
#define CLAIM_ON_SIDECARS (CLAIM_ON_NAME + LOCK_CLAIM_BYTES)
#define CLAIM_ON_MAIN_FILE FIRST_ENGINE_BYTE /* in the index */

static bool is_forbidden(const tsp_Error *error) {
    return error->code == tsp_Failure_DENIED || error->code == tsp_Failure_READ_ONLY;
}

/* A reader that may write opens for writing, so that it can be the one who tidies up. */
static bool open_main(Files *files, const EngineFile *file, bool wants_to_write, tsp_Error *error) {
    *files = (Files){.log_path = text_format("%s-wal", file->path),
                     .index_path = text_format("%s-shm", file->path),
                     .level = SQLITE_LOCK_SHARED};
    if (!files->log_path || !files->index_path)
        return error_memory(error);
    if (wants_to_write)
        files->main = lock_open(AT_FDCWD, file->path, O_RDWR, error);
    files->may_write_main = files->main != NULL;
    if (!files->main && (!wants_to_write || (file->role == ROLE_READER && is_forbidden(error))))
        files->main = lock_open(AT_FDCWD, file->path, O_RDONLY, error);
    return files->main &&
           (lock_identity(files->main) == lock_identity(file->lock) ||
            error_set(error, tsp_Failure_LOCKED, "the file was moved while it was being opened")) &&
           lock_await(files->main, FIRST_SHARED_BYTE, SHARED_BYTES, LOCK_SHARED, error);
}

static bool claim(LockFile *lock, uint64_t first, uint64_t value, const char *otherwise,
                  tsp_Error *error) {
    return lock_claim(lock, first, value, error) ||
           (error->code == tsp_Failure_LOCKED &&
            error_set(error, error->code, "%s; close it there", otherwise));
}

/* A directory may be mounted at several paths, so it is known by its inode. */
static bool claim_name(Files *files, const char *path, tsp_Error *error) {
    const char *name = strrchr(path, '/') + 1;
    char *directory = strndup(path, (size_t)(name - path));
    struct stat status;
    const bool is_known =
        (directory || error_memory(error)) &&
        (stat(directory, &status) == 0 ||
         error_system(error, errno, "cannot examine %s", error_short_path(directory)));
    free(directory);
    return is_known &&
           claim(files->main, CLAIM_ON_NAME, checksum_of(name, strlen(name), status.st_ino),
                 "another process has this file open by another name, and so with another log",
                 error);
}

/* One that shuts us out, as after a chown of the store alone, may go if nobody uses it and it holds
 * no commit. */
static bool remove_if_idle(Files *files, const char *path) {
    tsp_Error ignored;
    if (!files_set_level(files, SQLITE_LOCK_EXCLUSIVE, &ignored))
        return false;
    const bool removed = (path == files->index_path || !file_may_exceed(AT_FDCWD, path, 0)) &&
                         file_remove(AT_FDCWD, path, &ignored);
    return files_set_level(files, SQLITE_LOCK_SHARED, &ignored) && removed;
}

static LockFile *open_sidecar(Files *files, const char *path, tsp_Error *error) {
    LockFile *lock = lock_open(AT_FDCWD, path, files->may_write_log ? O_RDWR : O_RDONLY, error);
    if (!lock && error->code == tsp_Failure_DENIED && files->may_write_log &&
        remove_if_idle(files, path))
        error->code = tsp_Failure_NOT_FOUND;
    if (!lock && error->code == tsp_Failure_NOT_FOUND && files->may_write_log &&
        (file_create_like(AT_FDCWD, path, files->main->file.name, error) ||
         error->code == tsp_Failure_EXISTS))
        lock = lock_open(AT_FDCWD, path, O_RDWR, error);
    if (!lock && error->code == tsp_Failure_NOT_FOUND)
        error->code = tsp_Failure_IO; /* the store is there */
    return lock;
}

bool files_open_shared(Files *files, const EngineFile *file, tsp_Error *error) {
    if (!open_main(files, file, true, error) || !claim_name(files, file->path, error))
        return false;
    files->may_write_log = files->may_write_main;
    if (!(files->log = open_sidecar(files, files->log_path, error)) ||
        !(files->index.lock = open_sidecar(files, files->index_path, error)))
        return false;
    if (!claim(files->index.lock, CLAIM_ON_MAIN_FILE, lock_identity(files->main),
               "a process still has the file open that this one replaced", error)) {
        files->may_write_log = false; /* it is that one's */
        return false;
    }
    return claim(files->main, CLAIM_ON_SIDECARS,
                 lock_identity(files->log) + lock_identity(files->index.lock),
                 "the log or its index was removed while another process has the store open",
                 error) &&
           log_index_attach(&files->index, files->may_write_log, error);
}

bool files_open_private(Files *files, const EngineFile *file, tsp_Error *error) {
    if (!open_main(files, file, file->role == ROLE_DRAFTER, error))
        return false;
    if (file->role == ROLE_DRAFTER)
        return true;
    files->log = lock_open(AT_FDCWD, files->log_path, O_RDONLY, error);
    return files->log || error->code == tsp_Failure_NOT_FOUND ||
           (is_forbidden(error) && !file_may_exceed(AT_FDCWD, files->log_path, 0));
}

bool files_set_level(Files *files, int level, tsp_Error *error) {
    LockFile *main = files->main;
    level = level < SQLITE_LOCK_SHARED ? SQLITE_LOCK_SHARED : level;
    if (level == files->level)
        return true;
    INVARIANT(level != SQLITE_LOCK_PENDING &&
              (level > files->level || level == SQLITE_LOCK_SHARED));
    if (level > SQLITE_LOCK_SHARED && !files->may_write_main)
        return error_set(error, tsp_Failure_LOCKED, "this user may only read the file");
    const bool is_set =
        level == SQLITE_LOCK_EXCLUSIVE
            ? lock_set_range(main, BYTE_PENDING, 2 + SHARED_BYTES, LOCK_EXCLUSIVE, error)
        : level == SQLITE_LOCK_RESERVED
            ? lock_set(main, BYTE_RESERVED, LOCK_EXCLUSIVE, error)
            : lock_set_range(main, FIRST_SHARED_BYTE, SHARED_BYTES, LOCK_SHARED, error) &&
                  lock_set_range(main, BYTE_PENDING, 2, LOCK_NONE, error);
    if (is_set)
        files->level = level;
    return is_set;
}

bool files_are_reserved(const Files *files) {
    return files->level > SQLITE_LOCK_SHARED ||
           lock_held_by_others(files->main, BYTE_RESERVED) != LOCK_NONE;
}

static bool is_named(const LockFile *lock, bool *answer, tsp_Error *error) {
    *answer = false;
    return !lock || file_is_named(&lock->file, AT_FDCWD, lock->file.name, answer, error);
}

/* A log that has lost its name is emptied, wherever it is now. */
bool files_remove_log(Files *files, tsp_Error *error) {
    bool has_log, has_index;
    INVARIANT(files->level == SQLITE_LOCK_EXCLUSIVE);
    if (!files->log || !files->may_write_log)
        return true;
    files->may_write_log = false;
    return lock_set_range(files->main, CLAIM_ON_NAME, 2 * LOCK_CLAIM_BYTES, LOCK_NONE, error) &&
           is_named(files->log, &has_log, error) &&
           is_named(files->index.lock, &has_index, error) &&
           (has_log ? file_remove(AT_FDCWD, files->log_path, error)
                    : file_truncate(&files->log->file, 0, error)) &&
           (!has_index || file_remove(AT_FDCWD, files->index_path, error));
}

bool files_log_is_in_place(const Files *files, tsp_Error *error) {
    uint64_t names;
    if (!lock_count_names(files->log, &names, error))
        return false;
    return names > 0 ||
           error_set(
               error, tsp_Failure_NOT_FOUND,
               "the store's log %s has been deleted or renamed while it was open; close the store "
               "everywhere, and open it again",
               error_short_path(files->log_path));
}

bool files_have_parted(const Files *files) {
    tsp_Error ignored;
    bool has_main, has_log;
    return files->may_write_log && is_named(files->main, &has_main, &ignored) &&
           is_named(files->log, &has_log, &ignored) && !(has_main && has_log);
}

void files_close(Files *files) {
    tsp_Error ignored;
    uint64_t size;
    if (files->log && files->may_write_log &&
        files_set_level(files, SQLITE_LOCK_EXCLUSIVE, &ignored) &&
        file_size(&files->log->file, &size, &ignored) && size == 0)
        files_remove_log(files, &ignored);
    log_index_close(&files->index);
    lock_close(files->log);
    lock_close(files->main);
    free(files->log_path);
    free(files->index_path);
    *files = (Files){0};
}
