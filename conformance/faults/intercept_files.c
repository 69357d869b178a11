#include "conformance/faults/intercept.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

static int supervisor = -1;
static bool skips_syncs, is_sharing, has_failed, dies_after;

/* The supervisor takes a call to be over when the next is announced, so threads take turns. */
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static _Thread_local bool has_turn;

static void end_turn(void) {
    if (dies_after)
        raise(SIGKILL);
    if (has_turn)
        pthread_mutex_unlock(&turn);
    has_turn = false;
}

void intercept_files(int socket) {
    supervisor = socket;
}

void intercept_sharing(int socket) {
    supervisor = socket;
    is_sharing = skips_syncs = true;
}

bool intercept_has_failed(void) {
    const bool answer = has_failed;
    has_failed = false;
    return answer;
}

static void die_in(uint32_t nanoseconds) {
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    timer_t timer;
    supervisor = -1;
    if (timer_create(CLOCK_MONOTONIC, &event, &timer) != 0 ||
        timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = nanoseconds}, NULL) != 0)
        raise(SIGKILL);
}

void intercept_skip_syncs(void) {
    skips_syncs = true;
}

/* Returns false, with errno set, if the call is to fail. */
static bool consult(Call call, const char *function, size_t *size) {
    Order order;
    if (supervisor < 0)
        return true;
    pthread_mutex_lock(&turn);
    has_turn = true;
    snprintf(call.function, sizeof call.function, "%s", function);
    if (send(supervisor, &call, sizeof call, MSG_NOSIGNAL) != sizeof call ||
        recv(supervisor, &order, sizeof order, 0) != sizeof order)
        _exit(1);
    has_failed |= order.error || (size && order.bytes < *size);
    dies_after = order.dies_after;
    if (order.dies_in_ns)
        die_in(order.dies_in_ns);
    if (size && order.bytes < *size)
        *size = order.bytes;
    if (order.error)
        errno = order.error;
    return !order.error;
}

static bool on_name(CallKind kind, const char *function) {
    return consult((Call){.kind = kind}, function, NULL);
}

/* An offset of -1 stands for the descriptor's position. */
static bool on_file(CallKind kind, const char *function, int fd, int64_t offset, size_t *size) {
    struct stat status;
    if (supervisor < 0 || fd <= STDERR_FILENO || syscall(SYS_fstat, fd, &status) != 0 ||
        !(S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)))
        return true;
    const long flags = syscall(SYS_fcntl, fd, F_GETFL);
    if (offset < 0)
        offset = flags & O_APPEND ? status.st_size : lseek(fd, 0, SEEK_CUR);
    return consult((Call){kind, (flags & O_DSYNC) != 0, status.st_ino, (uint64_t)offset,
                          size ? *size : 0, "", status.st_nlink == 0 ? fd : 0},
                   function, kind == CALL_WRITE ? size : NULL);
}

static bool on_shared_file(CallKind kind, const char *function, int fd) {
    return !is_sharing || on_file(kind, function, fd, 0, NULL);
}

/* Returns whether the supervisor has let others run instead. */
static bool gives_way(CallKind kind, const char *function) {
    const bool is_scheduled = is_sharing && supervisor >= 0;
    if (is_scheduled)
        on_name(kind, function);
    end_turn();
    return is_scheduled;
}

void intercept_yield(void) {
    gives_way(CALL_YIELD, "no call");
}

/* Defines the function `name` as `expression`, in which `real` is the next definition. */
#define DEFINE(Result, name, parameters, expression)                                               \
    __attribute__((visibility("default"))) Result replaced_##name parameters __asm__(#name);       \
    Result replaced_##name parameters {                                                            \
        static __typeof__(replaced_##name) *real;                                                  \
        static const char function[] = #name;                                                      \
        if (!real)                                                                                 \
            *(void **)&real = dlsym(RTLD_NEXT, function);                                          \
        __typeof__(Result) result = (expression);                                                  \
        end_turn();                                                                                \
        return result;                                                                             \
    }

/* The usual case: if `allowed`, the real call; otherwise -1. */
#define REPLACE(Result, name, parameters, arguments, allowed)                                      \
    DEFINE(Result, name, parameters, (allowed) ? real arguments : -1)

/* Programs built with and without large file support use different names. */
#define REPLACE_BOTH(Result, name, parameters, arguments, allowed)                                 \
    REPLACE(Result, name, parameters, arguments, allowed)                                          \
    REPLACE(Result, name##64, parameters, arguments, allowed)

#define OPENING on_name(flags &O_CREAT ? CALL_CREATE : CALL_OPEN, function)

static size_t total_size(const struct iovec *parts, int count) {
    size_t size = 0;
    while (count-- > 0)
        size += parts[count].iov_len;
    return size;
}

/* A gathered write is cut short to its first part. */
static bool on_gathered_write(const char *function, int fd, int64_t offset,
                              const struct iovec *parts, int *count) {
    size_t size = total_size(parts, *count);
    const bool allowed = on_file(CALL_WRITE, function, fd, offset, &size);
    if (size < total_size(parts, *count))
        *count = 1;
    return allowed;
}

static int synced(const char *function, int fd) {
    int (*real)(int);
    if (supervisor >= 0 || skips_syncs) {
        const bool is_allowed = on_file(CALL_SYNC, function, fd, 0, NULL);
        end_turn();
        return is_allowed ? 0 : -1;
    }
    *(void **)&real = dlsym(RTLD_NEXT, function);
    return real(fd);
}

__attribute__((visibility("default"))) int fsync(int fd) {
    return synced("fsync", fd);
}

__attribute__((visibility("default"))) int fdatasync(int fd) {
    return synced("fdatasync", fd);
}

/* A lock that would block is tried again and again, so that the supervisor knows who can run. */
static int controlled(int (*real)(int, int, void *), int fd, int command, void *argument) {
    const int at_once = command == F_SETLKW       ? F_SETLK
                        : command == F_OFD_SETLKW ? F_OFD_SETLK
                                                  : command;
    const bool sets = at_once == F_SETLK || at_once == F_OFD_SETLK;
    if (!sets && command != F_GETLK && command != F_OFD_GETLK)
        return real(fd, command, argument);
    const bool unlocks = sets && ((const struct flock *)argument)->l_type == F_UNLCK;
    if (!on_shared_file(unlocks ? CALL_UNLOCK : CALL_LOCK, "fcntl", fd))
        return -1;
    while (at_once != command && is_sharing && supervisor >= 0 &&
           real(fd, at_once, argument) != 0) {
        end_turn();
        gives_way(CALL_WAIT, "fcntl");
    }
    return real(fd, command, argument);
}

static int flocked(int (*real)(int, int), int fd, int operation) {
    if (!on_shared_file(operation & LOCK_UN ? CALL_UNLOCK : CALL_LOCK, "flock", fd))
        return -1;
    while (!(operation & LOCK_NB) && is_sharing && supervisor >= 0 &&
           real(fd, operation | LOCK_NB) != 0) {
        end_turn();
        gives_way(CALL_WAIT, "flock");
    }
    return real(fd, operation);
}

/* The mode of open is variadic, but passed like any other integer on the machines that Linux runs
 * on today; when it is absent, what is passed on in its place is ignored. */
/* clang-format off */
REPLACE_BOTH(int, open, (const char *path, int flags, mode_t mode), (path, flags, mode), OPENING)
REPLACE_BOTH(int, openat, (int at, const char *path, int flags, mode_t mode),
             (at, path, flags, mode), OPENING)
REPLACE(ssize_t, read, (int fd, void *data, size_t size), (fd, data, size),
        on_file(CALL_READ, function, fd, -1, &size))
REPLACE_BOTH(ssize_t, pread, (int fd, void *data, size_t size, off_t at), (fd, data, size, at),
             on_file(CALL_READ, function, fd, at, &size))
REPLACE(ssize_t, write, (int fd, const void *data, size_t size), (fd, data, size),
        on_file(CALL_WRITE, function, fd, -1, &size))
REPLACE_BOTH(ssize_t, pwrite, (int fd, const void *data, size_t size, off_t at),
             (fd, data, size, at), on_file(CALL_WRITE, function, fd, at, &size))
REPLACE(ssize_t, writev, (int fd, const struct iovec *parts, int count), (fd, parts, count),
        on_gathered_write(function, fd, -1, parts, &count))
REPLACE_BOTH(ssize_t, pwritev, (int fd, const struct iovec *parts, int count, off_t at),
             (fd, parts, count, at), on_gathered_write(function, fd, at, parts, &count))
REPLACE_BOTH(int, ftruncate, (int fd, off_t size), (fd, size),
             on_file(CALL_TRUNCATE, function, fd, size, NULL))
REPLACE_BOTH(int, fallocate, (int fd, int mode, off_t at, off_t size), (fd, mode, at, size),
             on_file(CALL_ALLOCATE, function, fd, at, NULL))
REPLACE_BOTH(int, stat, (const char *path, struct stat *status), (path, status),
             on_name(CALL_EXAMINE, function))
REPLACE_BOTH(int, fstatat, (int at, const char *path, struct stat *status, int flags),
             (at, path, status, flags), on_name(CALL_EXAMINE, function))
REPLACE(int, statx, (int at, const char *path, int flags, unsigned mask, struct statx *status),
        (at, path, flags, mask, status), on_name(CALL_EXAMINE, function))
REPLACE_BOTH(int, fstat, (int fd, struct stat *status), (fd, status),
             on_file(CALL_EXAMINE, function, fd, 0, NULL))
REPLACE(int, mkdir, (const char *path, mode_t mode), (path, mode), on_name(CALL_LINK, function))
REPLACE(int, link, (const char *from, const char *to), (from, to), on_name(CALL_LINK, function))
REPLACE(int, linkat, (int a, const char *from, int b, const char *to, int flags),
        (a, from, b, to, flags), on_name(CALL_LINK, function))
REPLACE(int, rename, (const char *from, const char *to), (from, to), on_name(CALL_LINK, function))
REPLACE(int, renameat, (int a, const char *from, int b, const char *to), (a, from, b, to),
        on_name(CALL_LINK, function))
REPLACE(int, renameat2, (int a, const char *from, int b, const char *to, unsigned flags),
        (a, from, b, to, flags), on_name(CALL_LINK, function))
REPLACE(int, rmdir, (const char *path), (path), on_name(CALL_UNLINK, function))
REPLACE(int, unlink, (const char *path), (path), on_name(CALL_UNLINK, function))
REPLACE(int, unlinkat, (int at, const char *path, int flags), (at, path, flags),
        on_name(CALL_UNLINK, function))

DEFINE(int, fcntl, (int fd, int command, void *argument), controlled(real, fd, command, argument))
DEFINE(int, fcntl64, (int fd, int command, void *argument), controlled(real, fd, command, argument))
DEFINE(int, flock, (int fd, int operation), flocked(real, fd, operation))
REPLACE(int, close, (int fd), (fd), on_shared_file(CALL_CLOSE, function, fd))
DEFINE(void *, mmap, (void *at, size_t size, int rights, int flags, int fd, off_t offset),
       on_shared_file(CALL_MAP, function, fd) ? real(at, size, rights, flags, fd, offset)
                                              : MAP_FAILED)
DEFINE(void *, mmap64, (void *at, size_t size, int rights, int flags, int fd, off_t offset),
       on_shared_file(CALL_MAP, function, fd) ? real(at, size, rights, flags, fd, offset)
                                              : MAP_FAILED)
DEFINE(int, usleep, (useconds_t time), gives_way(CALL_WAIT, function) ? 0 : real(time))
DEFINE(int, nanosleep, (const struct timespec *time, struct timespec *left),
       gives_way(CALL_WAIT, function) ? 0 : real(time, left))
/* clang-format on */
