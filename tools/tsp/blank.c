#include "tools/tsp/blank.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <tsp.h>
#include <unistd.h>

static char *taken;
static struct stat was;

static char *place_of(const char *uri) {
    tsp_Word capabilities;
    if (!tsp_uriCapabilities(uri, &capabilities, &(tsp_Error){0}) ||
        !(capabilities & tsp_Capability_FILES))
        return NULL;
    const char *end = strrchr(uri, '?'), *start = uri;
    for (tsp_Word i = 0; tsp_backendScheme(i); i++) {
        const size_t length = strlen(tsp_backendScheme(i));
        if (strncmp(uri, tsp_backendScheme(i), length) == 0 && uri[length] == ':')
            start = uri + length + 1;
    }
    return strndup(start, end ? (size_t)(end - start) : strlen(start));
}

static bool is_blank(const char *path, struct stat *status) {
    return path && lstat(path, status) == 0 && S_ISREG(status->st_mode) && status->st_size == 0;
}

bool blank_is_at(const char *uri) {
    char *path = place_of(uri);
    const bool is_there = is_blank(path, &(struct stat){0});
    free(path);
    return is_there;
}

/* Where the group cannot be kept, the new one gets no rights. */
static void copy_access(int fd, mode_t mode) {
    if (fd < 0)
        return;
    const bool has_group = fchown(fd, (uid_t)-1, was.st_gid) == 0;
    fchmod(fd, has_group ? mode : mode & 0707);
    umask(~(has_group ? mode : mode & 0707) & 0777);
    close(fd);
}

void blank_make_room(const char *uri) {
    char *path = strncmp(uri, "cpoms:", strlen("cpoms:")) == 0 ? place_of(uri) : NULL;
    if (!is_blank(path, &was) || was.st_uid != geteuid() || unlink(path) != 0) {
        free(path);
        return;
    }
    taken = path;
    if (mkdir(path, 0700) == 0)
        copy_access(open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC),
                    S_ISGID | 0700 | (was.st_mode & 0066) | (was.st_mode & 0044) >> 2);
}

void blank_restore(void) {
    if (!taken)
        return;
    rmdir(taken); /* if it is empty */
    copy_access(open(taken, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600), was.st_mode & 0777);
    free(taken);
    taken = NULL;
}
