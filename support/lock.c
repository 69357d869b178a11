#include "support/lock.h"
#include "support/clock.h"

#include <errno.h>
#include <pthread.h>
#include <time.h>

enum { RETRY_NANOSECONDS = 2000000 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t process_mutex = PTHREAD_MUTEX_INITIALIZER; /* taken before the other */
static pthread_once_t once = PTHREAD_ONCE_INIT;
static LockFile *all_locks;
static unsigned epoch;

static void before_fork(void) {
    pthread_mutex_lock(&process_mutex);
    pthread_mutex_lock(&mutex);
}

static void after_fork(void) {
    pthread_mutex_unlock(&mutex);
    pthread_mutex_unlock(&process_mutex);
}

/* An inherited descriptor would keep the parent's locks alive after its death. */
static void in_child(void) {
    for (LockFile *lock = all_locks; lock; lock = lock->next) {
        file_close(&lock->file);
        lock->inode = 0;
    }
    epoch++;
    after_fork();
}

static void watch_forks(void) {
    pthread_atfork(before_fork, after_fork, in_child);
}

void lock_process(void) {
    pthread_once(&once, watch_forks);
    pthread_mutex_lock(&process_mutex);
}

void unlock_process(void) {
    pthread_mutex_unlock(&process_mutex);
}

unsigned lock_process_epoch(void) {
    pthread_once(&once, watch_forks);
    return epoch;
}

static bool is_on(const LockFile *lock, dev_t device, ino_t inode) {
    return lock->device == device && lock->inode == inode;
}

static LockFile *unpark(const struct stat *status, bool writable) {
    for (LockFile *lock = all_locks; lock; lock = lock->next) {
        if (lock->parked && lock->writable == writable &&
            is_on(lock, status->st_dev, status->st_ino)) {
            lock->parked = false;
            return lock;
        }
    }
    return NULL;
}

static LockFile *open_new(int directory, const char *name, int flags, tsp_Error *error) {
    struct stat status;
    LockFile *lock = calloc(1, sizeof *lock);
    if (!lock) {
        error_memory(error);
        return NULL;
    }
    if (!file_open(&lock->file, directory, name, flags, error) ||
        (fstat(lock->file.fd, &status) != 0 &&
         !error_system(error, errno, "cannot examine %s", error_short_path(name)))) {
        file_close(&lock->file);
        free(lock);
        return NULL;
    }
    lock->device = status.st_dev;
    lock->inode = status.st_ino;
    lock->writable = flags != O_RDONLY;
    lock->next = all_locks;
    all_locks = lock;
    return lock;
}

LockFile *lock_open(int directory, const char *name, int flags, tsp_Error *error) {
    struct stat status;
    const bool exists = fstatat(directory, name, &status, 0) == 0;
    if (exists && !S_ISREG(status.st_mode)) {
        error_set(error, tsp_Failure_CORRUPT, "%s is %s", error_short_path(name),
                  S_ISDIR(status.st_mode) ? "a directory" : "not a regular file");
        return NULL;
    }
    pthread_once(&once, watch_forks);
    pthread_mutex_lock(&mutex);
    LockFile *lock = exists ? unpark(&status, flags != O_RDONLY) : NULL;
    if (lock)
        lock->file.name = name;
    else
        lock = open_new(directory, name, flags, error);
    pthread_mutex_unlock(&mutex);
    return lock;
}

static int apply(const LockFile *lock, int command, struct flock *range) {
    range->l_whence = SEEK_SET;
    return fcntl(lock->file.fd, command, range);
}

void lock_close(LockFile *lock) {
    if (!lock)
        return;
    const dev_t device = lock->device;
    const ino_t inode = lock->inode;
    bool in_use = false;
    if (lock->file.fd >= 0)
        apply(lock, F_OFD_SETLK, &(struct flock){.l_type = F_UNLCK});
    pthread_mutex_lock(&mutex);
    lock->parked = true;
    for (const LockFile *other = all_locks; other; other = other->next)
        in_use |= !other->parked && is_on(other, device, inode);
    for (LockFile **link = &all_locks; !in_use && *link;) {
        LockFile *other = *link;
        if (is_on(other, device, inode)) {
            *link = other->next;
            file_close(&other->file);
            free(other);
        } else {
            link = &other->next;
        }
    }
    pthread_mutex_unlock(&mutex);
}

bool lock_set(LockFile *lock, uint64_t byte, LockMode mode, tsp_Error *error) {
    static const short types[] = {F_UNLCK, F_RDLCK, F_WRLCK};
    struct flock range = {.l_type = types[mode], .l_start = (off_t)byte, .l_len = 1};
    if (apply(lock, F_OFD_SETLK, &range) == 0)
        return true;
    if (errno == EAGAIN || errno == EACCES)
        return error_set(error, tsp_Failure_LOCKED,
                         "the store is locked by another process or handle; close it there, or "
                         "wait for it with ?timeout=MS");
    return error_system(error, errno, "cannot lock %s", error_short_path(lock->file.name));
}

void lock_release(LockFile *lock, uint64_t byte) {
    tsp_Error ignored;
    lock_set(lock, byte, LOCK_NONE, &ignored);
}

LockMode lock_held_by_others(const LockFile *lock, uint64_t byte) {
    struct flock range = {.l_type = F_WRLCK, .l_start = (off_t)byte, .l_len = 1};
    if (apply(lock, F_OFD_GETLK, &range) != 0 || range.l_type == F_WRLCK)
        return LOCK_EXCLUSIVE;
    return range.l_type == F_RDLCK ? LOCK_SHARED : LOCK_NONE;
}

uint64_t lock_deadline(uint64_t timeout_ms) {
    return timeout_ms > 0 ? clock_ms() + timeout_ms + 1 : 0;
}

bool lock_wait(uint64_t deadline) {
    if (clock_ms() >= deadline)
        return false;
    nanosleep(&(struct timespec){.tv_nsec = RETRY_NANOSECONDS}, NULL);
    return true;
}
