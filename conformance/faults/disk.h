/* A model of what a directory tree would hold after a power cut.
 *
 * It looks at the real files between another process's calls, so it also sees writes through mmap
 * and stdio. It promises only what POSIX does:
 * - A file's data and size are durable once it is synced. Until then each sector, and the size, may
 *   have any value that it had since.
 * - A directory's names are durable once it is synced; syncing a file does not sync its name. Until
 *   then any of its changes may be kept, each one whole.
 * - What a failed sync covered is not written by a later one, unless it is written again. */
#ifndef CONFORMANCE_DISK_H
#define CONFORMANCE_DISK_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

typedef struct Disk Disk;

/* All that is in the directory now counts as durable. */
Disk *disk_new(const char *directory);
void disk_free(Disk *disk);

/* Notes the present state of every file and directory. */
void disk_observe(Disk *disk);

/* Also watches a file that a process has open, and may give a name later. */
void disk_adopt(Disk *disk, pid_t process, int descriptor);

/* Tell these of each call, before it is made. Inodes outside the tree are ignored. */
void disk_write(Disk *disk, uint64_t inode, uint64_t offset, uint64_t size, bool is_synchronous);
void disk_truncate(Disk *disk, uint64_t inode, uint64_t size);
void disk_sync(Disk *disk, uint64_t inode, bool succeeds);

/* Call when the process announces another call, which shows that its last one was made. */
void disk_settle(Disk *disk);

typedef enum { KEEP_NOTHING, KEEP_NAMES, KEEP_DATA, KEEP_SOME, KEEP_ALL } Survival;

/* Replaces the tree at `directory` with what would survive of that which is not durable.
 * Returns a digest of the image. */
uint64_t disk_image(const Disk *disk, const char *directory, Survival survival, uint64_t *random);

#endif
