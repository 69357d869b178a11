#include "backends/cpoms/open.h"

#include "backends/cpoms/addressing.h"
#include "backends/cpoms/audit.h"
#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/fixup.h"
#include "backends/cpoms/recovery.h"
#include "backends/cpoms/sealing.h"
#include "support/invariant.h"

static bool read_directory(Cpoms *cpoms, tsp_Error *error) {
    const Psdir *psdir = &cpoms->psdir;
    if (!psdir_may_have(psdir, DIRIN) && !psdir_may_have(psdir, DIROUT) &&
        !psdir_may_have(psdir, layout_file_name("DATA", 0).text))
        return error_set(error, tsp_Failure_NOT_FOUND, "no databases available");
    return directory_read(&cpoms->directory, psdir, error);
}

bool open_with_directory(Cpoms *cpoms, DirectoryWork *work, void *context, tsp_Error *error) {
    const uint64_t deadline = lock_deadline(cpoms->psdir.timeout_ms);
    for (;;) {
        if (!psdir_lock(&cpoms->psdir, LOCK_DIRECTORY, error))
            return false;
        const bool done = read_directory(cpoms, error) && fixup_store(cpoms, error) &&
                          work(cpoms, context, error);
        psdir_unlock(&cpoms->psdir, LOCK_DIRECTORY);
        if (done || error->code != tsp_Failure_LOCKED || !lock_wait(deadline))
            return done;
    }
}

int open_find(const Cpoms *cpoms, const char *name, tsp_Error *error) {
    const int number = directory_find(&cpoms->directory, name);
    if (number < 0)
        error_set(error, tsp_Failure_NOT_FOUND,
                  "cannot find database \"%.20s\"; `cpoms lsdb` lists them", name);
    return number;
}

int open_live_locks(const Cpoms *cpoms, uint32_t database) {
    const LockMode ours = cpoms_lock_on(cpoms, database),
                   theirs = psdir_others_on(&cpoms->psdir, database);
    const int fewest = (ours == LOCK_SHARED) + (theirs == LOCK_SHARED),
              noted = cpoms->directory.entries.items[database].locks;
    return ours == LOCK_EXCLUSIVE || theirs == LOCK_EXCLUSIVE ? WRITE_LOCKED
           : theirs == LOCK_SHARED && noted > fewest          ? noted
                                                              : fewest;
}

/* Brings the directory's count in line with our change of lock, and with the kernel's locks. */
static void note_lock(Cpoms *cpoms, const Database *db, LockMode before) {
    int locks = db->lock == LOCK_EXCLUSIVE ? WRITE_LOCKED : db->lock == LOCK_SHARED;
    if (db->lock == before || !directory_has(&cpoms->directory, db->number))
        return;
    if (psdir_others_on(&cpoms->psdir, db->number) == LOCK_SHARED) {
        const int others =
            cpoms->directory.entries.items[db->number].locks - (before == LOCK_SHARED);
        locks += others > 0 ? (int)min64((uint64_t)others, INT16_MAX - 1) : 1;
    }
    directory_note_locks(&cpoms->directory, &cpoms->psdir, db->number, locks);
}

static bool inconsistent(const Database *db, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "the housekeeping objects of %s do not agree",
                     db->names[DATA].text);
}

static bool owns(const Cpoms *cpoms, const Database *db, Pid pid) {
    return addressing_database(cpoms, pid) == db;
}

/* Section 6.3: the root object leads to the partitions vector, and that to all else. */
static bool map_database(Cpoms *cpoms, Database *db, tsp_Error *error) {
    const RootObject *root = &db->root;
    const Pid first =
        pid_make((uint32_t)cpoms->directory.entries.items[db->number].root_partition, 0);
    if (!addressing_read_root(cpoms, db, &db->root, error) ||
        !sealing_read(cpoms, db, root, &db->seal, error) ||
        !addressing_read_vector(cpoms, db, root->parts,
                                root->parts_offset + pid_object(root->parts), &db->parts, error))
        return false;
    if (db->parts.items[0] != first ||
        root->parts_offset != (db->parts.count - 1) * PARTITION_OBJECTS ||
        database_entries(db) > db->parts.count * PARTITION_OBJECTS ||
        database_pid(db, root->parts_offset + pid_object(root->parts)) != root->parts)
        return inconsistent(db, error);
    for (uint32_t i = 0; i < db->parts.count; i++) {
        const PtodiEntry entry = {pid_partition(db->parts.items[i]), db->number,
                                  i * PARTITION_OBJECTS};
        if (db->parts.items[i] != pid_make(entry.partition, 0))
            return inconsistent(db, error);
        if (!ptodi_add(&cpoms->ptodi, entry, error))
            return false;
    }
    db->linked.count = 0;
    if ((root->root != PID_NIL && !owns(cpoms, db, root->root)) ||
        (root->linked != PID_NIL && !owns(cpoms, db, root->linked)))
        return inconsistent(db, error);
    if (root->root != PID_NIL &&
        !pidlam_insert(&cpoms->pidlam, pidlam_cell(db->number), root->root))
        return error_memory(error);
    return root->linked == PID_NIL ||
           addressing_read_vector(cpoms, db, root->linked,
                                  ptodi_find(&cpoms->ptodi, root->linked)->offset +
                                      pid_object(root->linked),
                                  &db->linked, error);
}

/* Adds the database to `reached` if this opens it or raises its lock. */
static bool open_one(Cpoms *cpoms, uint32_t number, LockMode mode, Databases *reached,
                     tsp_Error *error) {
    if (!directory_has(&cpoms->directory, number))
        return error_set(error, tsp_Failure_CORRUPT, "a linked database is not in the directory");
    Database *db = cpoms_database(cpoms, number, error);
    if (!db || db->lock >= mode)
        return db != NULL;
    for (size_t i = 0; db->lock != LOCK_NONE && i < reached->count; i++)
        if (reached->items[i] == db) /* by a path that asked for less; that stands */
            return true;
    if (!array_reserve(reached, 1) || !array_reserve(&cpoms->open, 1))
        return error_memory(error);
    if (!psdir_lock_database(&cpoms->psdir, number, mode, error))
        return false;
    reached->items[reached->count++] = db;
    if (db->lock == LOCK_NONE)
        dbfile_forget(cpoms, db);
    db->lock_before = db->lock;
    db->lock = mode;
    if (db->lock_before != LOCK_NONE)
        return true;
    const DirectoryEntry *entry = &cpoms->directory.entries.items[number];
    memcpy(db->name, entry->name, sizeof db->name);
    db->family = entry->details.is_overflow ? entry->details.family : number;
    db->serial = entry->details.serial;
    db->seal = (Seal){.state = SEAL_ABSENT};
    db->is_audited = false;
    cpoms->open.items[cpoms->open.count++] = db;
    bool is_compacting;
    if (!psdir_probe(&cpoms->psdir, layout_file_name("DOING", number).text, &is_compacting, error))
        return false;
    if (is_compacting)
        return error_set(error, tsp_Failure_READ_ONLY,
                         "database needs restoring: open it once as a user who may write to it");
    return recovery_restore(cpoms, number, error) && map_database(cpoms, db, error);
}

/* Section 6.4. Nobody can open an unnamed database for writing, so it gets the original's lock; but
 * the overflow of a named one gets that one's. */
static LockMode mode_for_linked(const Cpoms *cpoms, uint32_t number, LockMode original) {
    const Directory *directory = &cpoms->directory;
    if (!directory_has(directory, number) || *directory->entries.items[number].name)
        return LOCK_SHARED;
    const Details *details = &directory->entries.items[number].details;
    if (details->is_overflow && directory_has(directory, details->family) &&
        *directory->entries.items[details->family].name)
        return cpoms_lock_on(cpoms, details->family) == LOCK_EXCLUSIVE ? LOCK_EXCLUSIVE
                                                                       : LOCK_SHARED;
    return original;
}

/* Salvage takes a damaged database that is only linked to for an empty one. */
static bool do_without(Cpoms *cpoms, uint32_t number, const tsp_Error *error) {
    if (!cpoms->salvage || error->code != tsp_Failure_CORRUPT)
        return false;
    if (cpoms_lock_on(cpoms, number) != LOCK_NONE) {
        Database *db = cpoms->by_number.items[number];
        ptodi_remove(&cpoms->ptodi, number, 0);
        db->root = (RootObject){0};
        db->seal = (Seal){.state = SEAL_ABSENT};
        db->parts.count = db->linked.count = 0;
        db->name[0] = '\0';
    }
    return true;
}

static bool open_reachable(Cpoms *cpoms, uint32_t number, LockMode mode, Databases *reached,
                           tsp_Error *error) {
    bool ok = open_one(cpoms, number, mode, reached, error);
    for (size_t i = 0; ok && i < cpoms->open.count; i++)
        if (cpoms->open.items[i]->family == number)
            ok = open_one(cpoms, cpoms->open.items[i]->number, mode, reached, error);
    for (size_t i = 0; ok && i < reached->count; i++) {
        const Integers *linked = &reached->items[i]->linked;
        for (size_t j = 0; ok && j < linked->count; j++)
            ok = open_one(cpoms, linked->items[j], mode_for_linked(cpoms, linked->items[j], mode),
                          reached, error) ||
                 do_without(cpoms, linked->items[j], error);
    }
    return ok;
}

static void lower_lock(Cpoms *cpoms, Database *db, LockMode mode) {
    tsp_Error ignored;
    psdir_lock_database(&cpoms->psdir, db->number, mode, &ignored);
    db->lock = mode;
    if (mode == LOCK_NONE) {
        ptodi_remove(&cpoms->ptodi, db->number, 0);
        dbfile_forget(cpoms, db);
    }
}

/* Section 6.5. */
static void undo(Cpoms *cpoms, const Databases *reached, size_t open_before) {
    for (size_t i = reached->count; i-- > 0;)
        lower_lock(cpoms, reached->items[i], reached->items[i]->lock_before);
    pidlam_remove_temporary(&cpoms->pidlam);
    cpoms->open.count = open_before;
}

static bool audit(Cpoms *cpoms, const Databases *reached, tsp_Error *error) {
    for (size_t i = 0; i < reached->count; i++)
        if (!audit_database(cpoms, reached->items[i], error))
            return false;
    return reached->count == 0 || audit_sightings(cpoms, error);
}

Database *open_database(Cpoms *cpoms, uint32_t number, LockMode mode, tsp_Error *error) {
    Databases reached = {0};
    const size_t open_before = cpoms->open.count;
    /* A writer syncs the names, in case whoever last changed them died before doing so. */
    const bool opened = open_reachable(cpoms, number, mode, &reached, error) &&
                        (cpoms->salvage || audit(cpoms, &reached, error)) &&
                        (mode != LOCK_EXCLUSIVE || psdir_sync_names(&cpoms->psdir, error));
    for (size_t i = 0; opened && i < reached.count; i++)
        note_lock(cpoms, reached.items[i], reached.items[i]->lock_before);
    if (!opened)
        undo(cpoms, &reached, open_before);
    pidlam_make_permanent(&cpoms->pidlam);
    array_free(&reached);
    RUN_CHECK(cpoms_check(cpoms));
    return opened ? cpoms->by_number.items[number] : NULL;
}

Database *open_to_look(Cpoms *cpoms, uint32_t number, tsp_Error *error) {
    Databases reached = {0};
    const size_t open_before = cpoms->open.count;
    const bool opened = open_one(cpoms, number, LOCK_SHARED, &reached, error);
    if (!opened)
        undo(cpoms, &reached, open_before);
    pidlam_make_permanent(&cpoms->pidlam);
    array_free(&reached);
    return opened ? cpoms->by_number.items[number] : NULL;
}

static void forget(Cpoms *cpoms, Database *db) {
    pidlam_remove(&cpoms->pidlam, db->root.root);
    lower_lock(cpoms, db, LOCK_NONE);
}

void open_stop_looking(Cpoms *cpoms, size_t kept) {
    while (cpoms->open.count > kept)
        forget(cpoms, cpoms->open.items[--cpoms->open.count]);
}

void open_close_one(Cpoms *cpoms, Database *db) {
    const LockMode before = db->lock;
    if (before == LOCK_NONE)
        return;
    size_t at = --cpoms->open.count;
    while (cpoms->open.items[at] != db)
        at--;
    cpoms->open.items[at] = cpoms->open.items[cpoms->open.count];
    forget(cpoms, db);
    note_lock(cpoms, db, before);
}

void open_close_after(Cpoms *cpoms, size_t kept) {
    while (cpoms->open.count > kept)
        open_close_one(cpoms, cpoms->open.items[cpoms->open.count - 1]);
    RUN_CHECK(cpoms_check(cpoms));
}
