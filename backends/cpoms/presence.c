#include "backends/cpoms/presence.h"

#include "support/lock.h"

#include <errno.h>
#include <pthread.h>

enum { FIRST_LINKFILE_FLAG = NO_LINKFILE + 1, TO_THE_END = 0 };

static pthread_once_t once = PTHREAD_ONCE_INIT;
static Presence *all; /* under lock_process, which is held across a fork */

static void in_child(void) {
    for (; all; all = all->next) {
        file_close(&all->directory);
        all->is_raised = false;
    }
}

static void watch_forks(void) {
    pthread_atfork(NULL, NULL, in_child);
}

static bool apply(const Presence *presence, int command, struct flock *range) {
    range->l_whence = SEEK_SET;
    return fcntl(presence->directory.fd, command, range) == 0;
}

/* Where a directory takes no locks at all, LINKFILE's must do. */
static bool is_unsupported(int number) {
    return number == EINVAL || number == EOPNOTSUPP || number == ENOSYS || number == EISDIR;
}

bool presence_begin(Presence *presence, int directory, uint64_t inode, tsp_Error *error) {
    pthread_once(&once, watch_forks);
    lock_process();
    presence->is_raised =
        file_open(&presence->directory, directory, ".", O_RDONLY | O_DIRECTORY, error);
    if (presence->is_raised) {
        presence->next = all;
        all = presence;
    }
    unlock_process();
    presence->flag =
        inode == NO_LINKFILE ? NO_LINKFILE : FIRST_LINKFILE_FLAG + inode % (UINT64_C(1) << 62);
    struct flock range = {.l_type = F_RDLCK, .l_start = (off_t)presence->flag, .l_len = 1};
    return presence->is_raised && (apply(presence, F_OFD_SETLK, &range) || is_unsupported(errno) ||
                                   error_system(error, errno, "cannot lock the directory"));
}

void presence_end(Presence *presence) {
    if (!presence->is_raised)
        return;
    /* A child that is about to exec may still share the descriptor. */
    apply(presence, F_OFD_SETLK, &(struct flock){.l_type = F_UNLCK});
    lock_process();
    Presence **link = &all;
    while (*link != presence)
        link = &(*link)->next;
    *link = presence->next;
    file_close(&presence->directory);
    unlock_process();
    presence->is_raised = false;
}

static bool is_any_raised(const Presence *presence, uint64_t first, uint64_t count) {
    struct flock range = {.l_type = F_WRLCK, .l_start = (off_t)first, .l_len = (off_t)count};
    return apply(presence, F_OFD_GETLK, &range) ? range.l_type != F_UNLCK : !is_unsupported(errno);
}

bool presence_has_conflict(const Presence *presence) {
    return is_any_raised(presence, presence->flag + 1, TO_THE_END) ||
           (presence->flag > FIRST_LINKFILE_FLAG &&
            is_any_raised(presence, FIRST_LINKFILE_FLAG, presence->flag - FIRST_LINKFILE_FLAG));
}

bool presence_has_lockless_reader(const Presence *presence) {
    return is_any_raised(presence, NO_LINKFILE, 1);
}
