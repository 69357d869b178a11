/* Allocating pids to new objects (8.2.3). Only the partitions file changes on disk; the index
 * entries are written with the objects, once the before-look is complete. */
#include "backends/cpoms/addressing.h"
#include "backends/cpoms/plan.h"
#include "support/invariant.h"

bool plan_add(Participant *participant, Placement placement, tsp_Error *error) {
    if (!array_push(&participant->placements, placement))
        return error_memory(error);
    return true;
}

static bool take_partition(Cpoms *cpoms, Database *db, tsp_Error *error) {
    Commit *commit = cpoms->commit;
    if (!commit->holds_partitions && !partitions_begin(&commit->partitions, &cpoms->psdir, error))
        return false;
    commit->holds_partitions = true;
    const uint32_t partition = partitions_allocate(&commit->partitions, db->number, error);
    return partition != 0 &&
           ptodi_add(&cpoms->ptodi, (PtodiEntry){partition, db->number, database_entries(db)},
                     error) &&
           integers_add(&db->parts, pid_make(partition, 0), error) &&
           beforelook_add_partition(&commit->look, partition, db->number, error);
}

static bool take_address(Database *db, uint32_t size, uint32_t *address, tsp_Error *error) {
    if ((uint64_t)db->root.data_size + size > INT32_MAX)
        return error_set(
            error, tsp_Failure_STORE_FULL,
            "%s has no room below 2 GiB for objects that have grown; collect the store, or copy it",
            db->names[DATA].text);
    *address = db->root.data_size;
    db->root.data_size += size;
    return true;
}

static uint32_t extend_index(Database *db) {
    db->root.index_size += INDEX_ENTRY_BYTES;
    return database_entries(db) - 1;
}

static bool place_vector(Participant *participant, PlaceKind kind, uint32_t entry, size_t count,
                         tsp_Error *error) {
    Placement vector = {.kind = kind, .entry = entry};
    return take_address(participant->db, vector_size(count), &vector.address, error) &&
           plan_add(participant, vector, error);
}

/* May add a placement. Object 1 of a new partition is the partitions vector that lists it. */
static bool take_entry(Cpoms *cpoms, Participant *participant, uint32_t *entry, tsp_Error *error) {
    Database *db = participant->db;
    if (db->root.free_list != 0) {
        *entry = db->root.free_list;
        return addressing_next_free(cpoms, db, *entry, &db->root.free_list, error);
    }
    const bool is_full = database_entries(db) == db->parts.count * PARTITION_OBJECTS;
    if (is_full && !take_partition(cpoms, db, error))
        return false;
    *entry = extend_index(db);
    if (!is_full)
        return true;
    db->root.parts_offset = *entry;
    db->root.parts = database_pid(db, extend_index(db));
    return place_vector(participant, PLACE_PARTS, *entry + 1, db->parts.count, error);
}

static bool place(Cpoms *cpoms, Participant *participant, size_t index, tsp_Error *error) {
    Database *db = participant->db;
    Placement placement = participant->placements.items[index];
    if (placement.kind != PLACE_NEW && placement.kind != PLACE_MOVED)
        return true;
    const tsp_Header *header = &placement.change->header;
    if (!take_address(db, placement.has_room ? client_room(header) : client_size(header),
                      &placement.address, error))
        return false;
    if (placement.kind == PLACE_NEW) {
        if (!take_entry(cpoms, participant, &placement.entry, error))
            return false;
        if (!pidlam_insert(&cpoms->pidlam, header->oid, database_pid(db, placement.entry)))
            return error_memory(error);
        if (header->oid == pidlam_cell(db->number))
            db->root.root = database_pid(db, placement.entry);
    }
    participant->placements.items[index] = placement;
    return true;
}

static bool note_link(const Cpoms *cpoms, Database *db, tsp_Tagged word) {
    const Database *target =
        tagged_is_oid(word) ? addressing_database(cpoms, pidlam_pid(&cpoms->pidlam, word)) : NULL;
    if (!target || target == db)
        return true;
    Integers *linked = &db->linked;
    size_t rank = 0;
    for (size_t end = linked->count; rank < end;) {
        const size_t middle = rank + (end - rank) / 2;
        if (linked->items[middle] < target->number)
            rank = middle + 1;
        else
            end = middle;
    }
    if (rank < linked->count && linked->items[rank] == target->number)
        return true;
    if (!array_reserve(linked, 1))
        return false;
    memmove(linked->items + rank + 1, linked->items + rank,
            (linked->count++ - rank) * sizeof *linked->items);
    linked->items[rank] = target->number;
    return true;
}

static bool record_links(Cpoms *cpoms, Participant *participant, tsp_Error *error) {
    Database *db = participant->db;
    uint32_t entry;
    for (size_t i = 0; i < participant->placements.count; i++) {
        const tsp_Change *change = participant->placements.items[i].change;
        bool ok = !change || note_link(cpoms, db, change->header.meta);
        if (change && format_is_tagged(change->header.format))
            for (uint32_t slot = 0; ok && slot < change->header.nSlots; slot++)
                ok = note_link(cpoms, db, ((const tsp_Word *)change->slots)[slot]);
        if (!ok)
            return error_memory(error);
    }
    if (db->linked.count == participant->linked_before.count)
        return true;
    if (!take_entry(cpoms, participant, &entry, error))
        return false;
    db->root.linked = database_pid(db, entry);
    return place_vector(participant, PLACE_LINKED, entry, db->linked.count, error);
}

bool allocate_pids(Cpoms *cpoms, tsp_Error *error) {
    Commit *commit = cpoms->commit;
    bool ok = true;
    for (size_t i = 0; ok && i < commit->participants.count; i++) {
        Participant *participant = commit->participants.items[i];
        for (size_t j = 0; ok && j < participant->placements.count; j++)
            ok = place(cpoms, participant, j, error);
    }
    for (size_t i = 0; ok && cpoms->open.count > 1 && i < commit->participants.count; i++)
        ok = record_links(cpoms, commit->participants.items[i], error);
    if (commit->holds_partitions) {
        ok = ok && beforelook_sync(&commit->look, error) &&
             partitions_save(&commit->partitions, error);
        partitions_end(&commit->partitions);
    }
    return ok || error_prefix(error, "error while allocating new pids");
}

static void participant_check(const Cpoms *cpoms, const Participant *participant, size_t *changes) {
    const Database *db = participant->db;
    const uint32_t old_end = participant->root_copy.data_size;
    uint32_t next = old_end;
    INVARIANT(db->participant == participant);
    for (size_t i = 0; i < participant->placements.count; i++) {
        const Placement *placement = &participant->placements.items[i];
        const tsp_Change *change = placement->change;
        const bool is_vector = placement->kind == PLACE_PARTS || placement->kind == PLACE_LINKED;
        const bool stays = placement->kind == PLACE_IN_PLACE || placement->kind == PLACE_PATCH;
        INVARIANT(is_vector == !change);
        INVARIANT(placement->entry > 0 && placement->entry < database_entries(db));
        INVARIANT(stays == (placement->address < old_end));
        if (!change)
            continue;
        *changes += change != &cpoms->commit->cell;
        INVARIANT(pidlam_pid(&cpoms->pidlam, change->header.oid) ==
                  database_pid(db, placement->entry));
        INVARIANT(stays || placement->address >= next);
        next = stays ? next : placement->address + client_size(&change->header);
    }
    INVARIANT(next <= db->root.data_size);
}

void plan_check(const Cpoms *cpoms, const tsp_Batch *batch) {
    const Commit *commit = cpoms->commit;
    size_t changes = 0;
    for (size_t i = 0; i < commit->participants.count; i++)
        participant_check(cpoms, commit->participants.items[i], &changes);
    INVARIANT(changes == batch->nChanges);
    INVARIANT(commit->look.databases.count == commit->participants.count);
    cpoms_check(cpoms);
}
