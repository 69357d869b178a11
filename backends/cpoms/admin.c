#include "backends/cpoms/admin.h"

#include "backends/cpoms/access.h"
#include "backends/cpoms/create.h"
#include "backends/cpoms/open.h"
#include "backends/cpoms/recovery.h"

#include <stdio.h>
#include <unistd.h>

typedef struct {
    const char *name, *password;
    const char *new_name;
    Details details;
    LockMode mode;
    Database *opened;
} Request;

static bool perform(Cpoms *cpoms, const char *context, DirectoryWork *work, Request *request,
                    tsp_Error *error) {
    return (directory_check_name(request->name, error) &&
            open_with_directory(cpoms, work, request, error)) ||
           error_prefix(error, "%s", context);
}

bool admin_bootstrap(Psdir *psdir, tsp_Error *error) {
    if (!psdir_needs_writing(psdir, error) || !psdir_lock(psdir, LOCK_DIRECTORY, error))
        return false;
    const bool ready = directory_bootstrap(psdir, error);
    psdir_unlock(psdir, LOCK_DIRECTORY);
    return ready;
}

void admin_remove_unused_store(Cpoms *cpoms) {
    Psdir *psdir = &cpoms->psdir;
    tsp_Error ignored;
    if (psdir->made_directory && !psdir->linkfile)
        rmdir(psdir->path);
    if (!psdir->is_new || !psdir->writable || !psdir_lock(psdir, LOCK_DIRECTORY, &ignored))
        return;
    if ((directory_read(&cpoms->directory, psdir, &ignored) || !psdir_may_have(psdir, DIRIN)) &&
        !directory_has_names(&cpoms->directory) &&
        !psdir_is_in_use(psdir, cpoms->directory.entries.count))
        psdir_destroy(psdir, !psdir->made_directory, &ignored);
    psdir_unlock(psdir, LOCK_DIRECTORY);
}

bool admin_name_is_free(const Cpoms *cpoms, const char *name, tsp_Error *error) {
    return directory_find(&cpoms->directory, name) < 0 ||
           error_set(error, tsp_Failure_EXISTS,
                     "name is already in use: a store already exists here, as database \"%s\"",
                     name);
}

static bool create(Cpoms *cpoms, void *context, tsp_Error *error) {
    Request *request = context;
    if (admin_name_is_free(cpoms, request->name, error))
        request->opened = create_database(cpoms, request->name, &request->details, error);
    return request->opened != NULL;
}

Database *admin_create(Cpoms *cpoms, const char *name, const char *password, tsp_Error *error) {
    Request request = {name, .details.owner = geteuid()};
    if (directory_check_name(name, error) &&
        access_set_password(&request.details, password, error) &&
        admin_bootstrap(&cpoms->psdir, error))
        perform(cpoms, "createdb", create, &request, error);
    else
        error_prefix(error, "createdb");
    return request.opened;
}

static bool open_named(Cpoms *cpoms, void *context, tsp_Error *error) {
    Request *request = context;
    const int number = open_find(cpoms, request->name, error);
    if (number >= 0 &&
        access_may_open(&cpoms->psdir, &cpoms->directory.entries.items[number].details,
                        request->password, error))
        request->opened = open_database(cpoms, (uint32_t)number, request->mode, error);
    return request->opened != NULL;
}

Database *admin_open(Cpoms *cpoms, const char *name, const char *password, LockMode mode,
                     tsp_Error *error) {
    Request request = {name, password, .mode = mode};
    perform(cpoms, "opendb", open_named, &request, error);
    return request.opened;
}

/* Nobody can lock a database while we hold the directory, so there is no need to lock it here. */
static bool is_unlocked(const Cpoms *cpoms, int number, tsp_Error *error) {
    return psdir_needs_writing(&cpoms->psdir, error) &&
           ((cpoms_lock_on(cpoms, (uint32_t)number) == LOCK_NONE &&
             psdir_others_on(&cpoms->psdir, (uint32_t)number) == LOCK_NONE) ||
            error_set(error, tsp_Failure_LOCKED,
                      "database is locked: close it everywhere, or wait for it with ?timeout=MS"));
}

int admin_claim(Cpoms *cpoms, const char *name, const char *password, tsp_Error *error) {
    const int number = open_find(cpoms, name, error);
    if (number < 0 ||
        !access_may_administer(&cpoms->psdir, &cpoms->directory.entries.items[number].details,
                               password, error) ||
        !is_unlocked(cpoms, number, error))
        return -1;
    cpoms->directory.entries.items[number].locks = 0;
    return number;
}

/* The empty name removes the database. */
static bool set_name(Cpoms *cpoms, void *context, tsp_Error *error) {
    const Request *request = context;
    const int number = admin_claim(cpoms, request->name, request->password, error);
    if (number < 0 || !admin_name_is_free(cpoms, request->new_name, error))
        return false;
    DirectoryEntry *entry = &cpoms->directory.entries.items[number];
    snprintf(entry->name, sizeof entry->name, "%s", request->new_name);
    return directory_write_entry(&cpoms->directory, &cpoms->psdir, (uint32_t)number, error);
}

bool admin_rename(Cpoms *cpoms, const char *name, const char *password, const char *new_name,
                  tsp_Error *error) {
    return directory_check_name(new_name, error)
               ? perform(cpoms, "rename.database", set_name,
                         &(Request){name, password, .new_name = new_name}, error)
               : error_prefix(error, "rename.database");
}

bool admin_remove(Cpoms *cpoms, const char *name, const char *password, tsp_Error *error) {
    return perform(cpoms, "remove.database", set_name, &(Request){name, password, .new_name = ""},
                   error);
}

static bool set_password(Cpoms *cpoms, void *context, tsp_Error *error) {
    const Request *request = context;
    const int number = admin_claim(cpoms, request->name, request->password, error);
    if (number < 0)
        return false;
    memcpy(cpoms->directory.entries.items[number].details.password_hash,
           request->details.password_hash, PASSWORD_HASH_BYTES);
    return directory_write(&cpoms->directory, &cpoms->psdir, error);
}

bool admin_change_password(Cpoms *cpoms, const char *name, const char *password,
                           const char *new_password, tsp_Error *error) {
    Request request = {.name = name, .password = password};
    return access_set_password(&request.details, new_password, error)
               ? perform(cpoms, "change.passwd", set_password, &request, error)
               : error_prefix(error, "change.passwd");
}

static bool set_owner(Cpoms *cpoms, void *context, tsp_Error *error) {
    const Request *request = context;
    if (open_find(cpoms, request->name, error) < 0 || !access_needs_privilege(&cpoms->psdir, error))
        return false;
    const int number = admin_claim(cpoms, request->name, NULL, error);
    if (number < 0)
        return false;
    cpoms->directory.entries.items[number].details.owner = request->details.owner;
    return directory_write(&cpoms->directory, &cpoms->psdir, error);
}

bool admin_change_owner(Cpoms *cpoms, const char *name, uint32_t owner, tsp_Error *error) {
    return perform(cpoms, "change.owner", set_owner, &(Request){name, .details.owner = owner},
                   error);
}

/* Section 9.5. The other databases of the interrupted commit are restored with it. */
static bool restore(Cpoms *cpoms, void *context, tsp_Error *error) {
    const Request *request = context;
    const int number = open_find(cpoms, request->name, error);
    if (number < 0 || !is_unlocked(cpoms, number, error))
        return false;
    if (!recovery_restore(cpoms, (uint32_t)number, error))
        return error_prefix(error, "restore failed");
    for (uint32_t i = 0; i < cpoms->directory.entries.count; i++)
        if (open_live_locks(cpoms, i) == 0 &&
            !psdir_may_have(&cpoms->psdir, layout_file_name("BFRE", i).text))
            directory_note_locks(&cpoms->directory, &cpoms->psdir, i, 0);
    return true;
}

bool admin_restore(Cpoms *cpoms, const char *name, tsp_Error *error) {
    return perform(cpoms, "restore.database", restore, &(Request){.name = name}, error);
}

static bool take_directory(Cpoms *cpoms, void *copy, tsp_Error *error) {
    (void)error;
    for (uint32_t i = 0; i < cpoms->directory.entries.count; i++)
        cpoms->directory.entries.items[i].locks = (int16_t)open_live_locks(cpoms, i);
    *(Directory *)copy = cpoms->directory;
    cpoms->directory = (Directory){0};
    return true;
}

bool admin_list(Cpoms *cpoms, Directory *copy, tsp_Error *error) {
    return open_with_directory(cpoms, take_directory, copy, error) ||
           error_prefix(error, "list.database.dir");
}
