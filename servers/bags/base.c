#include "servers/bags/base.h"

#include "support/bytes.h"
#include "support/checksum.h"

#include <errno.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum { AT_LENGTH = 8, AT_BIRTH = 16, AT_MOVES = 24, HEADER_BYTES = 32 };
enum { FILE_HDR = BAG_FILES, ALWAYS_OPEN = 16, MOST_OPEN = 200, CLOCK_TICK_MS = 20 };

static const char *const suffixes[] = {"dat", "tbl", "hol", "hdr"};
static atomic_int open_count;

static const char *name_of(uint32_t number, size_t file, char name[BAG_NAME_BYTES]) {
    snprintf(name, BAG_NAME_BYTES, "%06" PRIu32 ".%s", number, suffixes[file]);
    return name;
}

bool base_number_of(const char *name, uint32_t *number) {
    char expected[BAG_NAME_BYTES];
    *number = (uint32_t)(strtoul(name, NULL, 10) % tsp_MAX_BAGS);
    for (size_t file = 0; file < COUNT_OF(suffixes); file++)
        if (strcmp(name, name_of(*number, file, expected)) == 0)
            return true;
    return false;
}

static uint64_t checksum_header(const Base *base, const uint8_t *bytes) {
    return checksum_of(bytes + AT_LENGTH, HEADER_BYTES - AT_LENGTH, base->number);
}

bool base_read_header(const Base *base, Header *header, tsp_Error *error) {
    char name[BAG_NAME_BYTES];
    uint8_t bytes[HEADER_BYTES];
    File file;
    const bool is_read =
        file_open(&file, base->directory, name_of(base->number, FILE_HDR, name), O_RDONLY, error) &&
        file_read(&file, bytes, sizeof bytes, 0, error);
    file_close(&file);
    if (!is_read && error->code != tsp_Failure_NOT_FOUND)
        return false;
    if (!is_read || bytes_get64(bytes) != checksum_header(base, bytes))
        return error_set(error, tsp_Failure_CORRUPT, "%s is missing or damaged", name);
    *header = (Header){bytes_get64(bytes + AT_LENGTH), bytes_get64(bytes + AT_BIRTH),
                       bytes_get64(bytes + AT_MOVES)};
    return true;
}

bool base_write_header(const Base *base, const Header *header, tsp_Error *error) {
    char name[BAG_NAME_BYTES];
    uint8_t bytes[HEADER_BYTES];
    File file;
    bytes_put64(bytes + AT_LENGTH, header->item_length);
    bytes_put64(bytes + AT_BIRTH, header->birth);
    bytes_put64(bytes + AT_MOVES, header->moves);
    bytes_put64(bytes, checksum_header(base, bytes));
    const bool ok = open_or_make(&file, base->directory, name_of(base->number, FILE_HDR, name),
                                 O_WRONLY, MARKER_NAME, error) &&
                    file_write(&file, bytes, sizeof bytes, 0, error) && file_sync(&file, error);
    file_close(&file);
    return ok;
}

void base_close(Base *base) {
    for (size_t file = 0; base->is_open && file < BAG_FILES; file++)
        file_close(&base->files[file]);
    open_count -= base->is_open;
    base->is_open = base->is_dirty = false;
}

static bool open_files(Base *base, bool may_make, tsp_Error *error) {
    bool ok = true;
    for (size_t file = 0; file < BAG_FILES; file++) {
        const char *name = name_of(base->number, file, base->names[file]);
        File *opened = &base->files[file];
        *opened = FILE_CLOSED;
        ok = ok &&
             (may_make ? open_or_make(opened, base->directory, name, O_RDWR, MARKER_NAME, error)
                       : file_open(opened, base->directory, name, O_RDWR, error));
    }
    base->is_open = true;
    open_count++;
    if (!ok)
        base_close(base);
    return ok;
}

bool base_create(Base *base, tsp_Error *error) {
    base_close(base);
    bool ok = open_files(base, true, error);
    for (size_t file = 0; ok && file < BAG_FILES; file++)
        ok = file_truncate(&base->files[file], 0, error);
    base->is_dirty = base->is_open;
    ok = ok && base_stamp(base, error);
    base->is_stamped = false;
    return ok;
}

static bool base_open(Base *base, tsp_Error *error) {
    return base->is_open || open_files(base, false, error);
}

static Stamp stamp_of(const struct stat *status) {
    return (Stamp){status->st_ino, status->st_size, status->st_mtim};
}

static bool take_stamp(const File *file, Stamp *stamp, tsp_Error *error) {
    struct stat status;
    if (fstat(file->fd, &status) != 0)
        return error_system(error, errno, "cannot examine %s", file->name);
    *stamp = stamp_of(&status);
    return true;
}

static bool is_same(Stamp a, Stamp b) {
    return a.inode == b.inode && a.size == b.size && a.changed.tv_sec == b.changed.tv_sec &&
           a.changed.tv_nsec == b.changed.tv_nsec;
}

static int64_t milliseconds(struct timespec time) {
    return (int64_t)time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

static bool is_displaced(const char *name, tsp_Error *error) {
    return error_set(error, tsp_Failure_IO,
                     "%s was removed, renamed or changed beneath the server; put it back, or stop "
                     "the server before you restore its files",
                     name);
}

bool base_stamp(Base *base, tsp_Error *error) {
    bool ok = base_open(base, error);
    for (size_t file = 0; ok && file < BAG_FILES; file++)
        ok = take_stamp(&base->files[file], &base->stamps[file], error);
    return base->is_stamped = ok;
}

bool base_is_in_place(const Base *base, tsp_Error *error) {
    char name[BAG_NAME_BYTES];
    struct stat status;
    for (size_t file = 0; file < COUNT_OF(suffixes); file++) {
        if (fstatat(base->directory, name_of(base->number, file, name), &status, 0) != 0)
            return errno == ENOENT ? is_displaced(name, error)
                                   : error_system(error, errno, "cannot examine %s", name);
        if (file != FILE_HDR && (base->is_stamped ? !is_same(stamp_of(&status), base->stamps[file])
                                                  : status.st_ino != base->stamps[file].inode))
            return is_displaced(name, error);
    }
    return true;
}

static bool open_unchanged(Base *base, BagFile file, tsp_Error *error) {
    Stamp now;
    return base_open(base, error) &&
           (!base->is_stamped ||
            (take_stamp(&base->files[file], &now, error) &&
             (is_same(now, base->stamps[file]) || is_displaced(base->names[file], error))));
}

bool base_unstamp(Base *base, tsp_Error *error) {
    bool ok = true;
    for (BagFile file = 0; ok && base->is_stamped && file < BAG_FILES; file++)
        ok = open_unchanged(base, file, error);
    base->is_stamped = base->is_stamped && !ok;
    return ok;
}

/* A directory's time shows every later change of its names only once the clock has moved on. */
bool base_keeps_its_names(Base *base, tsp_Error *error) {
    Stamp directory;
    struct timespec now;
    if (!take_stamp(&(File){base->directory, "a bag's directory"}, &directory, error))
        return false;
    if (is_same(directory, base->directory_stamp))
        return true;
    if (!base_is_in_place(base, error))
        return false;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    if (milliseconds(now) > milliseconds(directory.changed) + CLOCK_TICK_MS)
        base->directory_stamp = directory;
    return true;
}

bool base_is_crowded(void) {
    const uint64_t count = (uint64_t)open_count;
    return count > ALWAYS_OPEN && count * BAG_FILES > descriptor_share(MOST_OPEN * BAG_FILES, 4);
}

bool base_measure(Base *base, uint64_t sizes[BAG_FILES], tsp_Error *error) {
    bool ok = base_open(base, error);
    for (size_t file = 0; ok && file < BAG_FILES; file++) {
        ok = file_size(&base->files[file], &sizes[file], error);
        sizes[file] = pages_for(sizes[file]);
    }
    return ok;
}

bool base_read(Base *base, BagFile file, uint64_t page, uint64_t count, void *data,
               tsp_Error *error) {
    size_t got;
    if (!open_unchanged(base, file, error) ||
        !file_read_some(&base->files[file], data, count * PAGE_BYTES, page * PAGE_BYTES, &got,
                        error))
        return false;
    memset((uint8_t *)data + got, 0, count * PAGE_BYTES - got);
    return true;
}

bool base_skip_gap(Base *base, BagFile file, uint64_t *page, tsp_Error *error) {
    if (!base_open(base, error))
        return false;
    const off_t data = lseek(base->files[file].fd, (off_t)(*page * PAGE_BYTES), SEEK_DATA);
    if (data >= 0 || errno == ENXIO)
        *page = data >= 0 ? (uint64_t)data / PAGE_BYTES : UINT64_MAX;
    return true;
}

void base_foresee(Base *base, uint64_t page, uint64_t count) {
    if (base_open(base, &(tsp_Error){0}))
        posix_fadvise(base->files[FILE_DAT].fd, (off_t)(page * PAGE_BYTES),
                      (off_t)(count * PAGE_BYTES), POSIX_FADV_WILLNEED);
}

bool base_cut(Base *base, uint64_t pages, tsp_Error *error) {
    const File *file = &base->files[FILE_DAT];
    uint64_t size;
    if (!base_open(base, error))
        return false;
    base->is_dirty = true;
    return file_size(file, &size, error) &&
           file_truncate(file, min64(size, pages * PAGE_BYTES), error);
}

bool base_free_blanks(Base *base, uint64_t *page, tsp_Error *error) {
    enum { BLOCK = 4096, BLOCKS = 16 };
    static const uint8_t blank[BLOCK];
    const File *file = &base->files[FILE_TBL];
    uint8_t bytes[BLOCKS * BLOCK];
    size_t got;
    if (!base_skip_gap(base, FILE_TBL, page, error))
        return false;
    base->is_dirty = true;
    if (*page == UINT64_MAX)
        return true;
    const uint64_t offset = *page * PAGE_BYTES / BLOCK * BLOCK;
    if (!file_read_some(file, bytes, sizeof bytes, offset, &got, error))
        return false;
    for (size_t from = 0, to = 0; from < got; from = to += BLOCK) {
        while (to + BLOCK <= got && memcmp(bytes + to, blank, BLOCK) == 0)
            to += BLOCK;
        if (to > from)
            fallocate(file->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)(offset + from),
                      (off_t)(to - from));
    }
    *page = got < sizeof bytes ? UINT64_MAX : (offset + got) / PAGE_BYTES;
    return true;
}

bool base_apply(Base *base, const Record *record, tsp_Error *error) {
    const File *file = &base->files[record->file];
    const uint64_t offset = record->number * PAGE_BYTES;
    uint64_t size;
    if (!base_open(base, error))
        return false;
    base->is_dirty = true;
    if (record->type == RECORD_PAGES)
        return file_write(file, record->data, record->size, offset, error);
    return file_size(file, &size, error) && file_truncate(file, max64(size, offset), error);
}

bool base_sync(const Base *base, tsp_Error *error) {
    bool ok = true;
    for (size_t file = 0; ok && base->is_dirty && file < BAG_FILES; file++)
        ok = file_sync(&base->files[file], error);
    return ok;
}

bool base_remove_header(const Base *base, tsp_Error *error) {
    char name[BAG_NAME_BYTES];
    return file_remove(base->directory, name_of(base->number, FILE_HDR, name), error);
}

bool base_remove(Base *base, tsp_Error *error) {
    char name[BAG_NAME_BYTES];
    base_close(base);
    base->is_stamped = false;
    bool ok = base_remove_header(base, error);
    for (size_t file = 0; ok && file < BAG_FILES; file++)
        ok = file_remove(base->directory, name_of(base->number, file, name), error);
    return ok;
}
