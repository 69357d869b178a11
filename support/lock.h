/* Kernel locks on numbered bytes of a file.
 *
 * A lock belongs to one LockFile, so two in a process conflict as two processes would. It ends with
 * its process, and a forked child does not inherit it.
 *
 * Closing any descriptor of a file drops the POSIX locks that SQLite holds on it for the whole
 * process. So every file that might be a live store is opened here, even just to read its first
 * bytes, and its descriptors really close only when the last LockFile on it does.
 */
#ifndef SUPPORT_LOCK_H
#define SUPPORT_LOCK_H

#include "support/file.h"

typedef struct LockFile {
    File file;
    dev_t device;
    ino_t inode;
    bool writable;
    bool parked; /* closed by its user, and kept for the reason above */
    struct LockFile *next;
} LockFile;

typedef enum { LOCK_NONE, LOCK_SHARED, LOCK_EXCLUSIVE } LockMode;

/* `flags` are O_RDONLY, O_RDWR, or O_RDWR | O_CREAT. Exclusive locks need O_RDWR. Anything but a
 * regular file is CORRUPT. `name` must outlive the result. */
LockFile *lock_open(int directory, const char *name, int flags, tsp_Error *error);

/* Releases all its locks. Ignores NULL. */
void lock_close(LockFile *lock);

/* Sets or changes the lock on one byte. Fails at once with LOCKED if another is in the way. */
bool lock_set(LockFile *lock, uint64_t byte, LockMode mode, tsp_Error *error);
void lock_release(LockFile *lock, uint64_t byte);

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
