/* Invariants:
 * 1. The main file's name only ever refers to a whole store: a draft is synced before it is
 * renamed.
 * 2. A lock counts only if, once it is held, the file still has the name that it was opened by.
 * 3. Sidecars are gone for good before a main file takes their name, so that an old write-ahead log
 *    never meets a new database.
 * 4. Whoever makes or removes the sidecars of a store that has no main file holds the draft's lock.
 */
#include "backends/packed/site.h"

#include "support/invariant.h"
#include "support/text.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define DRAFT_SUFFIX ".tsp-draft"

enum { LONGEST_SUFFIX = 32, LONGEST_VISIT_MS = 10000 };

typedef struct {
    char path[PATH_MAX + 2 * LONGEST_SUFFIX];
} Sidecar;

static const char *sidecar_of(Sidecar *sidecar, const char *path, const char *suffix) {
    snprintf(sidecar->path, sizeof sidecar->path, "%s%s", path, suffix);
    return sidecar->path;
}

/* Symbolic links are followed, so that all names of a store share its sidecars. */
static char *resolve(const char *place, tsp_Error *error) {
    char parent[PATH_MAX], name[PATH_MAX], real[PATH_MAX];
    snprintf(name, sizeof name, "%s", place);
    if (snprintf(parent, sizeof parent, "%s", place) >= PATH_MAX) {
        error_system(error, ENAMETOOLONG, "cannot use the path");
        return NULL;
    }
    char *path = NULL;
    if (realpath(place, real)) {
        path = strdup(real);
    } else if (errno == ENOENT && realpath(dirname(parent), real)) {
        path = text_format("%s/%s", real[1] ? real : "", basename(name));
    } else {
        error_system(error, errno, "cannot reach the store's directory");
        return NULL;
    }
    if (!path)
        error_memory(error);
    return path;
}

bool site_init(Site *site, const Engine *engine, const tsp_Address *address, tsp_Error *error) {
    *site = (Site){.engine = engine, .address = address};
    if (!*address->place)
        return error_set(error, tsp_Failure_ERROR, "the address needs a path after the scheme");
    if (address->place[strlen(address->place) - 1] == '/')
        return error_set(error, tsp_Failure_ERROR,
                         "this backend's store is a file, but the path ends with /");
    site->path = resolve(address->place, error);
    if (!site->path)
        return false;
    const size_t slash = (size_t)(strrchr(site->path, '/') - site->path);
    site->directory = strndup(site->path, max64(slash, 1));
    site->draft_path = text_format("%s" DRAFT_SUFFIX, site->path);
    return (site->directory && site->draft_path) || error_memory(error);
}

void site_close(Site *site) {
    site_discard_draft(site);
    lock_close(site->main);
    free(site->directory);
    free(site->path);
    free(site->draft_path);
}

static void site_check(const Site *site) {
    INVARIANT(site->main || site->draft);
    INVARIANT(!site->main || site->main->file.name == site->path);
    INVARIANT(!site->draft ||
              (site->draft->file.name == site->draft_path && !site->address->readOnly));
    INVARIANT(!site->main || !site->draft || site->main->inode != site->draft->inode);
}

static bool still_named(const LockFile *lock, tsp_Error *error) {
    bool is_named;
    return file_is_named(&lock->file, AT_FDCWD, lock->file.name, &is_named, error) &&
           (is_named ||
            error_set(error, tsp_Failure_LOCKED, "another process is replacing the store"));
}

bool site_recognize(const Engine *engine, const char *path) {
    tsp_Error ignored;
    LockFile *lock = lock_open(AT_FDCWD, path, O_RDONLY, &ignored);
    const bool recognized = lock && engine->recognize(&lock->file);
    lock_close(lock);
    return recognized;
}

/* A file that cannot be read is left for the engine to complain about. */
static bool is_foreign(const char *path, bool (*recognize)(const uint8_t *start, size_t size)) {
    tsp_Error error;
    uint8_t start[4];
    size_t size;
    LockFile *lock = lock_open(AT_FDCWD, path, O_RDONLY, &error);
    const bool foreign = lock
                             ? file_read_some(&lock->file, start, sizeof start, 0, &size, &error) &&
                                   memcmp(start, "\0\0\0", size) != 0 && !recognize(start, size)
                             : error.code == tsp_Failure_CORRUPT;
    lock_close(lock);
    return foreign;
}

/* An engine would overwrite or remove whatever has one of its sidecars' names. */
static bool sidecars_are_ours(const Site *site, tsp_Failure otherwise, tsp_Error *error) {
    Sidecar sidecar;
    for (const char *const *suffix = site->engine->sidecars; *suffix; suffix++) {
        const char *path = sidecar_of(&sidecar, site->path, *suffix);
        if (file_may_exist(AT_FDCWD, path) && is_foreign(path, site->engine->recognize_sidecar))
            return error_set(error, otherwise,
                             "the store needs the name %s, but that file is damaged or not its "
                             "own; move it away",
                             error_short_path(path));
    }
    return true;
}

/* The first to arrive has looked at the sidecars for all. */
static bool arrive(Site *site, tsp_Error *error) {
    return lock_set(site->main, BYTE_PRESENCE, LOCK_SHARED, error) &&
           (lock_held_by_others(site->main, BYTE_PRESENCE) != LOCK_NONE ||
            sidecars_are_ours(site, tsp_Failure_CORRUPT, error));
}

/* Beside an empty file, that would be what is left of a store. */
static bool has_log(const Site *site) {
    Sidecar sidecar;
    for (const char *const *suffix = site->engine->sidecars; *suffix; suffix++)
        if (site->engine->has_log_by_name &&
            file_may_exceed(AT_FDCWD, sidecar_of(&sidecar, site->path, *suffix), 0))
            return true;
    return false;
}

bool site_try_open(Site *site, tsp_Error *error) {
    const bool reading = site->address->readOnly;
    uint8_t probe;
    size_t got;
    site->main = lock_open(AT_FDCWD, site->path, reading ? O_RDONLY : O_RDWR, error);
    if (!site->main && error->code == tsp_Failure_NOT_FOUND)
        return error_set(error, tsp_Failure_NOT_FOUND, "there is no store here; create it first");
    if (!site->main || !file_read_some(&site->main->file, &probe, 1, 0, &got, error))
        return false;
    site->is_blank = got == 0 && site->may_be_blank && !has_log(site);
    if (!site->is_blank && !site->engine->recognize(&site->main->file))
        return error_set(error, tsp_Failure_CORRUPT, "this is not a store: the file is %s %s",
                         got ? "not, or no longer," : "empty, and so not", site->engine->noun);
    site->is_mount_point = !reading && file_is_mount_point(&site->main->file);
    return (reading || lock_set(site->main, BYTE_WRITER, LOCK_EXCLUSIVE, error)) &&
           arrive(site, error) && still_named(site->main, error);
}

/* Makes attempts until one succeeds, fails for another reason than a lock, or time is up. */
static bool persist(Site *site, bool (*attempt)(Site *, tsp_Error *), LockFile **lock,
                    tsp_Error *error) {
    const uint64_t deadline = lock_deadline(site->address->timeoutMs);
    while (!attempt(site, error)) {
        if (lock) {
            lock_close(*lock);
            *lock = NULL;
        }
        if (error->code != tsp_Failure_LOCKED || !lock_wait(deadline))
            return false;
    }
    return true;
}

bool site_open(Site *site, tsp_Error *error) {
    return persist(site, site_try_open, &site->main, error);
}

void site_leave(Site *site) {
    lock_close(site->main);
    site->main = NULL;
}

/* A visitor says that it is one before it comes and after it has left, so it cannot have been in
 * the way of two attempts with no sign of it between. */
static bool try_exclude(Site *site, tsp_Error *error) {
    const uint64_t deadline = lock_deadline(LONGEST_VISIT_MS);
    for (int unexplained = 0; !lock_set(site->main, BYTE_PRESENCE, LOCK_EXCLUSIVE, error);) {
        if (error->code != tsp_Failure_LOCKED)
            return false;
        unexplained = lock_held_by_others(site->main, BYTE_VISITOR) ? 0 : unexplained + 1;
        if (unexplained == 0 ? !lock_wait(deadline) : unexplained > 1)
            return false;
    }
    return true;
}

static bool try_visit(Site *site, tsp_Error *error) {
    return lock_set(site->main, BYTE_VISITOR, LOCK_SHARED, error) &&
           lock_set(site->main, BYTE_PRESENCE, LOCK_SHARED, error);
}

bool site_visit(Site *site, tsp_Error *error) {
    return persist(site, try_visit, NULL, error);
}

void site_end_visit(Site *site) {
    lock_release(site->main, BYTE_PRESENCE);
    lock_release(site->main, BYTE_VISITOR);
}

void site_watch(const Site *site, Watch *watch) {
    Sidecar sidecar;
    watch_add(watch, site->path);
    for (const char *const *suffix = site->engine->sidecars; *suffix; suffix++)
        watch_add(watch, sidecar_of(&sidecar, site->path, *suffix));
}

bool site_exclude_readers(Site *site, tsp_Error *error) {
    return persist(site, try_exclude, NULL, error);
}

void site_admit_readers(Site *site) {
    tsp_Error ignored;
    lock_set(site->main, BYTE_PRESENCE, LOCK_SHARED, &ignored);
}

static bool count_names(const LockFile *lock, uint64_t *count, tsp_Error *error) {
    return lock_count_names(lock, count, error) &&
           (*count > 0 ||
            error_set(error, tsp_Failure_NOT_FOUND,
                      "the store's file has been %s while it was open; close it, and open it "
                      "again where it is now",
                      file_may_exist(AT_FDCWD, lock->file.name) ? "replaced by another"
                                                                : "deleted or renamed"));
}

bool site_is_in_place(const Site *site, tsp_Error *error) {
    uint64_t count;
    return count_names(site->main, &count, error);
}

bool site_has_one_name(const Site *site, const char *consequence, tsp_Error *error) {
    uint64_t count;
    if (!count_names(site->main, &count, error))
        return false;
    if (site->is_mount_point)
        return error_set(error, tsp_Failure_UNSUPPORTED,
                         "the file is bind-mounted alone, so %s; mount its directory instead",
                         consequence);
    return count <= 1 ||
           error_set(
               error, tsp_Failure_UNSUPPORTED,
               "the file has another name, a hard link, so %s; remove that link, or make it a copy",
               consequence);
}

bool site_is_replaceable(const Site *site, tsp_Error *error) {
    return !site->is_mount_point ||
           error_set(error, tsp_Failure_UNSUPPORTED,
                     "the file is bind-mounted alone, so it cannot be replaced or deleted here; "
                     "mount its directory instead");
}

bool site_is_vacant(const Site *site, tsp_Error *error) {
    bool exists;
    if (!file_probe(AT_FDCWD, site->path, &exists, error))
        return false;
    if (exists)
        return error_set(error, tsp_Failure_EXISTS, "%s",
                         site_recognize(site->engine, site->path)
                             ? "a store already exists here"
                             : "the path is taken by something else");
    return sidecars_are_ours(site, tsp_Failure_EXISTS, error);
}

static bool owns_main_file(const Site *site) {
    struct stat status;
    return fstat(site->main->file.fd, &status) == 0 && status.st_uid == geteuid();
}

/* In a sticky directory, what another user has made cannot be removed. To an engine, an empty
 * sidecar is as good as none. */
static bool remove_or_empty(const Site *site, const char *path, tsp_Error *error) {
    tsp_Error ignored;
    if (file_remove(AT_FDCWD, path, error))
        return true;
    if (error->code != tsp_Failure_DENIED || (site->main && !owns_main_file(site)))
        return false;
    LockFile *lock = lock_open(AT_FDCWD, path, O_RDWR | O_NOFOLLOW, &ignored);
    const bool emptied = lock && lock_set_range(lock, 0, INT64_MAX, LOCK_EXCLUSIVE, &ignored) &&
                         file_truncate(&lock->file, 0, error) &&
                         (!site->address->sync || file_sync(&lock->file, error));
    lock_close(lock);
    return emptied;
}

static bool remove_sidecars(const Site *site, const char *path, tsp_Error *error) {
    Sidecar sidecar;
    for (const char *const *suffix = site->engine->sidecars; *suffix; suffix++)
        if (file_may_exist(AT_FDCWD, sidecar_of(&sidecar, path, *suffix)) &&
            !remove_or_empty(site, sidecar.path, error))
            return false;
    return true;
}

static bool lock_draft(Site *site, int flags, tsp_Error *error) {
    site->draft = lock_open(AT_FDCWD, site->draft_path, flags, error);
    return site->draft && lock_set(site->draft, BYTE_WRITER, LOCK_EXCLUSIVE, error) &&
           lock_set(site->draft, BYTE_PRESENCE, LOCK_EXCLUSIVE, error) &&
           still_named(site->draft, error);
}

void site_discard_draft(Site *site) {
    tsp_Error ignored;
    if (site->draft && remove_sidecars(site, site->draft_path, &ignored))
        file_remove(AT_FDCWD, site->draft_path, &ignored);
    lock_close(site->draft);
    site->draft = NULL;
}

void site_sweep_draft(Site *site) {
    tsp_Error ignored;
    bool is_main;
    if (site->main &&
        file_is_named(&site->main->file, AT_FDCWD, site->draft_path, &is_main, &ignored) && is_main)
        file_remove(AT_FDCWD, site->draft_path, &ignored);
    if (file_may_exist(AT_FDCWD, site->draft_path) && !lock_draft(site, O_RDWR, &ignored)) {
        lock_close(site->draft);
        site->draft = NULL;
    }
    site_discard_draft(site);
}

/* A draft that replaces a store has its access from the start, as a killed process leaves it
 * behind. */
static bool make_draft(Site *site, uint64_t *size, tsp_Error *error) {
    site_sweep_draft(site);
    if (site->main && !file_create_like(AT_FDCWD, site->draft_path, site->path, error) &&
        error->code != tsp_Failure_EXISTS)
        return false;
    if (lock_draft(site, site->main ? O_RDWR : O_RDWR | O_CREAT, error))
        return file_size(&site->draft->file, size, error);
    return error->code == tsp_Failure_NOT_FOUND && site->main &&
           error_set(error, tsp_Failure_LOCKED, "another process is replacing the store");
}

/* One that is not empty was left by a process that died just after the sweep. */
static bool try_draft(Site *site, tsp_Error *error) {
    uint64_t size = 0;
    if (!make_draft(site, &size, error))
        return false;
    if (size > 0)
        return file_remove(AT_FDCWD, site->draft_path, error) &&
               error_set(error, tsp_Failure_LOCKED,
                         "another process was making a store here; try again");
    return remove_sidecars(site, site->draft_path, error);
}

bool site_begin_draft(Site *site, tsp_Error *error) {
    return persist(site, try_draft, &site->draft, error) &&
           (!site->main || file_copy_access(&site->draft->file, AT_FDCWD, site->path, error));
}

bool site_sync_names(const Site *site, tsp_Error *error) {
    File directory = FILE_CLOSED;
    const bool synced = !site->address->sync || (file_open(&directory, AT_FDCWD, site->directory,
                                                           O_RDONLY | O_DIRECTORY, error) &&
                                                 file_sync_directory(&directory, error));
    file_close(&directory);
    return synced;
}

static bool rename_without_replacing(const Site *site, tsp_Error *error) {
    tsp_Error ignored;
    if (renameat2(AT_FDCWD, site->draft_path, AT_FDCWD, site->path, RENAME_NOREPLACE) == 0)
        return true;
    if (errno != EINVAL && errno != ENOSYS)
        return error_system(error, errno, "cannot put the new store in place");
    if (!file_link(AT_FDCWD, site->draft_path, site->path, error))
        return false;
    file_remove(AT_FDCWD, site->draft_path, &ignored);
    return true;
}

bool site_install_draft(Site *site, tsp_Error *error) {
    if ((site->address->sync && !file_sync(&site->draft->file, error)) ||
        !count_names(site->draft, &(uint64_t){0}, error) ||
        !(site->main ? site_is_in_place(site, error) : site_is_vacant(site, error)) ||
        !remove_sidecars(site, site->path, error) ||
        (site->engine->sidecars[0] && !site_sync_names(site, error)) ||
        !(site->main ? file_rename(AT_FDCWD, site->draft_path, site->path, error)
                     : rename_without_replacing(site, error)))
        return false;
    lock_close(site->main);
    site->main = site->draft;
    site->main->file.name = site->path;
    site->draft = NULL;
    if (site_sync_names(site, error))
        return true;
    error->code = tsp_Failure_COMMIT_UNKNOWN;
    return false;
}

/* The main file goes first: without its write-ahead log it would pass for an older state. It
 * becomes the draft, if it can, so that nobody makes a new store here while the sidecars are going.
 */
bool site_remove(Site *site, tsp_Error *error) {
    site_sweep_draft(site);
    if (!site_is_in_place(site, error))
        return false;
    const bool is_draft =
        renameat2(AT_FDCWD, site->path, AT_FDCWD, site->draft_path, RENAME_NOREPLACE) == 0;
    if (!is_draft && errno == EEXIST)
        return error_set(error, tsp_Failure_LOCKED,
                         "another process is making a store here, or has left %s",
                         error_short_path(site->draft_path));
    if (!is_draft && !file_remove(AT_FDCWD, site->path, error))
        return false;
    const bool removed = site_sync_names(site, error) && remove_sidecars(site, site->path, error);
    return (!is_draft || file_remove(AT_FDCWD, site->draft_path, error)) && removed &&
           (!is_draft || site_sync_names(site, error));
}

uint64_t site_bytes(const Site *site) {
    Sidecar sidecar;
    const char *path = site->draft ? site->draft_path : site->path;
    uint64_t bytes = file_size_of(AT_FDCWD, path);
    for (const char *const *suffix = site->engine->sidecars; *suffix; suffix++)
        bytes += file_size_of(AT_FDCWD, sidecar_of(&sidecar, path, *suffix));
    return bytes;
}

EngineFile site_main_file(const Site *site) {
    RUN_CHECK(site_check(site));
    return (EngineFile){site->path, site->main, site->address,
                        site->address->readOnly ? ROLE_READER : ROLE_WRITER};
}

EngineFile site_draft_file(const Site *site) {
    RUN_CHECK(site_check(site));
    return (EngineFile){site->draft_path, site->draft, site->address, ROLE_DRAFTER};
}
