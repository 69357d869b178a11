/* The calls of tsp/cpoms.h. A database's root is the one slot of its root cell, which the core sees
 * as an ordinary stored object; so it commits and rolls back with no special case. */
#include "backends/cpoms/addressing.h"
#include "backends/cpoms/admin.h"
#include "backends/cpoms/commit.h"
#include "backends/cpoms/home.h"

#include <tsp/cpoms.h>

extern const tsp_Backend cpoms_backend;

static bool report(tsp_Store s, bool succeeded, const tsp_Error *error) {
    if (!succeeded)
        tsp_fail(s, error->code, "%s", error->message);
    return succeeded;
}

/* NULL after a failure. */
static Cpoms *cpoms_for(tsp_Store s, bool writing) {
    Home *home = tsp_backendState(s, &cpoms_backend);
    tsp_Error error;
    if (home && writing && home->address->readOnly) {
        tsp_fail(s, tsp_Failure_READ_ONLY,
                 "the store is open read-only; open it without mode=ro to change it");
        return NULL;
    }
    return home && report(s, commit_restore(&home->cpoms, &error), &error) ? &home->cpoms : NULL;
}

/* A draft may be thrown away, so no other database may come to point into it. */
static Cpoms *cpoms_for_joining(tsp_Store s, bool writing) {
    Cpoms *cpoms = cpoms_for(s, writing);
    if (!cpoms || !writing || *cpoms->home->name)
        return cpoms;
    tsp_fail(s, tsp_Failure_ERROR, "a draft cannot write to other databases; publish it first");
    return NULL;
}

tsp_Database tsp_createDatabase(tsp_Store s, const char *name, const char *password) {
    Cpoms *cpoms = cpoms_for_joining(s, true);
    tsp_Error error;
    const Database *db = cpoms ? admin_create(cpoms, name, password, &error) : NULL;
    return cpoms && report(s, db, &error) ? db->number + 1 : 0;
}

tsp_Database tsp_openDatabase(tsp_Store s, const char *name, const char *password,
                              tsp_DatabaseMode mode) {
    if (mode != tsp_DatabaseMode_READ && mode != tsp_DatabaseMode_WRITE) {
        tsp_fail(s, tsp_Failure_ERROR, "opendb: the mode must be READ or WRITE");
        return 0;
    }
    Cpoms *cpoms = cpoms_for_joining(s, mode == tsp_DatabaseMode_WRITE);
    tsp_Error error;
    const Database *db =
        cpoms ? admin_open(cpoms, name, password,
                           mode == tsp_DatabaseMode_WRITE ? LOCK_EXCLUSIVE : LOCK_SHARED, &error)
              : NULL;
    return cpoms && report(s, db, &error) ? db->number + 1 : 0;
}

/* Sets `*cell` to tsp_NIL for the home database, whose root the core holds. */
static bool find_cell(tsp_Store s, tsp_Database database, tsp_OID *cell) {
    const Cpoms *cpoms = cpoms_for(s, false);
    if (!cpoms)
        return false;
    *cell = database - 1 == cpoms->home->number ? tsp_NIL : pidlam_cell((uint32_t)(database - 1));
    if (*cell == tsp_NIL ||
        (database - 1 < MOST_DATABASES && cpoms_offers_cell(cpoms, (uint32_t)(database - 1))))
        return true;
    tsp_fail(s, tsp_Failure_ERROR, "the database is not open, or has no name and so no root");
    return false;
}

tsp_Tagged tsp_getDatabaseRoot(tsp_Store s, tsp_Database database) {
    tsp_OID cell;
    return !find_cell(s, database, &cell) ? tsp_NIL
           : cell                         ? tsp_getWord(s, cell, 0)
                                          : tsp_getRoot(s);
}

void tsp_setDatabaseRoot(tsp_Store s, tsp_Database database, tsp_Tagged root) {
    tsp_OID cell;
    if (!find_cell(s, database, &cell))
        return;
    tsp_enter(s);
    if (tsp_isOID(root))
        tsp_nSlots(s, root); /* fails if it names no object */
    if (cell)
        tsp_setWord(s, cell, 0, root);
    else
        tsp_setRoot(s, root);
    tsp_leave(s);
}

tsp_Database tsp_databaseOf(tsp_Store s, tsp_OID oid) {
    tsp_enter(s);
    const Cpoms *cpoms = cpoms_for(s, false);
    tsp_nSlots(s, oid);
    const Database *db = cpoms ? addressing_database(cpoms, pidlam_pid(&cpoms->pidlam, oid)) : NULL;
    return tsp_leave(s) && db ? db->number + 1 : 0;
}

void tsp_renameDatabase(tsp_Store s, const char *name, const char *password, const char *newName) {
    Cpoms *cpoms = cpoms_for(s, true);
    tsp_Error error;
    report(s, !cpoms || admin_rename(cpoms, name, password, newName, &error), &error);
}

void tsp_changeDatabasePassword(tsp_Store s, const char *name, const char *password,
                                const char *newPassword) {
    Cpoms *cpoms = cpoms_for(s, true);
    tsp_Error error;
    report(s, !cpoms || admin_change_password(cpoms, name, password, newPassword, &error), &error);
}

void tsp_removeDatabase(tsp_Store s, const char *name, const char *password) {
    Cpoms *cpoms = cpoms_for(s, true);
    tsp_Error error;
    report(s, !cpoms || admin_remove(cpoms, name, password, &error), &error);
}

void tsp_changeDatabaseOwner(tsp_Store s, const char *name, uint32_t owner) {
    Cpoms *cpoms = cpoms_for(s, true);
    tsp_Error error;
    report(s, !cpoms || admin_change_owner(cpoms, name, owner, &error), &error);
}

void tsp_restoreDatabase(tsp_Store s, const char *name) {
    Cpoms *cpoms = cpoms_for(s, false);
    tsp_Error error;
    report(s, !cpoms || admin_restore(cpoms, name, &error), &error);
}

void tsp_listDatabases(tsp_Store s, tsp_DatabaseVisitor visit) {
    Cpoms *cpoms = cpoms_for(s, false);
    Directory directory;
    tsp_Error error;
    if (!cpoms || !report(s, admin_list(cpoms, &directory, &error), &error))
        return;
    tsp_enter(s); /* so that no failure jumps out past the copy */
    for (uint32_t i = 0; i < directory.entries.count && !tsp_lastError(s); i++) {
        const DirectoryEntry *entry = &directory.entries.items[i];
        if (directory_has(&directory, i) && *entry->name)
            visit(s, entry->name, entry->details.owner, entry->locks);
    }
    directory_free(&directory);
    tsp_leave(s);
}
