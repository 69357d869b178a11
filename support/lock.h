/* Kernel locks on numbered bytes of a file.
 *
 * A lock belongs to one LockFile, so two in a process conflict as two processes would. It goes by
 * the file and not its name, knows no process id, and is not dropped when some other descriptor of
 * the file is closed. It ends with its process, and a forked child does not inherit it. It does
 * conflict with the POSIX locks that LMDB and SQLite take.
 */
#ifndef SUPPORT_LOCK_H
#define SUPPORT_LOCK_H

#include "support/file.h"

typedef struct LockFile {
    File file;
    dev_t device;
    ino_t inode;
    FileFacts root; /* the process's root directory, when the file was opened */
    struct LockFile *next;
} LockFile;

typedef enum { LOCK_NONE, LOCK_SHARED, LOCK_EXCLUSIVE } LockMode;

/* `flags` are those of open(2). Exclusive locks need O_RDWR. Anything but a
 * regular file is CORRUPT. `name` must outlive the result. */
LockFile *lock_open(int directory, const char *name, int flags, tsp_Error *error);

/* Releases all its locks. Ignores NULL. */
void lock_close(LockFile *lock);

/* Sets or changes the lock on one byte. Fails at once with LOCKED if another is in the way. */
bool lock_set(LockFile *lock, uint64_t byte, LockMode mode, tsp_Error *error);
void lock_release(LockFile *lock, uint64_t byte);

/* The same for `count` bytes, all or none. */
bool lock_set_range(LockFile *lock, uint64_t first, uint64_t count, LockMode mode,
                    tsp_Error *error);

/* Waits, up to ten seconds, for a lock that others hold only briefly. */
bool lock_await(LockFile *lock, uint64_t first, uint64_t count, LockMode mode, tsp_Error *error);

/* The least `index` below `count` for which anyone else has locked `first + index`; or `count`. */
bool lock_find_lowest(const LockFile *lock, uint64_t first, uint64_t count, uint64_t *index,
                      tsp_Error *error);

/* Takes a shared lock on the one of LOCK_CLAIM_BYTES from `first` that stands for `value`. Fails
 * with LOCKED if anyone has claimed another value there. So all who succeed agree on it. */
#define LOCK_CLAIM_BYTES (UINT64_C(1) << 48)
bool lock_claim(LockFile *lock, uint64_t first, uint64_t value, tsp_Error *error);

/* Gives the number of the file's names; or 0 if the absolute path that it was opened by no longer
 * leads to it. A process that has since given up the right to follow that path, or changed its
 * root, can only tell whether the file has been deleted. */
bool lock_count_names(const LockFile *lock, uint64_t *count, tsp_Error *error);

/* A number that tells the file from others, for lock_claim. */
uint64_t lock_identity(const LockFile *lock);

/* Maps part of the file, shared; or gives NULL. A child does not inherit the mapping, which would
 * keep the locks alive. Release it with munmap, before lock_close. */
void *lock_map(const LockFile *lock, uint64_t offset, size_t size, bool writable, tsp_Error *error);

/* The strongest lock that anyone else has on the byte. */
LockMode lock_held_by_others(const LockFile *lock, uint64_t byte);

/* For retrying: `while (!attempt() && lock_wait(deadline))`. Sleeps a little, unless time is up. */
uint64_t lock_deadline(uint64_t timeout_ms);
bool lock_wait(uint64_t deadline);

/* A mutex for what the whole process shares about open stores. Unlike a plain one, it is free in a
 * forked child. Hold it briefly; it does not nest. */
void lock_process(void);
void unlock_process(void);

/* A number that changes in the child at each fork, to recognise inherited state cheaply. */
unsigned lock_process_epoch(void);

#endif
