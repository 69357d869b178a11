#include "tools/tsp/blank.h"

#include "support/text.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/fsuid.h>
#include <sys/stat.h>
#include <unistd.h>

static char *taken;
static mode_t mode;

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

/* Then the file is a store that has been cut, and its log may be worth something. */
static bool has_log(const char *path) {
    struct stat status;
    char *log = text_format("%s-wal", path);
    const bool found = !log || (stat(log, &status) == 0 && status.st_size > 0);
    free(log);
    return found;
}

void blank_take(const char *uri) {
    struct stat status;
    char *path = place_of(uri);
    if (!path || lstat(path, &status) != 0 || !S_ISREG(status.st_mode) || status.st_size > 0 ||
        has_log(path) || access(path, W_OK) != 0 || unlink(path) != 0) {
        free(path);
        return;
    }
    taken = path;
    mode = status.st_mode & 0777;
    umask(~(mode | 0600 | (mode & 0044) >> 2 | 0100) & 0777); /* a CPOMS is a directory */
    if (geteuid() == 0) {
        setfsgid(status.st_gid);
        setfsuid(status.st_uid);
    }
}

void blank_restore(void) {
    const int fd = taken ? open(taken, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode) : -1;
    if (fd >= 0)
        close(fd);
    free(taken);
    taken = NULL;
}
