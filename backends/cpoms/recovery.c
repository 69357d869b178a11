/* Invariants:
 * 1. Every step gives the same result when repeated, so recovery can itself be interrupted.
 * 2. All that is restored is durable before the before-look is destroyed.
 * 3. Only databases whose BFRE name is this very file are touched.
 * 4. Nor is one whose seal shows it to be at neither the commit before nor the commit after: its
 *    files have been restored from a backup, or were copied at another time.
 * 5. A database is left with the seal that was saved, or with none.
 */
#include "backends/cpoms/recovery.h"

#include "backends/cpoms/addressing.h"
#include "backends/cpoms/beforelook.h"
#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/partitions.h"
#include "backends/cpoms/sealing.h"

typedef struct {
    Cpoms *cpoms;
    RootObject root; /* the last that was met; a database's seal is saved right after it */
    Map seal_sizes;  /* by database */
} Screening;

static bool is_of_other_commit(Cpoms *cpoms, Database *db, const Seal *saved, bool *is_other,
                               tsp_Error *error) {
    uint8_t bytes[ROOT_OBJECT_BYTES] = {0};
    RootObject root;
    Seal now = {.state = SEAL_ABSENT};
    size_t got;
    const bool ok =
        dbfile_open(cpoms, db, false, error) &&
        file_read_some(&db->files[DATA], bytes, sizeof bytes, 0, &got, error) &&
        (!root_decode(&root, db->number, bytes) || sealing_read(cpoms, db, &root, &now, error));
    *is_other = now.state == SEAL_WHOLE && now.commit - saved->commit > STEP_OF_COMMIT;
    return ok;
}

/* Without its name for the before-look, a database is no longer guarded by it. */
static bool screen(void *context, const SavedBytes *saved, tsp_Error *error) {
    Screening *screening = context;
    Cpoms *cpoms = screening->cpoms;
    Database *db = saved->db;
    Seal seal;
    bool is_other;
    if (saved->kind != DATA)
        return true;
    if (saved->address == 0 && saved->size == ROOT_OBJECT_BYTES) {
        root_decode(&screening->root, db->number, saved->bytes);
        dbfile_forget(cpoms, db);
        return dbfile_confirm(cpoms, db, error);
    }
    if (saved->address != screening->root.data_size ||
        !seal_decode(&seal, &screening->root, db->number, saved->bytes, saved->size))
        return true;
    if (!is_of_other_commit(cpoms, db, &seal, &is_other, error))
        return false;
    db->was_restored |= is_other;
    if (is_other)
        return psdir_remove(&cpoms->psdir, layout_file_name("BFRE", db->number).text, error);
    return map_put(&screening->seal_sizes, db->number, saved->size) || error_memory(error);
}

static bool copy_back(void *context, const SavedBytes *saved, tsp_Error *error) {
    Cpoms *cpoms = context;
    dbfile_invalidate(cpoms, saved->db, saved->kind, saved->address, saved->size);
    return dbfile_open(cpoms, saved->db, true, error) &&
           file_write(&saved->db->files[saved->kind], saved->bytes, saved->size, saved->address,
                      error);
}

static bool free_new_partitions(Cpoms *cpoms, const BeforeLook *look, tsp_Error *error) {
    Integers pairs = {0};
    Partitions partitions;
    bool ok = beforelook_read_partitions(look, &pairs, error);
    if (ok && pairs.count > 0 && (ok = partitions_begin(&partitions, &cpoms->psdir, error))) {
        for (size_t i = 0; ok && i + 1 < pairs.count; i += 2) {
            bool guards;
            ok = beforelook_guards(look, cpoms, pairs.items[i + 1], &guards, error);
            if (guards)
                partitions_release(&partitions, pairs.items[i], pairs.items[i + 1]);
        }
        ok = ok && partitions_save(&partitions, error);
        partitions_end(&partitions);
    }
    array_free(&pairs);
    return ok;
}

static bool link_free_entry(FileWriter *writer, uint32_t entry, uint32_t next, tsp_Error *error) {
    uint8_t bytes[INDEX_ENTRY_BYTES];
    bytes_put32(bytes, -next);
    return writer_put(writer, bytes, sizeof bytes, (uint64_t)entry * sizeof bytes, error);
}

/* An entry was free if it still is, or if it points past the data file's old end (9.1.3). A power
 * cut can keep any of the commit's writes, so the scan cannot stop at the first that still is. */
static bool restore_free_list(Cpoms *cpoms, Database *db, const RootObject *root,
                              tsp_Error *error) {
    FileWriter writer = {.file = &db->files[INDX]};
    const uint32_t end = root->index_size / INDEX_ENTRY_BYTES;
    uint32_t last = root->free_list;
    bool ok = true;
    for (uint32_t entry = last + 1; ok && last != 0 && entry < end; entry++) {
        int32_t value;
        ok = addressing_read_index(cpoms, db, entry, &value, error);
        if (ok && (value <= 0 || (uint32_t)value >= root->data_size)) {
            ok = link_free_entry(&writer, last, entry, error);
            last = entry;
        }
    }
    ok = ok && (last == 0 || link_free_entry(&writer, last, 0, error)) &&
         writer_flush(&writer, error);
    writer_free(&writer);
    return ok;
}

static bool restore_files(Cpoms *cpoms, uint32_t number, uint64_t seal_bytes, tsp_Error *error) {
    Database *db = cpoms_database(cpoms, number, error);
    RootObject root;
    if (!db)
        return false;
    const bool ok = dbfile_open(cpoms, db, true, error) &&
                    addressing_read_root(cpoms, db, &root, error) &&
                    restore_free_list(cpoms, db, &root, error) &&
                    file_truncate(&db->files[DATA], root.data_size + seal_bytes, error) &&
                    file_truncate(&db->files[INDX], root.index_size, error) &&
                    file_sync(&db->files[DATA], error) && file_sync(&db->files[INDX], error) &&
                    dbfile_end_writing(cpoms, db, error);
    db->is_prepared &= !ok;
    dbfile_forget(cpoms, db);
    return ok;
}

static bool restore_databases(Cpoms *cpoms, const BeforeLook *look, tsp_Error *error) {
    Screening screening = {.cpoms = cpoms};
    bool ok = beforelook_visit(look, cpoms, screen, &screening, error) &&
              beforelook_visit(look, cpoms, copy_back, cpoms, error);
    for (size_t i = 0; ok && i < look->databases.count; i++) {
        const uint32_t number = look->databases.items[i];
        bool guards;
        ok = beforelook_guards(look, cpoms, number, &guards, error) &&
             (!guards ||
              restore_files(cpoms, number, map_get(&screening.seal_sizes, number), error));
    }
    map_free(&screening.seal_sizes);
    return ok;
}

static bool undo(Cpoms *cpoms, const BeforeLook *look, tsp_Error *error) {
    return (look->status < STATUS_COPYING || restore_databases(cpoms, look, error)) &&
           (look->status < STATUS_ALLOCATING || free_new_partitions(cpoms, look, error));
}

/* Its maker died before it had given the file its rights, and so before writing anything. */
static bool is_stillborn(const Cpoms *cpoms, const BeforeLook *look, const tsp_Error *error) {
    return error->code == tsp_Failure_DENIED &&
           !file_may_exceed(cpoms->psdir.directory.fd, look->name.text, 0);
}

bool recovery_restore(Cpoms *cpoms, uint32_t database, tsp_Error *error) {
    bool exists;
    if (!psdir_probe(&cpoms->psdir, layout_file_name("BFRE", database).text, &exists, error))
        return false;
    if (!exists)
        return true;
    BeforeLook look;
    bool ok = beforelook_open(&look, cpoms, database, error);
    if (ok && cpoms->psdir.writable)
        ok = undo(cpoms, &look, error) && beforelook_destroy(&look, cpoms, error);
    else if (ok && look.status == STATUS_COPYING)
        ok = error_set(error, tsp_Failure_READ_ONLY, "open it once as a user who may write to it");
    else if (!ok && is_stillborn(cpoms, &look, error))
        ok = !cpoms->psdir.writable || psdir_remove(&cpoms->psdir, look.name.text, error);
    beforelook_close(&look);
    if (!ok && error->code == tsp_Failure_COMMIT_UNKNOWN)
        error->code = tsp_Failure_IO; /* with or without the file, the commit is undone */
    return ok || error_prefix(error, "database needs restoring");
}
