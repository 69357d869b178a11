#include "support/file.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum { WRITER_BYTES = 256 * 1024, READER_BYTES = 256 * 1024 };

static bool failed(const char *action, const char *name, tsp_Error *error) {
    return error_system(error, errno, "cannot %s %s", action, error_short_path(name));
}

/* A plug is never removed: another thread may be about to open a file. */
void file_guard_standard_descriptors(void) {
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        const int plug = fcntl(fd, F_GETFD) < 0 ? open("/", O_PATH | O_CLOEXEC) : -1;
        if (plug > STDERR_FILENO)
            close(plug);
    }
}

bool file_open(File *file, int directory, const char *name, int flags, tsp_Error *error) {
    int fd;
    file_guard_standard_descriptors();
    do /* O_NONBLOCK keeps a FIFO at this name from hanging us; it means nothing to real files. */
        fd = openat(directory, name, flags | O_CLOEXEC | O_NONBLOCK | O_NOCTTY, 0666);
    while (fd < 0 && errno == EINTR);
    if (fd >= 0 && fd <= STDERR_FILENO) {
        const int low = fd;
        fd = fcntl(low, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
        close(low);
    }
    *file = (File){fd, name};
    return fd >= 0 || failed(flags & O_CREAT ? "create" : "open", name, error);
}

void file_close(File *file) {
    if (file->fd >= 0)
        close(file->fd);
    file->fd = -1;
}

bool file_read_some(const File *file, void *data, size_t size, uint64_t offset, size_t *got,
                    tsp_Error *error) {
    for (*got = 0; *got < size;) {
        const ssize_t n = pread(file->fd, (char *)data + *got, size - *got, (off_t)(offset + *got));
        if (n == 0)
            break;
        if (n > 0)
            *got += (size_t)n;
        else if (errno != EINTR)
            return failed("read", file->name, error);
    }
    return true;
}

static bool cut_short(const File *file, uint64_t end, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "%s is cut short: it ends before byte %" PRIu64,
                     error_short_path(file->name), end);
}

bool file_read(const File *file, void *data, size_t size, uint64_t offset, tsp_Error *error) {
    size_t got;
    if (!file_read_some(file, data, size, offset, &got, error))
        return false;
    return got == size || cut_short(file, offset + size, error);
}

bool file_write(const File *file, const void *data, size_t size, uint64_t offset,
                tsp_Error *error) {
    for (size_t done = 0; done < size;) {
        const ssize_t n =
            pwrite(file->fd, (const char *)data + done, size - done, (off_t)(offset + done));
        if (n == 0)
            errno = ENOSPC;
        if (n > 0)
            done += (size_t)n;
        else if (errno != EINTR)
            return failed("write", file->name, error);
    }
    return true;
}

/* Asking for a file's times, as stat does, makes
 * Linux record the next write's time exactly, which slows that write and its sync. */
static bool examine(int directory, const char *name, FileFacts *facts) {
    const int flags = *name ? 0 : AT_EMPTY_PATH;
    struct statx some;
    struct stat all;
    if (statx(directory, name, flags, STATX_INO | STATX_NLINK | STATX_SIZE, &some) == 0) {
        *facts = (FileFacts){makedev(some.stx_dev_major, some.stx_dev_minor), some.stx_ino,
                             some.stx_nlink, some.stx_size};
        return true;
    }
    if (errno != EPERM ||
        fstatat(directory, name, &all, flags) != 0) /* a sandbox may forbid statx */
        return false;
    *facts = (FileFacts){all.st_dev, all.st_ino, all.st_nlink, (uint64_t)all.st_size};
    return true;
}

static bool is_absence(int number) {
    return number == ENOENT || number == ENOTDIR || number == ENAMETOOLONG;
}

bool file_examine(int directory, const char *name, FileFacts *facts, tsp_Error *error) {
    *facts = (FileFacts){0};
    return examine(directory, name, facts) || is_absence(errno) || failed("examine", name, error);
}

bool file_size(const File *file, uint64_t *size, tsp_Error *error) {
    FileFacts facts;
    if (!examine(file->fd, "", &facts))
        return failed("examine", file->name, error);
    *size = facts.size;
    return true;
}

bool file_truncate(const File *file, uint64_t size, tsp_Error *error) {
    while (ftruncate(file->fd, (off_t)size) != 0)
        if (errno != EINTR)
            return failed("truncate", file->name, error);
    return true;
}

bool file_reserve(const File *file, uint64_t offset, uint64_t size, tsp_Error *error) {
    while (fallocate(file->fd, FALLOC_FL_KEEP_SIZE, (off_t)offset, (off_t)size) != 0 &&
           errno != EOPNOTSUPP)
        if (errno != EINTR)
            return failed("extend", file->name, error);
    return true;
}

uint64_t file_room(const File *file) {
    struct statvfs disk;
    if (fstatvfs(file->fd, &disk) != 0 || disk.f_blocks == 0)
        return UINT64_MAX;
    return (uint64_t)(geteuid() == 0 ? disk.f_bfree : disk.f_bavail) * disk.f_frsize;
}

bool file_sync(const File *file, tsp_Error *error) {
    while (fdatasync(file->fd) != 0)
        if (errno != EINTR)
            return failed("sync", file->name, error);
    return true;
}

bool file_sync_directory(const File *directory, tsp_Error *error) {
    /* EINVAL: this file system has no such operation, and so needs none. */
    while (fsync(directory->fd) != 0 && errno != EINVAL)
        if (errno != EINTR)
            return failed("sync the directory", directory->name, error);
    return true;
}

bool file_probe(int directory, const char *name, bool *exists, tsp_Error *error) {
    struct stat status;
    *exists = fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) == 0;
    return *exists || is_absence(errno) || failed("examine", name, error);
}

bool file_may_exist(int directory, const char *name) {
    tsp_Error ignored;
    bool exists;
    return !file_probe(directory, name, &exists, &ignored) || exists;
}

bool file_may_exceed(int directory, const char *name, uint64_t size) {
    struct stat status;
    return fstatat(directory, name, &status, 0) == 0 ? (uint64_t)status.st_size > size
                                                     : !is_absence(errno);
}

uint64_t file_size_of(int directory, const char *name) {
    struct stat status;
    return fstatat(directory, name, &status, 0) == 0 ? (uint64_t)status.st_size : 0;
}

bool file_remove(int directory, const char *name, tsp_Error *error) {
    return unlinkat(directory, name, 0) == 0 || errno == ENOENT || failed("remove", name, error);
}

bool file_rename(int directory, const char *from, const char *to, tsp_Error *error) {
    return renameat(directory, from, directory, to) == 0 || failed("rename", from, error);
}

bool file_link(int directory, const char *from, const char *to, tsp_Error *error) {
    return linkat(directory, from, directory, to, 0) == 0 || failed("make the link", to, error);
}

bool file_is_named(const File *file, int directory, const char *name, bool *is_named,
                   tsp_Error *error) {
    FileFacts opened, named;
    *is_named = false;
    if (!examine(file->fd, "", &opened) || !examine(directory, name, &named))
        return is_absence(errno) || failed("examine", name, error);
    *is_named = opened.device == named.device && opened.inode == named.inode;
    return true;
}

uint64_t file_birthmark(const File *file) {
    struct statx status;
    if (statx(file->fd, "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &status) != 0 ||
        !(status.stx_mask & STATX_BTIME))
        return 0;
    return status.stx_ino << 40 ^
           ((uint64_t)status.stx_btime.tv_sec * 1000000000 + status.stx_btime.tv_nsec);
}

bool file_is_mount_point(const File *file) {
    struct statx status;
    return statx(file->fd, "", AT_EMPTY_PATH, 0, &status) == 0 &&
           (status.stx_attributes & STATX_ATTR_MOUNT_ROOT);
}

bool writer_flush(FileWriter *writer, tsp_Error *error) {
    const size_t size = writer->pending.count;
    const uint64_t offset = writer->offset;
    writer->offset += size;
    writer->pending.count = 0;
    return file_write(writer->file, writer->pending.items, size, offset, error);
}

bool writer_put(FileWriter *writer, const void *data, size_t size, uint64_t offset,
                tsp_Error *error) {
    if (offset != writer_position(writer) || writer->pending.count + size > WRITER_BYTES) {
        if (!writer_flush(writer, error))
            return false;
        writer->offset = offset;
    }
    if (size < WRITER_BYTES)
        return buffer_append(&writer->pending, data, size) || error_memory(error);
    writer->offset += size;
    return file_write(writer->file, data, size, offset, error);
}

bool writer_append(FileWriter *writer, const void *data, size_t size, tsp_Error *error) {
    return writer_put(writer, data, size, writer_position(writer), error);
}

void writer_free(FileWriter *writer) {
    array_free(&writer->pending);
}

static bool refill(FileReader *reader, size_t size, tsp_Error *error) {
    Buffer *held = &reader->held;
    const size_t wanted = max64(size, READER_BYTES);
    reader->held_offset = reader->offset;
    if (!buffer_reset(held, wanted))
        return error_memory(error);
    return file_read_some(reader->file, held->items, wanted, reader->offset, &held->count, error) &&
           (held->count >= size || cut_short(reader->file, reader->offset + size, error));
}

const uint8_t *reader_take(FileReader *reader, size_t size, tsp_Error *error) {
    if ((!reader->held.items || reader->offset < reader->held_offset ||
         reader->offset + size > reader->held_offset + reader->held.count) &&
        !refill(reader, size, error))
        return NULL;
    reader->offset += size;
    return reader->held.items + (reader->offset - size - reader->held_offset);
}

void reader_free(FileReader *reader) {
    array_free(&reader->held);
}
