/* Option (d) of section 8.1: every changed object, and the new objects that those reach.
 *
 * Invariants:
 * 1. No byte of a data or index file is overwritten until the before-look that holds it is durable
 *    at status 3, under the name of every participating database.
 * 2. A partition is in the durable before-look before it is in the partitions file.
 * 3. All databases are durable before the before-look is truncated: that is the commit point.
 * 4. A commit continues the commit that the handle read, in files that still have their names. That
 *    is confirmed before the first write, and again before the commit point.
 * 5. The directory still lists those databases at the commit point.
 */
#include "backends/cpoms/commit.h"

#include "backends/cpoms/addressing.h"
#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/import.h"
#include "backends/cpoms/listing.h"
#include "backends/cpoms/overflow.h"
#include "backends/cpoms/plan.h"
#include "backends/cpoms/recovery.h"
#include "backends/cpoms/sealing.h"
#include "support/invariant.h"

#include <inttypes.h>

enum { SMALLEST_PATCHED_OBJECT = 1024 };

static bool enrol(Cpoms *cpoms, Database *db, tsp_Error *error) {
    Commit *commit = cpoms->commit;
    Participant *participant =
        array_reserve(&commit->participants, 1) ? calloc(1, sizeof *participant) : NULL;
    if (!participant || !array_reserve(&participant->linked_before, db->linked.count)) {
        free(participant);
        return error_memory(error);
    }
    participant->db = db;
    participant->root_copy = db->root;
    participant->seal_copy = db->seal;
    participant->parts_before = db->parts.count;
    for (size_t i = 0; i < db->linked.count; i++)
        participant->linked_before.items[participant->linked_before.count++] = db->linked.items[i];
    commit->participants.items[commit->participants.count++] = db->participant = participant;
    return true;
}

/* An object with no pid yet goes to the database of its parent. */
static Database *database_for(const Cpoms *cpoms, const tsp_Change *change) {
    const tsp_OID anchor = change->isNew ? change->owner : change->header.oid;
    if (anchor == tsp_NIL)
        return cpoms->home;
    if (pidlam_cell_database(anchor) >= 0)
        return cpoms->by_number.items[pidlam_cell_database(anchor)];
    return addressing_database(cpoms, pidlam_pid(&cpoms->pidlam, anchor));
}

static bool assign(Cpoms *cpoms, const tsp_Change *change, tsp_Error *error) {
    Database *db = database_for(cpoms, change);
    const bool has_pid = !change->isNew && pidlam_pid(&cpoms->pidlam, change->header.oid) != 0;
    if (db->lock != LOCK_EXCLUSIVE)
        return error_set(
            error, tsp_Failure_READ_ONLY,
            "attempt to modify read only database: open \"%s\" for writing, or roll back",
            *db->name ? db->name : db->names[DATA].text);
    if (change->isNew && !(db = overflow_place(cpoms, db, client_size(&change->header), error)))
        return false;
    return (db->participant || enrol(cpoms, db, error)) &&
           plan_add(db->participant,
                    (Placement){.change = change, .kind = has_pid ? PLACE_IN_PLACE : PLACE_NEW},
                    error);
}

static bool confirm_files(Cpoms *cpoms, tsp_Error *error) {
    const Commit *commit = cpoms->commit;
    for (size_t i = 0; i < commit->participants.count; i++)
        if (!dbfile_confirm(cpoms, commit->participants.items[i]->db, error))
            return false;
    return true;
}

/* Step a. Only databases with changes take part, and a read-only one is refused before any file is
 * made. */
static bool find_databases(Cpoms *cpoms, const tsp_Batch *batch, tsp_Error *error) {
    Commit *commit = cpoms->commit;
    tsp_Tagged stored_root;
    commit->root = batch->root;
    commit->cell = (tsp_Change){.header = {.oid = pidlam_cell(cpoms->home->number), .nSlots = 1},
                                .slots = &commit->root};
    if (!import_root(cpoms, cpoms->home, &stored_root, error) ||
        ((stored_root != batch->root || batch->nChanges == 0) &&
         !assign(cpoms, &commit->cell, error)))
        return false;
    for (size_t i = 0; i < batch->nChanges; i++)
        if (!assign(cpoms, &batch->changes[i], error))
            return false;
    if (!confirm_files(cpoms, error))
        return false;
    for (size_t i = 0; i < commit->participants.count; i++)
        if (!dbfile_confirm_sole_names(cpoms, commit->participants.items[i]->db, error) ||
            !beforelook_add_database(&commit->look, cpoms, commit->participants.items[i]->db,
                                     error))
            return false;
    return beforelook_advance(&commit->look, cpoms, error);
}

static bool can_patch(const tsp_Header *old, const tsp_Header *new) {
    return client_size(new) >= SMALLEST_PATCHED_OBJECT &&
           old->nSlots == new->nSlots &&client_header_size(old) == client_header_size(new) &&
           format_is_tagged(old->format) == format_is_tagged(new->format);
}

static bool save_old_version(Cpoms *cpoms, Placement *placement, tsp_Error *error) {
    BeforeLook *look = &cpoms->commit->look;
    const tsp_Change *change = placement->change;
    const uint32_t header_size = client_header_size(&change->header);
    Location old;
    if (!addressing_locate(cpoms, pidlam_pid(&cpoms->pidlam, change->header.oid), &old, error))
        return false;
    if (old.what != FOUND_CLIENT)
        return error_set(error, tsp_Failure_CORRUPT,
                         "the object with pid %#" PRIx32 " has vanished", old.pid);
    tally_subtract(&old.db->seal.tally, old.pid, &old.client);
    placement->entry = old.entry;
    placement->address = placement->old_address = old.address;
    placement->has_room = old.client.has_room;
    if (client_size(&change->header) >
        (old.client.has_room ? client_room(&old.client.header) : old.size)) {
        placement->kind = PLACE_MOVED;
        placement->has_room = true;
        return beforelook_save(look, cpoms, old.db, DATA, old.address, CLIENT_HEADER_BYTES,
                               error) &&
               beforelook_save(look, cpoms, old.db, INDX, old.entry * INDEX_ENTRY_BYTES,
                               INDEX_ENTRY_BYTES, error);
    }
    if (!can_patch(&old.client.header, &change->header))
        return beforelook_save(look, cpoms, old.db, DATA, old.address, client_size(&change->header),
                               error);
    placement->kind = PLACE_PATCH;
    return beforelook_save(look, cpoms, old.db, DATA, old.address, header_size, error) &&
           beforelook_save(look, cpoms, old.db, DATA,
                           old.address + header_size + change->changedFrom,
                           change->changedTo - change->changedFrom, error);
}

static bool save_root_and_seal(Cpoms *cpoms, Database *db, tsp_Error *error) {
    BeforeLook *look = &cpoms->commit->look;
    uint8_t root[ROOT_OBJECT_BYTES], seal[LONGEST_SEAL];
    root_encode(&db->root, db->number, root);
    return sealing_confirm(cpoms, db, seal, error) &&
           beforelook_add_bytes(look, &(SavedBytes){db, DATA, 0, sizeof root, root}, error) &&
           (db->seal.state != SEAL_WHOLE ||
            beforelook_add_bytes(
                look, &(SavedBytes){db, DATA, db->root.data_size, seal_size(&db->seal), seal},
                error));
}

/* Step b: copies the root objects, the seals and the changed objects to the before-look. */
static bool check_imported_objects(Cpoms *cpoms, tsp_Error *error) {
    Commit *commit = cpoms->commit;
    for (size_t i = 0; i < commit->participants.count; i++) {
        const Participant *participant = commit->participants.items[i];
        if (!save_root_and_seal(cpoms, participant->db, error))
            return false;
        for (size_t j = 0; j < participant->placements.count; j++)
            if (participant->placements.items[j].kind != PLACE_NEW &&
                !save_old_version(cpoms, &participant->placements.items[j], error))
                return false;
    }
    return beforelook_advance(&commit->look, cpoms, error);
}

bool commit_prepare(Cpoms *cpoms, const tsp_Batch *batch, tsp_Error *error) {
    if (!psdir_confirm_names(&cpoms->psdir, error) || !commit_restore(cpoms, error))
        return error_prefix(error, "commit");
    cpoms->commit = calloc(1, sizeof *cpoms->commit);
    if (!cpoms->commit)
        return error_memory(error);
    cpoms->commit->look = BEFORELOOK_NONE;
    if (find_databases(cpoms, batch, error) && check_imported_objects(cpoms, error) &&
        allocate_pids(cpoms, error) && beforelook_advance(&cpoms->commit->look, cpoms, error) &&
        export_objects(cpoms, error)) {
        RUN_CHECK(plan_check(cpoms, batch));
        return true;
    }
    commit_abort(cpoms);
    return error_prefix(error, "commit");
}

static void end_commit(Cpoms *cpoms) {
    Commit *commit = cpoms->commit;
    for (size_t i = 0; i < commit->participants.count; i++) {
        Participant *participant = commit->participants.items[i];
        participant->db->participant = NULL;
        array_free(&participant->linked_before);
        array_free(&participant->placements);
        free(participant);
    }
    for (size_t i = 0; i < cpoms->open.count; i++)
        cpoms->open.items[i]->promised_bytes = 0;
    array_free(&commit->participants);
    beforelook_close(&commit->look);
    free(commit);
    cpoms->commit = NULL;
    RUN_CHECK(cpoms_check(cpoms));
}

bool commit_finish(Cpoms *cpoms, tsp_Error *error) {
    const bool committed = psdir_confirm_names(&cpoms->psdir, error) &&
                           confirm_files(cpoms, error) && listing_confirm(cpoms, error) &&
                           beforelook_destroy(&cpoms->commit->look, cpoms, error);
    if (!committed && error->code != tsp_Failure_COMMIT_UNKNOWN) {
        commit_abort(cpoms);
        return error_prefix(error, "commit");
    }
    /* Step e: the change markers are the core's, and it resets them when this returns. */
    for (size_t i = 0; i < cpoms->commit->participants.count; i++)
        cpoms->commit->participants.items[i]->db->is_prepared = false;
    pidlam_make_permanent(&cpoms->pidlam);
    end_commit(cpoms);
    return committed;
}

static void restore_entry(Cpoms *cpoms, Participant *participant) {
    Database *db = participant->db;
    const Integers changed = db->linked;
    db->root = participant->root_copy;
    db->seal = participant->seal_copy;
    db->parts.count = participant->parts_before;
    db->linked = participant->linked_before;
    participant->linked_before = changed;
    ptodi_remove(&cpoms->ptodi, db->number, (uint32_t)db->parts.count * PARTITION_OBJECTS);
}

void commit_abort(Cpoms *cpoms) {
    tsp_Error ignored;
    pidlam_remove_temporary(&cpoms->pidlam);
    for (size_t i = 0; i < cpoms->commit->participants.count; i++)
        restore_entry(cpoms, cpoms->commit->participants.items[i]);
    cpoms->needs_restoring = cpoms->commit->look.databases.count > 0;
    end_commit(cpoms);
    commit_restore(cpoms, &ignored);
}

bool commit_restore(Cpoms *cpoms, tsp_Error *error) {
    for (size_t i = 0; cpoms->needs_restoring && i < cpoms->open.count; i++) {
        const Database *db = cpoms->open.items[i];
        if (db->lock == LOCK_EXCLUSIVE && !recovery_restore(cpoms, db->number, error))
            return false;
        if (db->is_prepared)
            return error_set(error, tsp_Failure_COMMIT_UNKNOWN,
                             "%s has been deleted, so the prepared commit cannot be undone; open "
                             "the store again, and check it",
                             layout_file_name("BFRE", db->number).text);
    }
    cpoms->needs_restoring = false;
    return true;
}
