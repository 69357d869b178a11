#include "servers/bags/common.h"

#include <dirent.h>
#include <errno.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#define SCRATCH_PREFIX "bagd-scratch-"

uint64_t descriptor_share(uint64_t wanted, uint64_t parts) {
    struct rlimit limit;
    return getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur / parts < wanted
               ? limit.rlim_cur / parts
               : wanted;
}

void scratch_name(char name[SCRATCH_NAME_BYTES]) {
    static atomic_uint count;
    snprintf(name, SCRATCH_NAME_BYTES, SCRATCH_PREFIX "%u", count++);
}

bool scratch_file(File *file, int directory, tsp_Error *error) {
    char name[SCRATCH_NAME_BYTES];
    scratch_name(name);
    const bool ok = file_open(file, directory, name, O_RDWR | O_CREAT | O_TRUNC, error);
    file->name = "a temporary file";
    unlinkat(directory, name, 0);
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
