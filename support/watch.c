#include "support/watch.h"

#include "support/file.h"

#include <errno.h>
#include <poll.h>
#include <sys/inotify.h>
#include <time.h>
#include <unistd.h>

enum { SHORTEST_US = 250, LONGEST_US = 1000000, LONGEST_WHEN_DEAF_US = 100000 };

void watch_add(Watch *watch, const char *path) {
    if (watch->fd <= 0) {
        file_guard_standard_descriptors();
        watch->fd = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
    }
    watch->is_deaf |=
        watch->fd <= 0 ||
        (inotify_add_watch(watch->fd, path, IN_MODIFY | IN_ATTRIB | IN_MOVE_SELF) < 0 &&
         errno != ENOENT);
}

static struct timespec span_of(uint64_t microseconds) {
    return (struct timespec){(time_t)(microseconds / 1000000),
                             (long)(microseconds % 1000000 * 1000)};
}

/* A commit is many writes, and the first need not wake us for each of the others. */
static bool let_writes_finish(const Watch *watch) {
    char events[4096];
    const struct timespec pause = span_of(SHORTEST_US);
    const bool has_slept = nanosleep(&pause, NULL) == 0;
    while (read(watch->fd, events, sizeof events) > (ssize_t)sizeof events / 2)
        continue;
    return has_slept;
}

bool watch_sleep(Watch *watch, uint64_t most_ms) {
    const uint64_t longest = watch->is_deaf ? LONGEST_WHEN_DEAF_US : LONGEST_US,
                   wanted = min64(max64(watch->pause_us, SHORTEST_US), longest),
                   granted = min64(wanted, min64(most_ms, LONGEST_US) * 1000);
    const struct timespec pause = span_of(granted);
    const int ready =
        ppoll(&(struct pollfd){watch->fd > 0 ? watch->fd : -1, POLLIN, 0}, 1, &pause, NULL);
    watch->pause_us = ready > 0 ? SHORTEST_US : max64(wanted, 2 * granted);
    return ready == 0 || (ready > 0 && let_writes_finish(watch));
}

void watch_close(Watch *watch) {
    if (watch->fd > 0)
        close(watch->fd);
    *watch = (Watch){0};
}
