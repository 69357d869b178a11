#include "servers/bags/common.h"

#include <dirent.h>
#include <errno.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define SCRATCH_PREFIX "bagd-scratch-"

uint64_t descriptor_share(uint64_t wanted, uint64_t parts) {
    struct rlimit limit;
    return getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur / parts < wanted
               ? limit.rlim_cur / parts
               : wanted;
}

bool open_or_make(File *file, int directory, const char *name, int flags, const char *model,
                  tsp_Error *error) {
    bool has_model;
    if (file_open(file, directory, name, flags, error))
        return true;
    if (error->code != tsp_Failure_NOT_FOUND || !file_probe(directory, model, &has_model, error))
        return false;
    return (!has_model || file_create_like(directory, name, model, error)) &&
           file_open(file, directory, name, flags | O_CREAT, error);
}

bool directory_claim(const File *directory) {
    return flock(directory->fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK;
}

void directory_close(File *directory) {
    if (directory->fd >= 0)
        flock(directory->fd, LOCK_UN); /* a forked child may have the descriptor too */
    file_close(directory);
}

uint64_t disk_room(int directory, uint64_t *size) {
    struct statvfs disk;
    if (fstatvfs(directory, &disk) != 0 || disk.f_blocks == 0)
        return *size = UINT64_MAX;
    *size = (uint64_t)disk.f_blocks * disk.f_frsize;
    return (uint64_t)(disk.f_bavail == disk.f_bfree || geteuid() != 0 ? disk.f_bavail
                                                                      : disk.f_bfree) *
           disk.f_frsize;
}

void scratch_name(char name[SCRATCH_NAME_BYTES]) {
    static atomic_uint count;
    snprintf(name, SCRATCH_NAME_BYTES, SCRATCH_PREFIX "%u", count++);
}

/* A name would change the directory, and each commit would then look at its bags' names again. Some
 * file systems need one. */
bool scratch_file(File *file, int directory, tsp_Error *error) {
    char name[SCRATCH_NAME_BYTES];
    bool ok = file_open(file, directory, ".", O_RDWR | O_TMPFILE, error);
    if (!ok) {
        scratch_name(name);
        ok = file_open(file, directory, name, O_RDWR | O_CREAT | O_TRUNC, error);
        unlinkat(directory, name, 0);
    }
    file->name = "a temporary file";
    return ok;
}

bool directory_list(int directory, bool (*visit)(void *context, const char *name, tsp_Error *error),
                    void *context, tsp_Error *error) {
    File file;
    if (!file_open(&file, directory, ".", O_RDONLY | O_DIRECTORY, error))
        return false;
    DIR *stream = fdopendir(file.fd);
    bool ok = true;
    for (const struct dirent *entry; ok && stream && (errno = 0, entry = readdir(stream));)
        ok = visit(context, entry->d_name, error);
    ok = ok && (errno == 0 || error_system(error, errno, "cannot list a directory"));
    if (stream)
        closedir(stream);
    else
        file_close(&file);
    return ok;
}

static bool remove_if_scratch(void *directory, const char *name, tsp_Error *error) {
    return strncmp(name, SCRATCH_PREFIX, strlen(SCRATCH_PREFIX)) != 0 ||
           file_remove(*(int *)directory, name, error);
}

bool scratch_sweep(int directory, tsp_Error *error) {
    return directory_list(directory, remove_if_scratch, &directory, error);
}
