#include "backends/cpoms/open.h"

#include "backends/cpoms/addressing.h"
#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/fixup.h"
#include "backends/cpoms/recovery.h"

static bool read_directory(Cpoms *cpoms, tsp_Error *error) {
    const Psdir *psdir = &cpoms->psdir;
    if (!psdir_has(psdir, DIRIN) && !psdir_has(psdir, DIROUT) &&
        !psdir_has(psdir, layout_file_name("DATA", 0).text))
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
        error_set(error, tsp_Failure_NOT_FOUND, "cannot find database \"%.20s\"; create it first",
                  name);
    return number;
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
    if (!array_reserve(reached, 1) || !array_reserve(&cpoms->open, 1))
        return error_memory(error);
    if (!psdir_lock_database(&cpoms->psdir, number, mode, error))
        return false;
    reached->items[reached->count++] = db;
    db->lock_before = db->lock;
    db->lock = mode;
    if (db->lock_before != LOCK_NONE)
        return true;
    cpoms->open.items[cpoms->open.count++] = db;
    dbfile_forget(cpoms, db);
    if (psdir_has(&cpoms->psdir, layout_file_name("DOING", number).text))
        return error_set(error, tsp_Failure_READ_ONLY,
                         "database needs restoring: open it once as a user who may write to it");
    return recovery_restore(cpoms, number, error) && map_database(cpoms, db, error);
}

/* Section 6.4. Nobody can open an unnamed database for writing, so it gets the original's lock. */
static bool open_reachable(Cpoms *cpoms, uint32_t number, LockMode mode, Databases *reached,
                           tsp_Error *error) {
    if (!open_one(cpoms, number, mode, reached, error))
        return false;
    for (size_t i = 0; i < reached->count; i++) {
        const Database *db = reached->items[i];
        for (size_t j = 0; j < db->linked.count; j++) {
            const uint32_t other = db->linked.items[j];
            const bool is_unnamed = directory_has(&cpoms->directory, other) &&
                                    !*cpoms->directory.entries.items[other].name;
            if (!open_one(cpoms, other, is_unnamed ? mode : LOCK_SHARED, reached, error))
                return false;
        }
    }
    return true;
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

Database *open_database(Cpoms *cpoms, uint32_t number, LockMode mode, tsp_Error *error) {
    Databases reached = {0};
    const size_t open_before = cpoms->open.count;
    /* A writer syncs the names, in case whoever last changed them died before doing so. */
    const bool opened = open_reachable(cpoms, number, mode, &reached, error) &&
                        (mode != LOCK_EXCLUSIVE || psdir_sync_names(&cpoms->psdir, error));
    for (size_t i = 0; i < reached.count; i++) {
        if (opened)
            note_lock(cpoms, reached.items[i], reached.items[i]->lock_before);
        else /* section 6.5 */
            lower_lock(cpoms, reached.items[i], reached.items[i]->lock_before);
    }
    array_free(&reached);
    if (opened) {
        pidlam_make_permanent(&cpoms->pidlam);
        return cpoms->by_number.items[number];
    }
    pidlam_remove_temporary(&cpoms->pidlam);
    cpoms->open.count = open_before;
    return NULL;
}

void open_close_after(Cpoms *cpoms, size_t kept) {
    while (cpoms->open.count > kept) {
        Database *db = cpoms->open.items[--cpoms->open.count];
        const LockMode before = db->lock;
        pidlam_remove(&cpoms->pidlam, db->root.root);
        lower_lock(cpoms, db, LOCK_NONE);
        note_lock(cpoms, db, before);
    }
}
