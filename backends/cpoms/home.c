/* A draft is a database with no name yet. Publishing it is one update of the directory. */
#include "backends/cpoms/home.h"

#include "backends/cpoms/create.h"
#include "backends/cpoms/fixup.h"
#include "backends/cpoms/open.h"

#include <stdio.h>
#include <unistd.h>

static bool init(Home *home, const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    const char *name = tsp_addressOption(address, "db");
    *home = (Home){.address = address, .name = name ? name : "main", .intent = intent};
    home->cpoms.psdir.directory = FILE_CLOSED;
    return directory_check_name(home->name, error) &&
           cpoms_init(&home->cpoms, address, intent != tsp_Intent_OPEN, error);
}

static bool open_existing(Cpoms *cpoms, void *context, tsp_Error *error) {
    const Home *home = context;
    const int number = open_find(cpoms, home->name, error);
    if (number >= 0)
        cpoms->home = open_database(cpoms, (uint32_t)number,
                                    home->address->readOnly ? LOCK_SHARED : LOCK_EXCLUSIVE, error);
    return cpoms->home != NULL;
}

/* Finds the database that has the draft's name, or -1, and locks it if it is to be replaced. */
static bool claim_name(Home *home, int *holder, tsp_Error *error) {
    *holder = directory_find(&home->cpoms.directory, home->name);
    if (*holder >= 0 && home->intent != tsp_Intent_REPLACE)
        return error_set(error, tsp_Failure_EXISTS,
                         "name is already in use: a store already exists here, as database \"%s\"",
                         home->name);
    return *holder < 0 ||
           psdir_lock_database(&home->cpoms.psdir, (uint32_t)*holder, LOCK_EXCLUSIVE, error);
}

static bool create_draft(Cpoms *cpoms, void *context, tsp_Error *error) {
    int holder;
    if (claim_name(context, &holder, error))
        cpoms->home = create_database(cpoms, "", &(Details){geteuid(), true}, error);
    return cpoms->home != NULL;
}

static bool bootstrap(Psdir *psdir, tsp_Error *error) {
    if (!psdir->writable)
        return error_set(error, tsp_Failure_DENIED, "this user may not change the store's files");
    if (!psdir_lock(psdir, LOCK_DIRECTORY, error))
        return false;
    const bool ready = directory_bootstrap(psdir, error);
    psdir_unlock(psdir, LOCK_DIRECTORY);
    return ready;
}

bool home_open(Home *home, const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    if (!init(home, address, intent, error))
        return false;
    if (intent == tsp_Intent_OPEN)
        return open_with_directory(&home->cpoms, open_existing, home, error) ||
               error_prefix(error, "opendb");
    home->is_draft = true;
    if (bootstrap(&home->cpoms.psdir, error) &&
        open_with_directory(&home->cpoms, create_draft, home, error))
        return true;
    if (error->code == tsp_Failure_COMMIT_UNKNOWN)
        error->code = tsp_Failure_IO; /* at worst there is a draft */
    return error_prefix(error, "createdb");
}

/* Whether any other database exists at all. If none does, nothing can refer to this one. */
static bool has_company(const Cpoms *cpoms, uint32_t database, const Database *apart_from) {
    for (uint32_t i = 0; i < cpoms->directory.entries.count; i++)
        if (i != database && (!apart_from || i != apart_from->number) &&
            directory_has(&cpoms->directory, i))
            return true;
    return false;
}

static bool name_draft(Cpoms *cpoms, void *context, tsp_Error *error) {
    Home *home = context;
    DirectoryEntry *entries = cpoms->directory.entries.items;
    tsp_Error ignored;
    int holder;
    if (!claim_name(home, &holder, error))
        return false;
    if (holder >= 0)
        entries[holder].name[0] = '\0';
    snprintf(entries[cpoms->home->number].name, sizeof entries->name, "%s", home->name);
    entries[cpoms->home->number].details.is_draft = false;
    if (!directory_write(&cpoms->directory, &cpoms->psdir, error))
        return false;
    if (holder >= 0 && !has_company(cpoms, (uint32_t)holder, cpoms->home))
        fixup_recycle(cpoms, (uint32_t)holder, &ignored);
    if (holder >= 0)
        psdir_lock_database(&cpoms->psdir, (uint32_t)holder, LOCK_NONE, &ignored);
    return true;
}

bool home_publish(Home *home, tsp_Error *error) {
    home->is_draft = !open_with_directory(&home->cpoms, name_draft, home, error);
    return !home->is_draft || error_prefix(error, "createdb");
}

static bool close_all(Cpoms *cpoms, void *context, tsp_Error *error) {
    const Home *home = context;
    open_close_after(cpoms, 0);
    if (!home->is_draft)
        return true;
    return fixup_store(cpoms, error) && /* which recycles the draft */
           (has_company(cpoms, MOST_DATABASES, NULL) ||
            psdir_destroy(&cpoms->psdir, !cpoms->psdir.made_directory, error));
}

/* After a failure so early, or on a disk so full, that the directory cannot be updated. */
static void remove_store_made_here(Home *home) {
    Cpoms *cpoms = &home->cpoms;
    Psdir *psdir = &cpoms->psdir;
    tsp_Error ignored;
    if (psdir->made_directory && !psdir->linkfile && psdir->path)
        rmdir(psdir->path);
    if (!psdir->made_directory || !psdir->linkfile || !psdir_lock(psdir, LOCK_DIRECTORY, &ignored))
        return;
    const bool is_readable = directory_read(&cpoms->directory, psdir, &ignored);
    const bool is_named = is_readable && directory_has(&cpoms->directory, 0) &&
                          *cpoms->directory.entries.items[0].name;
    if ((is_readable || !psdir_has(psdir, DIRIN)) && !is_named &&
        cpoms->directory.entries.count <= 1 && psdir_others_on(psdir, 0) == LOCK_NONE)
        psdir_destroy(psdir, false, &ignored);
    psdir_unlock(psdir, LOCK_DIRECTORY);
}

void home_close(Home *home) {
    tsp_Error ignored;
    const bool closed = (home->cpoms.home || home->is_draft) &&
                        open_with_directory(&home->cpoms, close_all, home, &ignored);
    if (!closed && home->intent != tsp_Intent_OPEN && (home->is_draft || !home->cpoms.home))
        remove_store_made_here(home);
    cpoms_free(&home->cpoms);
}

static bool lock_everything(Cpoms *cpoms, size_t count, tsp_Error *error) {
    for (uint32_t i = 0; i < count; i++)
        if (!psdir_lock_database(&cpoms->psdir, i, LOCK_EXCLUSIVE, error))
            return false;
    return true;
}

static bool remove_database(Cpoms *cpoms, void *context, tsp_Error *error) {
    const Home *home = context;
    Directory *directory = &cpoms->directory;
    const int number = open_find(cpoms, home->name, error);
    tsp_Error ignored;
    if (number < 0 || !psdir_lock_database(&cpoms->psdir, (uint32_t)number, LOCK_EXCLUSIVE, error))
        return false;
    directory->entries.items[number].name[0] = '\0';
    bool is_last = true;
    for (uint32_t i = 0; i < directory->entries.count; i++)
        is_last &= !directory_has(directory, i) || !*directory->entries.items[i].name;
    is_last = is_last && lock_everything(cpoms, directory->entries.count, &ignored);
    /* Deleting must work on a full disk, where the directory cannot be copied. */
    if (!directory_write(directory, &cpoms->psdir, error) &&
        !(error->code == tsp_Failure_STORE_FULL &&
          directory_write_in_place(directory, &cpoms->psdir, (uint32_t)number, error)))
        return false;
    return !is_last || psdir_destroy(&cpoms->psdir, !directory->made_own_directory, error);
}

/* Without a readable directory, a store can go only if it plainly has just one database. */
static bool remove_damaged_store(Cpoms *cpoms, tsp_Error *error) {
    FileNames names = {0};
    int only = -1;
    size_t databases = 0;
    tsp_Error ignored;
    if (!psdir_lock(&cpoms->psdir, LOCK_DIRECTORY, error))
        return false;
    bool ok = psdir_list(&cpoms->psdir, &names, &ignored);
    for (size_t i = 0; ok && i < names.count; i++) {
        if (layout_parse_name(names.items[i].text, "DATA") >= 0) {
            only = layout_parse_name(names.items[i].text, "DATA");
            databases++;
        }
    }
    ok = ok && databases == 1 && lock_everything(cpoms, (size_t)only + 1, error) &&
         psdir_destroy(&cpoms->psdir, true, error);
    array_free(&names);
    psdir_unlock(&cpoms->psdir, LOCK_DIRECTORY);
    return ok;
}

bool home_destroy(const tsp_Address *address, tsp_Error *error) {
    Home home;
    bool destroyed = init(&home, address, tsp_Intent_OPEN, error);
    if (destroyed && !open_with_directory(&home.cpoms, remove_database, &home, error))
        destroyed = (error->code == tsp_Failure_CORRUPT && !tsp_addressOption(address, "db") &&
                     remove_damaged_store(&home.cpoms, error)) ||
                    error_prefix(error, "remove.database");
    cpoms_free(&home.cpoms);
    return destroyed;
}
