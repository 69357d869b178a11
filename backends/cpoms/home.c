/* A draft is a database with no name yet. Publishing it is one update of the directory. */
#include "backends/cpoms/home.h"

#include "backends/cpoms/access.h"
#include "backends/cpoms/admin.h"
#include "backends/cpoms/create.h"
#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/fixup.h"
#include "backends/cpoms/open.h"
#include "backends/cpoms/xref.h"

#include <stdio.h>
#include <unistd.h>

#define UNTIDY "a database that is no longer wanted stays until `cpoms garbo -a`"

enum { MOST_ATTEMPTS_TO_CREATE = 10 };

static bool init(Home *home, const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    const char *name = tsp_addressOption(address, "db"),
               *password = tsp_addressOption(address, "password");
    *home = (Home){.address = address,
                   .name = name ? name : "main",
                   .password = password ? password : secure_getenv("CPOMS_PASSWORD"),
                   .intent = intent};
    home->cpoms.psdir.directory = FILE_CLOSED;
    return directory_check_name(home->name, error) &&
           cpoms_init(&home->cpoms, address, intent != tsp_Intent_OPEN, error);
}

/* Finds the database that has the draft's name, or -1, and locks it if it is to be replaced. */
static bool claim_name(Home *home, int *holder, tsp_Error *error) {
    Cpoms *cpoms = &home->cpoms;
    *holder = -1;
    if (admin_name_is_free(cpoms, home->name, error))
        return true;
    if (home->intent == tsp_Intent_REPLACE)
        *holder = admin_claim(cpoms, home->name, home->password, error);
    return *holder >= 0 &&
           psdir_lock_database(&cpoms->psdir, (uint32_t)*holder, LOCK_EXCLUSIVE, error);
}

/* A replacement keeps the owner of the old database, and unless one is given, its password. */
static bool create_draft(Cpoms *cpoms, void *context, tsp_Error *error) {
    const Home *home = context;
    Details details = {.owner = geteuid(), .is_draft = true};
    int holder;
    if (!claim_name(context, &holder, error))
        return false;
    if (holder >= 0) {
        details.owner = cpoms->directory.entries.items[holder].details.owner;
        memcpy(details.password_hash, cpoms->directory.entries.items[holder].details.password_hash,
               PASSWORD_HASH_BYTES);
    }
    if (!home->password || access_set_password(&details, home->password, error))
        cpoms->home = create_database(cpoms, "", &details, error);
    return cpoms->home != NULL;
}

static bool try_to_open(Home *home, const tsp_Address *address, tsp_Intent intent,
                        tsp_Error *error) {
    Cpoms *cpoms = &home->cpoms;
    if (!init(home, address, intent, error))
        return false;
    cpoms->warn = tsp_warn;
    if (intent == tsp_Intent_OPEN) {
        cpoms->home = admin_open(cpoms, home->name, home->password,
                                 address->readOnly ? LOCK_SHARED : LOCK_EXCLUSIVE, error);
        return cpoms->home != NULL;
    }
    home->is_draft = true;
    if (admin_bootstrap(&cpoms->psdir, error) &&
        open_with_directory(cpoms, create_draft, home, error))
        return true;
    if (error->code == tsp_Failure_COMMIT_UNKNOWN)
        error->code = tsp_Failure_IO; /* at worst there is a draft */
    return error_prefix(error, "createdb");
}

/* A store that is being created can be deleted by another process, until its draft is locked. */
bool home_open(Home *home, const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    for (int attempt = 1; !try_to_open(home, address, intent, error); attempt++) {
        if (error->code != tsp_Failure_NOT_FOUND || !home->cpoms.psdir.had_directory ||
            attempt == MOST_ATTEMPTS_TO_CREATE)
            return false;
        home_close(home);
    }
    return true;
}

static bool has_other_than(const Directory *directory, int one, int another) {
    for (int i = 0; i < (int)directory->entries.count; i++)
        if (i != one && i != another && directory_has(directory, (uint32_t)i))
            return true;
    return false;
}

/* Recycles the database `unwanted`, unless that is -1, and overflow databases, if nothing links to
 * them. Garbo can do it later, so failure is only a warning. */
static void tidy(Cpoms *cpoms, int unwanted) {
    const Directory *directory = &cpoms->directory;
    Bitset chosen = {0};
    tsp_Error cause;
    bool ok = true;
    for (uint32_t i = 0; ok && i < directory->entries.count; i++)
        if (((int)i == unwanted || directory->entries.items[i].details.is_overflow) &&
            cpoms_lock_on(cpoms, i) == LOCK_NONE)
            ok = bitset_add(&chosen, i) || error_memory(&cause);
    /* Alone with its replacement, it need not be readable for us to know that nothing links to it.
     */
    if (unwanted >= 0 && cpoms->home &&
        !has_other_than(directory, unwanted, (int)cpoms->home->number))
        ok = fixup_recycle(cpoms, (uint32_t)unwanted, &cause);
    else
        ok = ok && xref_recycle_unlinked(cpoms, &chosen, &cause);
    if (!ok)
        cpoms_warn(cpoms, UNTIDY, &cause);
    bitset_free(&chosen);
}

static bool name_draft(Cpoms *cpoms, void *context, tsp_Error *error) {
    Home *home = context;
    DirectoryEntry *entries = cpoms->directory.entries.items;
    tsp_Error ignored;
    int holder;
    if (!psdir_confirm_names(&cpoms->psdir, error) || !dbfile_confirm(cpoms, cpoms->home, error) ||
        !claim_name(home, &holder, error))
        return false;
    if (holder >= 0)
        entries[holder].name[0] = '\0';
    snprintf(entries[cpoms->home->number].name, sizeof entries->name, "%s", home->name);
    entries[cpoms->home->number].details.is_draft = false;
    entries[cpoms->home->number].details.has_root = cpoms->home->root.root != PID_NIL;
    if (!directory_write(&cpoms->directory, &cpoms->psdir, error))
        return false;
    snprintf(cpoms->home->name, sizeof cpoms->home->name, "%s", home->name);
    if (holder >= 0) {
        psdir_lock_database(&cpoms->psdir, (uint32_t)holder, LOCK_NONE, &ignored);
        tidy(cpoms, holder);
    }
    return true;
}

bool home_publish(Home *home, tsp_Error *error) {
    home->is_draft = !open_with_directory(&home->cpoms, name_draft, home, error);
    return !home->is_draft || error_prefix(error, "createdb");
}

static bool close_all(Cpoms *cpoms, void *context, tsp_Error *error) {
    const Home *home = context;
    open_close_after(cpoms, 0);
    if (home->is_draft && !fixup_store(cpoms, error)) /* which recycles the draft */
        return false;
    if (home->is_draft || home->has_swept)
        tidy(cpoms, -1);
    return !home->is_draft || has_other_than(&cpoms->directory, -1, -1) ||
           psdir_destroy(&cpoms->psdir, !cpoms->psdir.made_directory, error);
}

static bool has_overflow(const Directory *directory) {
    for (uint32_t i = 0; i < directory->entries.count; i++)
        if (directory_has(directory, i) && directory->entries.items[i].details.is_overflow)
            return true;
    return false;
}

void home_close(Home *home) {
    Cpoms *cpoms = &home->cpoms;
    tsp_Error cause;
    const bool needs_tidying =
        cpoms->home && (home->is_draft || (home->has_swept && has_overflow(&cpoms->directory)));
    if ((cpoms->home || home->is_draft) && !open_with_directory(cpoms, close_all, home, &cause) &&
        needs_tidying)
        cpoms_warn(cpoms, UNTIDY, &cause);
    if (home->intent != tsp_Intent_OPEN && (home->is_draft || !cpoms->home))
        admin_remove_unused_store(cpoms);
    cpoms_free(cpoms);
}

/* So that the directory never lists a database whose files are gone. */
static bool free_all_entries(Cpoms *cpoms, tsp_Error *error) {
    Directory *directory = &cpoms->directory;
    for (uint32_t i = 0; i < directory->entries.count; i++)
        directory->entries.items[i].root_partition = FREE_ENTRY;
    if (directory_write(directory, &cpoms->psdir, error))
        return true;
    bool ok = psdir_cannot_add_files(error);
    for (uint32_t i = 0; ok && i < directory->entries.count; i++)
        ok = directory_write_in_place(directory, &cpoms->psdir, i, error);
    return ok;
}

static bool remove_database(Cpoms *cpoms, void *context, tsp_Error *error) {
    const Home *home = context;
    Directory *directory = &cpoms->directory;
    const int number = admin_claim(cpoms, home->name, home->password, error);
    if (number < 0)
        return false;
    directory->entries.items[number].name[0] = '\0';
    if (!directory_write_entry(directory, &cpoms->psdir, (uint32_t)number, error))
        return false;
    if (!directory_has_names(directory) &&
        !psdir_is_in_use(&cpoms->psdir, directory->entries.count))
        return free_all_entries(cpoms, error) &&
               psdir_destroy(&cpoms->psdir, !directory->made_own_directory, error);
    tidy(cpoms, number);
    return true;
}

static bool is_known_to_lack(const Psdir *psdir, const char *name) {
    Directory directory = {.tolerates_damage = true};
    tsp_Error error;
    const bool lacks = directory_read(&directory, psdir, &error)
                           ? directory_find(&directory, name) < 0
                           : error.code != tsp_Failure_CORRUPT;
    directory_free(&directory);
    return lacks;
}

/* Without a readable directory, a store can go only if it plainly has just one database. */
static bool remove_damaged_store(Psdir *psdir, const char *name, tsp_Error *error) {
    FileNames names = {0};
    int only = -1;
    size_t databases = 0;
    tsp_Error ignored;
    if (!access_needs_privilege(psdir, &ignored) || !psdir_lock(psdir, LOCK_DIRECTORY, error))
        return false;
    bool ok = psdir_list(psdir, &names, &ignored);
    for (size_t i = 0; ok && i < names.count; i++) {
        if (layout_parse_name(names.items[i].text, "DATA") >= 0) {
            only = layout_parse_name(names.items[i].text, "DATA");
            databases++;
        }
    }
    ok = ok && databases == 1 && !is_known_to_lack(psdir, name) &&
         !psdir_is_in_use(psdir, (size_t)only + 1) && psdir_destroy(psdir, true, error);
    array_free(&names);
    psdir_unlock(psdir, LOCK_DIRECTORY);
    return ok;
}

bool home_destroy(const tsp_Address *address, tsp_Error *error) {
    Home home;
    bool destroyed = init(&home, address, tsp_Intent_OPEN, error);
    if (destroyed && !open_with_directory(&home.cpoms, remove_database, &home, error))
        destroyed = (error->code == tsp_Failure_CORRUPT && !tsp_addressOption(address, "db") &&
                     remove_damaged_store(&home.cpoms.psdir, home.name, error)) ||
                    error_prefix(error, "remove.database");
    cpoms_free(&home.cpoms);
    return destroyed;
}
