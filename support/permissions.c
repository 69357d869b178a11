/* Making a file that everyone can use just as they can another.
 *
 * Only root can give a file away, and others can give it only to their own groups. Where the new
 * file must have another owner or group than its model, a POSIX access list names the old ones. */
#include "support/file.h"

#include <endian.h>
#include <errno.h>
#include <grp.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#define ATTRIBUTE "system.posix_acl_access"
#define NO_ID UINT32_MAX

enum { MOST_ENTRIES = 500, ADDED_ENTRIES = 3, MOST_GROUPS = 1024, PASSWD_BYTES = 4096 };

typedef struct {
    unsigned tag, rights;
    uint32_t id;
} Grant;

/* With no mask: each grant has the rights that really apply. */
typedef struct {
    Grant items[MOST_ENTRIES + ADDED_ENTRIES];
    size_t count;
} Grants;

typedef struct {
    struct posix_acl_xattr_header header;
    struct posix_acl_xattr_entry entries[MOST_ENTRIES + ADDED_ENTRIES];
} Attribute;

static unsigned rights_of(const Grants *grants, unsigned tag, uint32_t id) {
    for (size_t i = 0; i < grants->count; i++)
        if (grants->items[i].tag == tag && grants->items[i].id == id)
            return grants->items[i].rights;
    return 0;
}

static void grant(Grants *grants, unsigned tag, uint32_t id, unsigned rights) {
    size_t at = 0;
    while (at < grants->count && (grants->items[at].tag != tag || grants->items[at].id != id))
        at++;
    grants->count += at == grants->count;
    grants->items[at] = (Grant){tag, rights, id};
}

static ssize_t read_attribute(int directory, const char *name, Attribute *attribute) {
    const size_t room = sizeof *attribute - ADDED_ENTRIES * sizeof *attribute->entries;
    File file;
    tsp_Error ignored;
    if (directory == AT_FDCWD)
        return getxattr(name, ATTRIBUTE, attribute, room);
    if (!file_open(&file, directory, name, O_RDONLY, &ignored))
        return -1;
    const ssize_t size = fgetxattr(file.fd, ATTRIBUTE, attribute, room);
    const int number = errno;
    file_close(&file);
    errno = number;
    return size;
}

static bool read_grants(int directory, const char *name, mode_t mode, Grants *grants) {
    Attribute attribute;
    const ssize_t size = read_attribute(directory, name, &attribute);
    const unsigned mask = mode >> 3 & 7;
    grants->count = 0;
    grant(grants, ACL_USER_OBJ, NO_ID, mode >> 6 & 7);
    grant(grants, ACL_GROUP_OBJ, NO_ID, mask);
    grant(grants, ACL_OTHER, NO_ID, mode & 7);
    for (ssize_t i = 0; i < size / (ssize_t)sizeof *attribute.entries; i++) {
        const unsigned tag = le16toh(attribute.entries[i].e_tag);
        if (tag & (ACL_USER | ACL_GROUP_OBJ | ACL_GROUP))
            grant(grants, tag, tag == ACL_GROUP_OBJ ? NO_ID : le32toh(attribute.entries[i].e_id),
                  le16toh(attribute.entries[i].e_perm) & mask);
    }
    return size >= 0 || errno == ENODATA || errno == EOPNOTSUPP;
}

static int compare_grants(const void *left, const void *right) {
    const Grant *a = left, *b = right;
    return a->tag != b->tag ? (int)a->tag - (int)b->tag : (a->id > b->id) - (a->id < b->id);
}

/* This also sets the mode, and removes any list that came from the directory. */
static bool write_grants(int fd, Grants *grants) {
    Attribute attribute;
    unsigned mask = 0, tags = 0;
    for (size_t i = 0; i < grants->count; i++) {
        tags |= grants->items[i].tag;
        if (grants->items[i].tag & (ACL_USER | ACL_GROUP_OBJ | ACL_GROUP))
            mask |= grants->items[i].rights;
    }
    if (tags & (ACL_USER | ACL_GROUP))
        grant(grants, ACL_MASK, NO_ID, mask);
    qsort(grants->items, grants->count, sizeof *grants->items, compare_grants);
    attribute.header.a_version = htole32(POSIX_ACL_XATTR_VERSION);
    for (size_t i = 0; i < grants->count; i++)
        attribute.entries[i] = (struct posix_acl_xattr_entry){
            htole16((uint16_t)grants->items[i].tag), htole16((uint16_t)grants->items[i].rights),
            htole32(grants->items[i].id)};
    return fsetxattr(fd, ATTRIBUTE, &attribute,
                     sizeof attribute.header + grants->count * sizeof *attribute.entries, 0) == 0;
}

static bool is_member(uid_t user, gid_t group) {
    struct passwd entry, *found = NULL;
    char text[PASSWD_BYTES];
    gid_t groups[MOST_GROUPS];
    int count = MOST_GROUPS;
    if (getpwuid_r(user, &entry, text, sizeof text, &found) != 0 || !found ||
        getgrouplist(entry.pw_name, entry.pw_gid, groups, &count) < 0)
        return false;
    while (count > 0 && groups[count - 1] != group)
        count--;
    return count > 0;
}

/* Whether the model's mode, on a file with the owner and group of `made`, shuts nobody out. */
static bool mode_is_enough(const struct stat *model, const struct stat *made) {
    const unsigned owner = model->st_mode >> 6 & 6, group = model->st_mode >> 3 & 6,
                   other = model->st_mode & 6;
    return (made->st_gid == model->st_gid || group == other) &&
           (made->st_uid == model->st_uid || model->st_uid == 0 || !(owner & ~(group & other)) ||
            (!(owner & ~group) && is_member(model->st_uid, made->st_gid)));
}

static void name_old_holders(Grants *grants, const struct stat *model, const struct stat *made) {
    if (made->st_uid != model->st_uid)
        grant(grants, ACL_USER, model->st_uid, rights_of(grants, ACL_USER_OBJ, NO_ID));
    if (made->st_gid != model->st_gid) {
        grant(grants, ACL_GROUP, model->st_gid,
              rights_of(grants, ACL_GROUP_OBJ, NO_ID) |
                  rights_of(grants, ACL_GROUP, model->st_gid));
        grant(grants, ACL_GROUP_OBJ, NO_ID, rights_of(grants, ACL_OTHER, NO_ID));
    }
}

static bool failed(const char *action, const char *name, tsp_Error *error) {
    return error_system(error, errno, "cannot %s %s", action, error_short_path(name));
}

static bool is_refusal(int number) {
    return number == EPERM || number == EINVAL || number == EOPNOTSUPP;
}

static bool give_away(const File *file, const struct stat *model, struct stat *made,
                      tsp_Error *error) {
    if (fstat(file->fd, made) != 0)
        return failed("examine", file->name, error);
    if (made->st_uid == model->st_uid && made->st_gid == model->st_gid)
        return true;
    if (fchown(file->fd, model->st_uid, model->st_gid) != 0 &&
        fchown(file->fd, (uid_t)-1, model->st_gid) != 0 && !is_refusal(errno))
        return failed("set the owner of", file->name, error);
    return fstat(file->fd, made) == 0 || failed("examine", file->name, error);
}

bool file_copy_access(const File *file, int directory, const char *model, tsp_Error *error) {
    struct stat wanted, made;
    Grants grants;
    if (fstatat(directory, model, &wanted, 0) != 0 ||
        !read_grants(directory, model, wanted.st_mode, &grants))
        return failed("examine", model, error);
    if (!give_away(file, &wanted, &made, error))
        return false;
    name_old_holders(&grants, &wanted, &made);
    if (write_grants(file->fd, &grants))
        return true;
    if (!is_refusal(errno) || (fchmod(file->fd, wanted.st_mode & 0777) != 0 && !is_refusal(errno)))
        return failed("set the permissions of", file->name, error);
    return mode_is_enough(&wanted, &made) ||
           error_set(error, tsp_Failure_DENIED,
                     "a new %s would shut out the store's owner or group, as this file system has "
                     "no access lists; do this as the owner, in the store's group",
                     error_short_path(file->name));
}

/* The file has no name until its rights are set, so no kill can leave it with the wrong ones. */
static bool create_unnamed_first(int directory, const char *parent, const char *name,
                                 const char *model, tsp_Error *error) {
    File file;
    char path[32];
    if (!file_open(&file, directory, parent, O_RDWR | O_TMPFILE, error))
        return false;
    file.name = name;
    snprintf(path, sizeof path, "/proc/self/fd/%d", file.fd);
    const bool made = file_copy_access(&file, directory, model, error) &&
                      (linkat(AT_FDCWD, path, directory, name, AT_SYMLINK_FOLLOW) == 0 ||
                       failed("create", name, error));
    file_close(&file);
    return made;
}

static bool create_named_first(int directory, const char *name, const char *model,
                               tsp_Error *error) {
    File file;
    tsp_Error ignored;
    if (!file_open(&file, directory, name, O_RDWR | O_CREAT | O_EXCL, error))
        return false;
    const bool made = file_copy_access(&file, directory, model, error);
    if (!made)
        file_remove(directory, name, &ignored);
    file_close(&file);
    return made;
}

bool file_create_like(int directory, const char *name, const char *model, tsp_Error *error) {
    const char *slash = strrchr(name, '/');
    char *parent = slash ? strndup(name, (size_t)(slash - name) + 1) : strdup(".");
    if (!parent)
        return error_memory(error);
    /* Not every file system has unnamed files, and not every container has /proc. */
    const bool made =
        create_unnamed_first(directory, parent, name, model, error) ||
        (error->code != tsp_Failure_EXISTS && create_named_first(directory, name, model, error));
    free(parent);
    return made;
}
