#include "support/lock.h"
#include "support/checksum.h"
#include "support/clock.h"

#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>
#include <time.h>

enum { RETRY_NANOSECONDS = 2000000, BRIEF_NANOSECONDS = 100000, PATIENCE_MS = 10000 };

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

static LockFile *open_new(int directory, const char *name, int flags, tsp_Error *error) {
    struct stat status;
    LockFile *lock = calloc(1, sizeof *lock);
    if (!lock) {
        error_memory(error);
        return NULL;
    }
    lock->file = FILE_CLOSED;
    if (!file_examine(AT_FDCWD, "/", &lock->root, error) ||
        !file_open(&lock->file, directory, name, flags, error) ||
        (fstat(lock->file.fd, &status) != 0 &&
         !error_system(error, errno, "cannot examine %s", error_short_path(name)))) {
        file_close(&lock->file);
        free(lock);
        return NULL;
    }
    lock->device = status.st_dev;
    lock->inode = status.st_ino;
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
    LockFile *lock = open_new(directory, name, flags, error);
    pthread_mutex_unlock(&mutex);
    return lock;
}

static int apply(const LockFile *lock, int command, struct flock *range) {
    range->l_whence = SEEK_SET;
    return fcntl(lock->file.fd, command, range);
}

/* Closing alone would not do: a child that is between vfork and exec shares the descriptor. */
void lock_close(LockFile *lock) {
    if (!lock)
        return;
    if (lock->file.fd >= 0)
        apply(lock, F_OFD_SETLK, &(struct flock){.l_type = F_UNLCK});
    pthread_mutex_lock(&mutex);
    LockFile **link = &all_locks;
    while (*link != lock)
        link = &(*link)->next;
    *link = lock->next;
    file_close(&lock->file);
    pthread_mutex_unlock(&mutex);
    free(lock);
}

static bool cannot_lock(const LockFile *lock, tsp_Error *error) {
    return error_system(error, errno, "cannot lock %s", error_short_path(lock->file.name));
}

bool lock_set_range(LockFile *lock, uint64_t first, uint64_t count, LockMode mode,
                    tsp_Error *error) {
    static const short types[] = {F_UNLCK, F_RDLCK, F_WRLCK};
    struct flock range = {.l_type = types[mode], .l_start = (off_t)first, .l_len = (off_t)count};
    if (apply(lock, F_OFD_SETLK, &range) == 0)
        return true;
    if (errno == EAGAIN || errno == EACCES)
        return error_set(error, tsp_Failure_LOCKED,
                         "the store is locked by another process or handle; close it there, or "
                         "wait for it with ?timeout=MS");
    return cannot_lock(lock, error);
}

bool lock_set(LockFile *lock, uint64_t byte, LockMode mode, tsp_Error *error) {
    return lock_set_range(lock, byte, 1, mode, error);
}

bool lock_await(LockFile *lock, uint64_t first, uint64_t count, LockMode mode, tsp_Error *error) {
    for (uint64_t deadline = 0; !lock_set_range(lock, first, count, mode, error);) {
        deadline = deadline ? deadline : lock_deadline(PATIENCE_MS);
        if (error->code != tsp_Failure_LOCKED)
            return false;
        if (clock_ms() >= deadline)
            return error_set(
                error, tsp_Failure_LOCKED,
                "another process has kept %s locked for ten seconds; it may be stopped",
                error_short_path(lock->file.name));
        nanosleep(&(struct timespec){.tv_nsec = BRIEF_NANOSECONDS}, NULL);
    }
    return true;
}

/* The kernel names any one lock in a range, so the range shrinks until it has none. */
bool lock_find_lowest(const LockFile *lock, uint64_t first, uint64_t count, uint64_t *index,
                      tsp_Error *error) {
    for (*index = count; *index > 0;) {
        struct flock range = {.l_type = F_WRLCK, .l_start = (off_t)first, .l_len = (off_t)*index};
        if (apply(lock, F_OFD_GETLK, &range) != 0)
            return cannot_lock(lock, error);
        if (range.l_type == F_UNLCK)
            break;
        *index = max64((uint64_t)range.l_start, first) - first;
    }
    return true;
}

/* Each locks before it looks, so of two that disagree at least one sees the other. */
bool lock_claim(LockFile *lock, uint64_t first, uint64_t value, tsp_Error *error) {
    const uint64_t below = value % LOCK_CLAIM_BYTES, above = LOCK_CLAIM_BYTES - below - 1;
    uint64_t lower, higher;
    if (lock_set(lock, first + below, LOCK_SHARED, error) &&
        lock_find_lowest(lock, first, below, &lower, error) &&
        lock_find_lowest(lock, first + below + 1, above, &higher, error) &&
        ((lower == below && higher == above) ||
         error_set(error, tsp_Failure_LOCKED, "another process has claimed %s",
                   error_short_path(lock->file.name))))
        return true;
    lock_release(lock, first + below);
    return false;
}

bool lock_count_names(const LockFile *lock, uint64_t *count, tsp_Error *error) {
    FileFacts facts, root;
    const bool is_followed = file_examine(AT_FDCWD, lock->file.name, &facts, error);
    *count = facts.device == lock->device && facts.inode == lock->inode ? facts.names : 0;
    if (*count > 0 || (!is_followed && error->code != tsp_Failure_DENIED))
        return is_followed;
    if (is_followed && !file_examine(AT_FDCWD, "/", &root, error))
        return false;
    if (is_followed && root.device == lock->root.device && root.inode == lock->root.inode)
        return true;
    const bool is_examined = file_examine(lock->file.fd, "", &facts, error);
    *count = facts.names;
    return is_examined;
}

uint64_t lock_identity(const LockFile *lock) {
    return checksum_of(&lock->inode, sizeof lock->inode, lock->device);
}

void *lock_map(const LockFile *lock, uint64_t offset, size_t size, bool writable,
               tsp_Error *error) {
    pthread_mutex_lock(&mutex);
    void *memory = mmap(NULL, size, PROT_READ | (writable ? PROT_WRITE : 0), MAP_SHARED,
                        lock->file.fd, (off_t)offset);
    if (memory == MAP_FAILED)
        error_system(error, errno, "cannot map %s", error_short_path(lock->file.name));
    else
        madvise(memory, size, MADV_DONTFORK);
    pthread_mutex_unlock(&mutex);
    return memory == MAP_FAILED ? NULL : memory;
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
