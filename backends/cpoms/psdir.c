/* The kernel's locks are the truth. The lock links exist while those are held, so that a listing
 * shows the store's state as the reports describe it; one that a dead process left means nothing.
 */
#include "backends/cpoms/psdir.h"

#include <dirent.h>
#include <errno.h>
#include <unistd.h>

enum {
    FIRST_DATABASE_BYTE = 16,
    SHARED_FILE_PATIENCE_MS = 10000, /* their locks are held only briefly */
    LARGEST_SHARED_FILE = 32 << 20
};

static const char *const lock_links[] = {DIRLOCK, PARTSLOCK};
static const char *const fixed_names[] = {DIRIN,    DIROUT,       DIRLOCK,      PARTSIN,
                                          PARTSOUT, PARTSLOCK,    LINKFILE,     INFOIN,
                                          INFOOUT,  GARBORUNNING, METRORUNNING, SAFECRACKING};
static const char *const prefixes[] = {"DATA",    "INDX",    "BFRE",  "BEFDATA",  "BEFINDX",
                                       "NEWDATA", "NEWINDX", "DOING", "DELETING", "STAT",
                                       "BEFSTAT", "NEWSTAT", "SNAP",  "NEWSNAP"};

bool psdir_is_keepsake(const char *name, const char *prefix) {
    const size_t length = strlen(prefix);
    return strncmp(name, prefix, length) == 0 && strspn(name + length, "0123456789abcdef") == 8 &&
           !name[length + 8];
}

static bool is_ours(const char *name) {
    if (psdir_is_keepsake(name, "stat") || psdir_is_keepsake(name, "snap"))
        return true;
    for (size_t i = 0; i < COUNT_OF(fixed_names); i++)
        if (strcmp(name, fixed_names[i]) == 0)
            return true;
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (layout_parse_name(name, prefixes[i]) >= 0)
            return true;
    return false;
}

bool psdir_list(const Psdir *psdir, FileNames *names, tsp_Error *error) {
    File again;
    if (!file_open(&again, psdir->directory.fd, ".", O_RDONLY | O_DIRECTORY, error))
        return false;
    DIR *stream = fdopendir(again.fd);
    if (!stream) {
        file_close(&again);
        return error_memory(error);
    }
    int number = 0;
    for (const struct dirent *entry; number == 0;) {
        errno = 0;
        entry = readdir(stream);
        number = errno;
        if (!entry)
            break;
        if (is_ours(entry->d_name) && array_reserve(names, 1))
            memcpy(names->items[names->count++].text, entry->d_name, strlen(entry->d_name) + 1);
        else if (is_ours(entry->d_name))
            number = ENOMEM;
    }
    closedir(stream);
    return number == 0 || error_system(error, number, "cannot list the directory");
}

bool psdir_may_have(const Psdir *psdir, const char *name) {
    return file_may_exist(psdir->directory.fd, name);
}

bool psdir_probe(const Psdir *psdir, const char *name, bool *exists, tsp_Error *error) {
    return file_probe(psdir->directory.fd, name, exists, error);
}

static bool announced(const Psdir *psdir, bool done, const char *action, const char *name) {
    if (done && psdir->announce)
        psdir->announce(action, name);
    return done;
}

bool psdir_remove(const Psdir *psdir, const char *name, tsp_Error *error) {
    return !psdir_may_have(psdir, name) ||
           announced(psdir, file_remove(psdir->directory.fd, name, error), "unlink", name);
}

bool psdir_lost_name(const char *name, tsp_Error *error) {
    return error_set(error, tsp_Failure_IO,
                     "%s has been deleted, moved or replaced since the store was opened; open the "
                     "store again",
                     name);
}

bool psdir_mounted_alone(const char *name, tsp_Error *error) {
    return error_set(error, tsp_Failure_IO,
                     "%s is mounted alone, apart from the files that go with it; mount the store's "
                     "whole directory",
                     name);
}

/* After a link or a rename has failed. */
static bool blame_mount(const Psdir *psdir, const char *name, tsp_Error *error) {
    File file;
    tsp_Error ignored;
    if (file_open(&file, psdir->directory.fd, name, O_PATH, &ignored) && file_is_mount_point(&file))
        psdir_mounted_alone(name, error);
    file_close(&file);
    return false;
}

bool psdir_link(const Psdir *psdir, const char *from, const char *to, tsp_Error *error) {
    return announced(psdir, file_link(psdir->directory.fd, from, to, error), "link", to) ||
           (error->code == tsp_Failure_IO && blame_mount(psdir, from, error));
}

bool psdir_rename(const Psdir *psdir, const char *from, const char *to, tsp_Error *error) {
    if (!file_rename(psdir->directory.fd, from, to, error))
        return blame_mount(psdir, to, error);
    return announced(psdir, announced(psdir, true, "link", to), "unlink", from);
}

bool psdir_open_file(const Psdir *psdir, File *file, const char *name, int flags,
                     tsp_Error *error) {
    return announced(psdir, file_open(file, psdir->directory.fd, name, flags, error),
                     flags & O_CREAT ? "create" : "open", name);
}

void psdir_close_file(const Psdir *psdir, File *file) {
    announced(psdir, file->fd >= 0, "close", file->name);
    file_close(file);
}

bool psdir_sync_names(const Psdir *psdir, tsp_Error *error) {
    return file_sync_directory(&psdir->directory, error);
}

static bool holds_store(int directory) {
    return file_may_exist(directory, INFOIN) +
               (file_may_exist(directory, DIRIN) || file_may_exist(directory, DIROUT)) +
               file_may_exist(directory, LINKFILE) >=
           2;
}

bool psdir_recognize(const char *path) {
    File directory;
    tsp_Error ignored;
    const bool found = file_open(&directory, AT_FDCWD, path, O_RDONLY | O_DIRECTORY, &ignored) &&
                       holds_store(directory.fd);
    file_close(&directory);
    return found;
}

static bool is_other_than_directory(const char *path) {
    struct stat status;
    return fstatat(AT_FDCWD, path, &status, AT_SYMLINK_NOFOLLOW) == 0 && !S_ISDIR(status.st_mode);
}

static bool open_directory(Psdir *psdir, bool creating, tsp_Error *error) {
    psdir->made_directory = creating && mkdir(psdir->path, 0777) == 0;
    if (creating && !psdir->made_directory && errno != EEXIST)
        return error_system(error, errno, "cannot make the directory");
    psdir->had_directory = creating;
    if (file_open(&psdir->directory, AT_FDCWD, psdir->path, O_RDONLY | O_DIRECTORY, error))
        return true;
    if (error->code == tsp_Failure_NOT_FOUND && is_other_than_directory(psdir->path))
        return error_set(error, creating ? tsp_Failure_EXISTS : tsp_Failure_CORRUPT,
                         "this is a file, and a CPOMS store is a directory");
    return error->code == tsp_Failure_NOT_FOUND &&
           error_set(error, error->code, "there is no store here; create it first");
}

/* A store may share its directory with other files, but not with any that have its names. */
static bool has_room_for_store(const Psdir *psdir, tsp_Error *error) {
    FileNames names = {0};
    const bool listed = psdir_list(psdir, &names, error);
    bool is_begun = false; /* a power cut can keep the lock's link without the file's first name */
    for (size_t i = 0; i < names.count; i++) {
        const char *name = names.items[i].text;
        is_begun |= (strcmp(name, LINKFILE) == 0 || strcmp(name, DIRLOCK) == 0) &&
                    !file_may_exceed(psdir->directory.fd, name, 0);
    }
    const bool clashes = listed && names.count > 0 && !is_begun;
    if (clashes)
        error_set(error, tsp_Failure_EXISTS, "the directory holds a file named %s, but no store",
                  names.items[0].text);
    array_free(&names);
    return listed && !clashes;
}

bool psdir_open(Psdir *psdir, const char *place, bool creating, tsp_Error *error) {
    psdir->directory = FILE_CLOSED;
    if (!*place)
        place = getenv("PSDIR");
    if (!place || !*place)
        return error_set(error, tsp_Failure_ERROR,
                         "no directory is given: name one, or set the variable PSDIR");
    psdir->path = strdup(place);
    if (!psdir->path)
        return error_memory(error);
    if (!open_directory(psdir, creating, error))
        return false;
    char *absolute = realpath(place, NULL);
    if (!absolute)
        return error_system(error, errno, "cannot resolve the directory");
    free(psdir->path);
    psdir->directory.name = psdir->path = absolute;
    if (!stamp_of_file(&psdir->directory, &psdir->stamp, error))
        return false;
    if (holds_store(psdir->directory.fd))
        return true;
    if (!creating)
        return error_set(error, tsp_Failure_NOT_FOUND, "the directory holds no CPOMS store");
    if (faccessat(psdir->directory.fd, ".", W_OK, AT_EACCESS) != 0)
        return error_system(error, errno, "cannot write to the directory");
    psdir->is_new = has_room_for_store(psdir, error);
    return psdir->is_new;
}

void psdir_close(Psdir *psdir) {
    lock_close(psdir->linkfile);
    presence_end(&psdir->presence);
    file_close(&psdir->directory);
    free(psdir->path);
}

bool psdir_needs_writing(const Psdir *psdir, tsp_Error *error) {
    return psdir->writable ||
           error_set(error, tsp_Failure_DENIED,
                     "this user may not change the store's files, only read them with mode=ro");
}

static bool has_linkfile(const Psdir *psdir, bool *has, tsp_Error *error) {
    Stamp named;
    const bool ok = stamp_of_name(psdir->directory.fd, LINKFILE, &named, error);
    *has = named.device == psdir->linkfile->device && named.inode == psdir->linkfile->inode;
    return ok;
}

/* A process that has given up its rights may be unable to follow the path. */
bool psdir_confirm_names(const Psdir *psdir, tsp_Error *error) {
    Stamp named;
    bool has;
    if (!stamp_of_name(AT_FDCWD, psdir->path, &named, error)) {
        if (error->code != tsp_Failure_DENIED)
            return false;
    } else if (!stamp_is_same_file(&named, &psdir->stamp)) {
        return psdir_lost_name("the store's directory", error);
    }
    return has_linkfile(psdir, &has, error) && (has || psdir_lost_name(LINKFILE, error));
}

static bool is_still_there(const Psdir *psdir, tsp_Error *error) {
    bool has;
    if (!has_linkfile(psdir, &has, error))
        return false;
    if (has || psdir_confirm_names(psdir, error))
        return true;
    error->code = tsp_Failure_NOT_FOUND;
    return false;
}

/* Garbo and metro hold the directory for long, so only the user's own timeout applies to them. */
bool psdir_lock(Psdir *psdir, SharedFile which, tsp_Error *error) {
    const uint64_t asked = lock_deadline(psdir->timeout_ms);
    const uint64_t patient = lock_deadline(max64(psdir->timeout_ms, SHARED_FILE_PATIENCE_MS));
    tsp_Error ignored;
    if (!psdir->linkfile)
        return true;
    while (
        !lock_set(psdir->linkfile, which, psdir->writable ? LOCK_EXCLUSIVE : LOCK_SHARED, error)) {
        const char *tool = psdir_may_have(psdir, GARBORUNNING)   ? " by garbo"
                           : psdir_may_have(psdir, METRORUNNING) ? " by metro"
                                                                 : "";
        if (error->code != tsp_Failure_LOCKED || !lock_wait(*tool ? asked : patient))
            return error_prefix(error, "database directory locked%s", tool);
    }
    if (!is_still_there(psdir, error)) {
        lock_release(psdir->linkfile, which);
        return false;
    }
    if (psdir->writable)
        psdir_link(psdir, LINKFILE, lock_links[which], &ignored);
    return true;
}

void psdir_unlock(Psdir *psdir, SharedFile which) {
    tsp_Error ignored;
    if (psdir->writable && is_still_there(psdir, &ignored))
        psdir_remove(psdir, lock_links[which], &ignored);
    if (psdir->linkfile)
        lock_release(psdir->linkfile, which);
}

bool psdir_lock_database(Psdir *psdir, uint32_t database, LockMode mode, tsp_Error *error) {
    if (mode == LOCK_EXCLUSIVE && !psdir_needs_writing(psdir, error))
        return false;
    if (mode == LOCK_EXCLUSIVE && presence_has_lockless_reader(&psdir->presence))
        return error_set(error, tsp_Failure_LOCKED,
                         "database is locked by a reader that found no " LINKFILE
                         "; close it there, or wait for it with ?timeout=MS");
    return !psdir->linkfile ||
           lock_set(psdir->linkfile, FIRST_DATABASE_BYTE + database, mode, error) ||
           (error->code == tsp_Failure_LOCKED && error_prefix(error, "database is locked"));
}

LockMode psdir_others_on(const Psdir *psdir, uint32_t database) {
    const LockMode mode = psdir->linkfile
                              ? lock_held_by_others(psdir->linkfile, FIRST_DATABASE_BYTE + database)
                              : LOCK_NONE;
    return mode == LOCK_NONE && presence_has_lockless_reader(&psdir->presence) ? LOCK_SHARED : mode;
}

bool psdir_is_in_use(const Psdir *psdir, size_t databases) {
    for (uint32_t i = 0; i < databases; i++)
        if (psdir_others_on(psdir, i) != LOCK_NONE)
            return true;
    return false;
}

bool psdir_create(const Psdir *psdir, File *file, const char *name, const char *model,
                  tsp_Error *error) {
    *file = FILE_CLOSED;
    return psdir_remove(psdir, name, error) &&
           psdir_open_file(psdir, file, name, O_RDWR | O_CREAT | O_EXCL, error) &&
           file_copy_access(file, psdir->directory.fd, model, error);
}

bool psdir_read(const Psdir *psdir, const char *in, const char *out, Buffer *contents,
                tsp_Error *error) {
    File file;
    uint64_t size = 0;
    const char *name = !psdir_may_have(psdir, in) && psdir_may_have(psdir, out) ? out : in;
    const bool ok = psdir_open_file(psdir, &file, name, O_RDONLY, error) &&
                    file_size(&file, &size, error) &&
                    (size <= LARGEST_SHARED_FILE ||
                     error_set(error, tsp_Failure_CORRUPT, "%s is far too large", name)) &&
                    (buffer_reset(contents, size) || error_memory(error)) &&
                    file_read(&file, contents->items, size, 0, error);
    psdir_close_file(psdir, &file);
    if (!ok && error->code == tsp_Failure_NOT_FOUND)
        error->code = tsp_Failure_CORRUPT;
    return ok;
}

bool psdir_replace(const Psdir *psdir, const char *in, const char *out, const Buffer *contents,
                   tsp_Error *error) {
    File file = FILE_CLOSED;
    tsp_Error ignored;
    if (!psdir_may_have(psdir, in) && psdir_may_have(psdir, out) &&
        !(psdir_rename(psdir, out, in, error) && psdir_sync_names(psdir, error)))
        return false;
    const bool switched =
        psdir_create(psdir, &file, out, psdir_may_have(psdir, in) ? in : LINKFILE, error) &&
        file_write(&file, contents->items, contents->count, 0, error) && file_sync(&file, error) &&
        psdir_rename(psdir, out, in, error);
    psdir_close_file(psdir, &file);
    if (!switched) {
        psdir_remove(psdir, out, &ignored);
        return false;
    }
    if (psdir_sync_names(psdir, error))
        return true;
    error->code = tsp_Failure_COMMIT_UNKNOWN;
    return false;
}

uint64_t psdir_bytes(const Psdir *psdir) {
    FileNames names = {0};
    tsp_Error ignored;
    uint64_t bytes = 0;
    psdir_list(psdir, &names, &ignored);
    for (size_t i = 0; i < names.count; i++)
        bytes += file_size_of(psdir->directory.fd, names.items[i].text);
    array_free(&names);
    return bytes;
}

/* Databases' files go first, then the directory file, the rest, and LINKFILE: at each stage what is
 * left is a store with no database, or the beginnings of one. */
static int stage_of(const char *name) {
    if (strcmp(name, LINKFILE) == 0)
        return 3;
    if (strcmp(name, DIRIN) == 0 || strcmp(name, DIROUT) == 0)
        return 1;
    return strpbrk(name, "01234567") ? 0 : 2;
}

bool psdir_destroy(Psdir *psdir, bool keep_directory, tsp_Error *error) {
    FileNames names = {0};
    bool ok = psdir_list(psdir, &names, error);
    for (int stage = 0; ok && stage <= stage_of(LINKFILE); stage++) {
        for (size_t i = 0; ok && i < names.count; i++)
            if (stage_of(names.items[i].text) == stage)
                ok = psdir_remove(psdir, names.items[i].text, error);
        ok = ok && psdir_sync_names(psdir, error);
    }
    array_free(&names);
    if (ok && !keep_directory)
        rmdir(psdir->path);
    return ok;
}
