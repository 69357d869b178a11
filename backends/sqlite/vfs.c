/* Invariant: the main file has room for all that is committed to the log. So a checkpoint needs
 * none, and on a full disk the log can always be emptied. */
#include "backends/sqlite/vfs.h"

#include "backends/sqlite/stamp.h"

#include <endian.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

enum { SECTOR_BYTES = 4096, SPARE_BYTES = 256 << 10, AT_PAGE_SIZE = 16 };
enum { FRAME_HEADER_BYTES = 24, AT_PAGES_AFTER_COMMIT = 4 };

typedef struct {
    sqlite3_file base;
    Vfs *vfs;
    const File *file; /* NULL for a log that is absent */
} Lent;

static Vfs *vfs_of(sqlite3_file *file) {
    return ((Lent *)file)->vfs;
}

static const File *file_of(sqlite3_file *file) {
    return ((Lent *)file)->file;
}

static int result(const Vfs *vfs, bool succeeded, int otherwise) {
    return succeeded ? SQLITE_OK : vfs->cause.code == tsp_Failure_LOCKED ? SQLITE_BUSY : otherwise;
}

static int lent_close(sqlite3_file *file) {
    (void)file;
    return SQLITE_OK;
}

static int lent_read(sqlite3_file *file, void *data, int size, sqlite3_int64 offset) {
    size_t got = 0;
    if (file_of(file) && !file_read_some(file_of(file), data, (size_t)size, (uint64_t)offset, &got,
                                         &vfs_of(file)->cause))
        return SQLITE_IOERR_READ;
    memset((char *)data + got, 0, (size_t)size - got);
    return got == (size_t)size ? SQLITE_OK : SQLITE_IOERR_SHORT_READ;
}

static bool learn_page_size(Vfs *vfs) {
    uint16_t encoded;
    if (vfs->page_bytes == 0 &&
        file_read(&vfs->files.main->file, &encoded, sizeof encoded, AT_PAGE_SIZE, &vfs->cause))
        vfs->page_bytes = be16toh(encoded) == 1 ? 65536 : be16toh(encoded);
    return vfs->page_bytes != 0;
}

/* The header of a commit's last frame gives the size that the main file will have. */
static bool reserve_for_frame(Vfs *vfs, const uint8_t *header) {
    const File *main = &vfs->files.main->file;
    uint32_t pages;
    memcpy(&pages, header + AT_PAGES_AFTER_COMMIT, sizeof pages);
    if (pages == 0)
        return true;
    if (!learn_page_size(vfs) ||
        (vfs->reserved == 0 && !file_size(main, &vfs->reserved, &vfs->cause)))
        return false;
    const uint64_t needed = (uint64_t)be32toh(pages) * vfs->page_bytes;
    if (needed <= vfs->reserved)
        return true;
    const bool has_spare =
        file_reserve(main, vfs->reserved, needed + SPARE_BYTES - vfs->reserved, &vfs->cause);
    if (!has_spare && !file_reserve(main, vfs->reserved, needed - vfs->reserved, &vfs->cause))
        return false;
    vfs->reserved = needed + (has_spare ? SPARE_BYTES : 0);
    return true;
}

static bool is_main(sqlite3_file *file) {
    return file_of(file) == &vfs_of(file)->files.main->file;
}

static int lent_write(sqlite3_file *file, const void *data, int size, sqlite3_int64 offset) {
    Vfs *vfs = vfs_of(file);
    if (!file_of(file))
        return SQLITE_READONLY;
    return result(vfs,
                  (size != FRAME_HEADER_BYTES || is_main(file) || reserve_for_frame(vfs, data)) &&
                      file_write(file_of(file), data, (size_t)size, (uint64_t)offset, &vfs->cause),
                  SQLITE_IOERR_WRITE);
}

/* This also gives back the room that was reserved. */
static int lent_truncate(sqlite3_file *file, sqlite3_int64 size) {
    Vfs *vfs = vfs_of(file);
    if (is_main(file))
        vfs->reserved = 0;
    return result(vfs, !file_of(file) || file_truncate(file_of(file), (uint64_t)size, &vfs->cause),
                  SQLITE_IOERR_TRUNCATE);
}

static int lent_sync(sqlite3_file *file, int flags) {
    (void)flags;
    return result(vfs_of(file), !file_of(file) || file_sync(file_of(file), &vfs_of(file)->cause),
                  SQLITE_IOERR_FSYNC);
}

static int lent_size(sqlite3_file *file, sqlite3_int64 *size) {
    uint64_t bytes = 0;
    const bool is_known = !file_of(file) || file_size(file_of(file), &bytes, &vfs_of(file)->cause);
    *size = (sqlite3_int64)bytes;
    return result(vfs_of(file), is_known, SQLITE_IOERR_FSTAT);
}

static int lent_lock(sqlite3_file *file, int level) {
    Vfs *vfs = vfs_of(file);
    return result(vfs,
                  level <= vfs->files.level || files_set_level(&vfs->files, level, &vfs->cause),
                  SQLITE_IOERR_LOCK);
}

static int lent_unlock(sqlite3_file *file, int level) {
    Vfs *vfs = vfs_of(file);
    return result(vfs, files_set_level(&vfs->files, level, &vfs->cause), SQLITE_IOERR_UNLOCK);
}

static int lent_is_reserved(sqlite3_file *file, int *answer) {
    *answer = files_are_reserved(&vfs_of(file)->files);
    return SQLITE_OK;
}

static int lent_control(sqlite3_file *file, int operation, void *argument) {
    (void)file, (void)operation, (void)argument;
    return SQLITE_NOTFOUND;
}

static int lent_sector_size(sqlite3_file *file) {
    (void)file;
    return SECTOR_BYTES;
}

static int lent_characteristics(sqlite3_file *file) {
    (void)file;
    return SQLITE_IOCAP_POWERSAFE_OVERWRITE;
}

static int lent_map_index(sqlite3_file *file, int number, int size, int may_extend,
                          void volatile **region) {
    Vfs *vfs = vfs_of(file);
    void *memory = NULL;
    const bool mapped =
        size == LOG_INDEX_REGION_BYTES &&
        log_index_map(&vfs->files.index, (size_t)number, may_extend, &memory, &vfs->cause);
    *region = memory;
    return !mapped                         ? SQLITE_IOERR_SHMMAP
           : vfs->files.index.is_read_only ? SQLITE_READONLY
                                           : SQLITE_OK;
}

static int lent_lock_index(sqlite3_file *file, int first, int count, int flags) {
    Vfs *vfs = vfs_of(file);
    const LockMode mode = flags & SQLITE_SHM_UNLOCK   ? LOCK_NONE
                          : flags & SQLITE_SHM_SHARED ? LOCK_SHARED
                                                      : LOCK_EXCLUSIVE;
    return result(
        vfs, log_index_lock(&vfs->files.index, (unsigned)first, (unsigned)count, mode, &vfs->cause),
        SQLITE_IOERR_SHMLOCK);
}

static void lent_barrier(sqlite3_file *file) {
    (void)file;
    atomic_thread_fence(memory_order_seq_cst);
}

/* The index's file goes with the log. */
static int lent_unmap_index(sqlite3_file *file, int deletes) {
    (void)deletes;
    log_index_unmap(&vfs_of(file)->files.index);
    return SQLITE_OK;
}

static const sqlite3_io_methods methods = {.iVersion = 2,
                                           .xClose = lent_close,
                                           .xRead = lent_read,
                                           .xWrite = lent_write,
                                           .xTruncate = lent_truncate,
                                           .xSync = lent_sync,
                                           .xFileSize = lent_size,
                                           .xLock = lent_lock,
                                           .xUnlock = lent_unlock,
                                           .xCheckReservedLock = lent_is_reserved,
                                           .xFileControl = lent_control,
                                           .xSectorSize = lent_sector_size,
                                           .xDeviceCharacteristics = lent_characteristics,
                                           .xShmMap = lent_map_index,
                                           .xShmLock = lent_lock_index,
                                           .xShmBarrier = lent_barrier,
                                           .xShmUnmap = lent_unmap_index};

static int vfs_open(sqlite3_vfs *base, const char *name, sqlite3_file *file, int flags,
                    int *granted) {
    Vfs *vfs = (Vfs *)base;
    const Files *files = &vfs->files;
    if (!(flags & (SQLITE_OPEN_MAIN_DB | SQLITE_OPEN_WAL)))
        return vfs->system->xOpen(vfs->system, name, file, flags, granted);
    const LockFile *lock = flags & SQLITE_OPEN_WAL ? files->log : files->main;
    const bool may_write = flags & SQLITE_OPEN_WAL ? files->may_write_log : files->may_write_main;
    *(Lent *)file = (Lent){{&methods}, vfs, lock ? &lock->file : NULL};
    if (granted)
        *granted = may_write ? flags : (flags & ~SQLITE_OPEN_READWRITE) | SQLITE_OPEN_READONLY;
    return SQLITE_OK;
}

static int vfs_delete(sqlite3_vfs *base, const char *name, int syncs) {
    Vfs *vfs = (Vfs *)base;
    Files *files = &vfs->files;
    if (strcmp(name, files->log_path) != 0)
        return vfs->system->xDelete(vfs->system, name, syncs);
    return result(vfs,
                  !files->may_write_log || files->level != SQLITE_LOCK_EXCLUSIVE ||
                      (stamp_forget_log(&files->main->file, &vfs->cause) &&
                       files_remove_log(files, &vfs->cause)),
                  SQLITE_IOERR_DELETE);
}

/* To SQLite, an empty file is no file. */
static int vfs_access(sqlite3_vfs *base, const char *name, int flags, int *answer) {
    Vfs *vfs = (Vfs *)base;
    uint64_t size = 0;
    if (strcmp(name, vfs->files.log_path) != 0)
        return vfs->system->xAccess(vfs->system, name, flags, answer);
    const bool is_known = !vfs->files.log || file_size(&vfs->files.log->file, &size, &vfs->cause);
    *answer = size > 0;
    return result(vfs, is_known, SQLITE_IOERR_ACCESS);
}

static int vfs_full_path(sqlite3_vfs *base, const char *name, int size, char *path) {
    (void)base;
    return snprintf(path, (size_t)size, "%s", name) < size ? SQLITE_OK : SQLITE_CANTOPEN;
}

static int vfs_randomness(sqlite3_vfs *base, int size, char *bytes) {
    sqlite3_vfs *system = ((Vfs *)base)->system;
    return system->xRandomness(system, size, bytes);
}

static int vfs_sleep(sqlite3_vfs *base, int microseconds) {
    sqlite3_vfs *system = ((Vfs *)base)->system;
    return system->xSleep(system, microseconds);
}

static int vfs_time(sqlite3_vfs *base, double *days) {
    sqlite3_vfs *system = ((Vfs *)base)->system;
    return system->xCurrentTime(system, days);
}

bool vfs_register(Vfs *vfs, tsp_Error *error) {
    sqlite3_vfs *system = sqlite3_vfs_find("unix");
    if (!system)
        return error_memory(error);
    snprintf(vfs->name, sizeof vfs->name, "tsp-%p", (void *)vfs);
    vfs->base = (sqlite3_vfs){.iVersion = 1,
                              .szOsFile = (int)max64(sizeof(Lent), (uint64_t)system->szOsFile),
                              .mxPathname = 2 * PATH_MAX,
                              .zName = vfs->name,
                              .xOpen = vfs_open,
                              .xDelete = vfs_delete,
                              .xAccess = vfs_access,
                              .xFullPathname = vfs_full_path,
                              .xRandomness = vfs_randomness,
                              .xSleep = vfs_sleep,
                              .xCurrentTime = vfs_time};
    vfs->system = system;
    if (sqlite3_vfs_register(&vfs->base, 0) == SQLITE_OK)
        return true;
    vfs->system = NULL;
    return error_memory(error);
}

void vfs_unregister(Vfs *vfs) {
    if (vfs->system)
        sqlite3_vfs_unregister(&vfs->base);
    vfs->system = NULL;
}
