/* File I/O that copes with interrupted and short calls, and reports errors by the file's name.
 * Names are relative to a directory descriptor, so that a later chdir does no harm. */
#ifndef SUPPORT_FILE_H
#define SUPPORT_FILE_H

#include "support/array.h"
#include "support/error.h"

#include <fcntl.h>
#include <sys/stat.h>

typedef struct {
    int fd;           /* -1 when closed */
    const char *name; /* for messages; the caller keeps it alive */
} File;

#define FILE_CLOSED ((File){.fd = -1, .name = ""})

/* Fills each of the descriptors 0, 1 and 2 that is closed with one that can be neither read nor
 * written, and is closed on exec. Call it before anything but file_open makes a descriptor. */
void file_guard_standard_descriptors(void);

/* Takes the flags of open(2). The descriptor is closed on exec, and is never 0, 1 or 2, where a
 * stray printf would land in the store. */
bool file_open(File *file, int directory, const char *name, int flags, tsp_Error *error);
void file_close(File *file);

/* Reads up to `size` bytes, fewer only at the end of the file. */
bool file_read_some(const File *file, void *data, size_t size, uint64_t offset, size_t *got,
                    tsp_Error *error);

/* Reads exactly `size` bytes; a file that ends sooner is CORRUPT. */
bool file_read(const File *file, void *data, size_t size, uint64_t offset, tsp_Error *error);
bool file_write(const File *file, const void *data, size_t size, uint64_t offset, tsp_Error *error);
bool file_size(const File *file, uint64_t *size, tsp_Error *error);
bool file_truncate(const File *file, uint64_t size, tsp_Error *error);

/* Claims room on the disk for a range, where the file system can. The file's size stays. */
bool file_reserve(const File *file, uint64_t offset, uint64_t size, tsp_Error *error);

/* The bytes that are free on the file's disk, or UINT64_MAX if it does not say. A quota may allow
 * fewer. */
uint64_t file_room(const File *file);

/* Makes contents and size durable. After a failure the unsynced writes may be lost for good, even
 * if a second call succeeds: write them again or give up. */
bool file_sync(const File *file, tsp_Error *error);

/* Makes the names in a directory durable. */
bool file_sync_directory(const File *directory, tsp_Error *error);

/* permissions.c: lets all who can use the file named `model` use `file` in the same way: by its
 * owner and mode, or else by an access list. Fails with DENIED if neither will do. */
bool file_copy_access(const File *file, int directory, const char *model, tsp_Error *error);

/* Makes an empty file that has that access from its first moment. Fails with EXISTS. */
bool file_create_like(int directory, const char *name, const char *model, tsp_Error *error);

typedef struct {
    dev_t device;
    ino_t inode;
    uint64_t names, size;
} FileFacts;

/* Gives zeros if nothing has that name. An empty name stands for the descriptor. Unlike stat, it
 * does not slow the file's next write. */
bool file_examine(int directory, const char *name, FileFacts *facts, tsp_Error *error);

bool file_probe(int directory, const char *name, bool *exists, tsp_Error *error);

/* These answer yes if they cannot tell. Use them only where that is the safe answer. */
bool file_may_exist(int directory, const char *name);
bool file_may_exceed(int directory, const char *name, uint64_t size);

/* For reports, not decisions: it is zero after any error. */
uint64_t file_size_of(int directory, const char *name);

/* A name that is already gone is no error. */
bool file_remove(int directory, const char *name, tsp_Error *error);
bool file_rename(int directory, const char *from, const char *to, tsp_Error *error);
bool file_link(int directory, const char *from, const char *to, tsp_Error *error);

/* Whether `name` is a name of the open file. */
bool file_is_named(const File *file, int directory, const char *name, bool *is_named,
                   tsp_Error *error);

/* A number that tells the file from any that has had its name, as long as the file system keeps
 * inodes and times of birth; or 0. */
uint64_t file_birthmark(const File *file);

/* Whether the file is bind-mounted alone, and so can be neither renamed nor replaced. */
bool file_is_mount_point(const File *file);

/* Gathers writes that follow each other into large ones. */
typedef struct {
    const File *file;
    uint64_t offset; /* where the pending bytes go */
    Buffer pending;
} FileWriter;

bool writer_put(FileWriter *writer, const void *data, size_t size, uint64_t offset,
                tsp_Error *error);
bool writer_append(FileWriter *writer, const void *data, size_t size, tsp_Error *error);
bool writer_flush(FileWriter *writer, tsp_Error *error);
void writer_free(FileWriter *writer);

/* Where the next append goes. */
static inline uint64_t writer_position(const FileWriter *writer) {
    return writer->offset + writer->pending.count;
}

/* Reads a file in order, in large pieces. */
typedef struct {
    const File *file;
    uint64_t offset; /* of the next byte to take; may be set at any time */
    uint64_t held_offset;
    Buffer held;
} FileReader;

/* Returns the next `size` bytes, valid until the next call; a file that ends sooner is CORRUPT.
 * The caller bounds `size`. */
const uint8_t *reader_take(FileReader *reader, size_t size, tsp_Error *error);
void reader_free(FileReader *reader);

#endif
