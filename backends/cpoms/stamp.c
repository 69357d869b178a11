#include "backends/cpoms/stamp.h"

#include "support/checksum.h"

#include <errno.h>
#include <sys/xattr.h>

static uint64_t nanoseconds(int64_t seconds, int64_t fraction) {
    return (uint64_t)seconds * 1000000000 + (uint64_t)fraction;
}

static bool take(int result, const struct stat *status, const char *name, Stamp *stamp,
                 tsp_Error *error) {
    *stamp = (Stamp){0};
    if (result != 0)
        return errno == ENOENT || errno == ENOTDIR ||
               error_system(error, errno, "cannot examine %s", error_short_path(name));
    *stamp = (Stamp){status->st_dev,
                     status->st_ino,
                     (uint64_t)status->st_size,
                     nanoseconds(status->st_mtim.tv_sec, status->st_mtim.tv_nsec),
                     status->st_nlink,
                     status->st_uid,
                     status->st_gid,
                     status->st_mode};
    return true;
}

bool stamp_of_file(const File *file, Stamp *stamp, tsp_Error *error) {
    struct stat status;
    return take(fstat(file->fd, &status), &status, file->name, stamp, error);
}

bool stamp_of_name(int directory, const char *name, Stamp *stamp, tsp_Error *error) {
    struct stat status;
    return take(fstatat(directory, name, &status, 0), &status, name, stamp, error);
}

static bool lacks_access_list(const File *file) {
    return fgetxattr(file->fd, "system.posix_acl_access", NULL, 0) < 0 &&
           (errno == ENODATA || errno == EOPNOTSUPP);
}

bool stamp_is_same_access(const File *file, const File *model, const Stamp *of_model) {
    Stamp stamp;
    tsp_Error ignored;
    return stamp_of_file(file, &stamp, &ignored) && stamp.owner == of_model->owner &&
           stamp.group == of_model->group && stamp.mode == of_model->mode &&
           lacks_access_list(model) && lacks_access_list(file);
}

/* The device is left out: its number can change at each mount. */
uint64_t stamp_birthmark(const File *file, const Stamp *stamp) {
    struct statx status;
    const bool knows_birth = statx(file->fd, "", AT_EMPTY_PATH, STATX_BTIME, &status) == 0 &&
                             (status.stx_mask & STATX_BTIME);
    return checksum_of(&stamp->inode, sizeof stamp->inode,
                       knows_birth ? nanoseconds(status.stx_btime.tv_sec, status.stx_btime.tv_nsec)
                                   : 0);
}
