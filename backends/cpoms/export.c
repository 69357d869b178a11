/* Copying objects to the persistent store (8.2.4), with their lons translated to pids on the way.
 */
#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/plan.h"
#include "backends/cpoms/sealing.h"

typedef struct {
    Cpoms *cpoms;
    Database *db;
    FileWriter writers[2];
    Buffer scratch;
    bool wrote_index;
} Export;

static bool put(Export *export, FileKind kind, const void *bytes, size_t size, uint64_t offset,
                tsp_Error *error) {
    dbfile_invalidate(export->cpoms, export->db, kind, offset, size);
    return size == 0 || writer_put(&export->writers[kind], bytes, size, offset, error);
}

static uint64_t translate(const Cpoms *cpoms, tsp_Tagged word) {
    return tagged_is_oid(word) ? pid_to_slot(pidlam_pid(&cpoms->pidlam, word)) : word;
}

/* The slots in stored form, or NULL. */
static const uint8_t *stored_slots(Export *export, const tsp_Change *change) {
    const tsp_Header *header = &change->header;
    if (format_is_bytes(header->format))
        return change->slots;
    uint8_t *bytes = buffer_reset(&export->scratch, tsp_slotBytes(header));
    for (uint32_t i = 0; bytes && i < header->nSlots; i++) {
        const tsp_Word word = ((const tsp_Word *)change->slots)[i];
        bytes_put64(bytes + i * sizeof word,
                    format_is_tagged(header->format) ? translate(export->cpoms, word) : word);
    }
    return bytes;
}

static bool put_client(Export *export, const Placement *placement, tsp_Error *error) {
    static const uint8_t zeros[BUFFER_BYTES];
    const tsp_Change *change = placement->change;
    const Pid pid = database_pid(export->db, placement->entry);
    const uint8_t *slots = stored_slots(export, change);
    if (!slots)
        return error_memory(error);
    const uint64_t size = tsp_slotBytes(&change->header);
    const uint64_t start = placement->address + client_header_size(&change->header);
    ClientHeader client = {change->header, client_slots_checksum(pid, slots, size),
                           placement->has_room, .is_marked = true};
    uint8_t header[LONGEST_CLIENT_HEADER];
    client.header.meta = translate(export->cpoms, client.header.meta);
    client_encode(&client, pid, header);
    tally_add(&export->db->seal.tally, pid, &client);
    /* Wiping a moved object's old header keeps a damaged index from ever finding it. */
    if ((placement->kind == PLACE_MOVED &&
         !put(export, DATA, zeros, CLIENT_HEADER_BYTES, placement->old_address, error)) ||
        !put(export, DATA, header, start - placement->address, placement->address, error))
        return false;
    if (placement->kind == PLACE_PATCH)
        return put(export, DATA, slots + change->changedFrom,
                   change->changedTo - change->changedFrom, start + change->changedFrom, error);
    const uint64_t end =
        placement->address + (placement->kind == PLACE_MOVED ? client_room(&change->header)
                                                             : client_size(&change->header));
    bool ok = put(export, DATA, slots, size, start, error);
    for (uint64_t at = start + size; ok && at < end; at += sizeof zeros)
        ok = put(export, DATA, zeros, min64(end - at, sizeof zeros), at, error);
    return ok;
}

static bool put_vector(Export *export, const Placement *placement, tsp_Error *error) {
    const Database *db = export->db;
    const bool is_parts = placement->kind == PLACE_PARTS;
    const size_t count = is_parts ? placement->entry / PARTITION_OBJECTS + 1 : db->linked.count;
    uint8_t *bytes = buffer_reset(&export->scratch, vector_size(count));
    if (!bytes)
        return error_memory(error);
    vector_encode(database_pid(db, placement->entry),
                  is_parts ? PARTS_LOWER_BOUND : LINKED_LOWER_BOUND,
                  is_parts ? db->parts.items : db->linked.items, count, bytes);
    return put(export, DATA, bytes, vector_size(count), placement->address, error);
}

static bool put_placement(Export *export, const Placement *placement, tsp_Error *error) {
    uint8_t address[INDEX_ENTRY_BYTES];
    if (!(placement->change ? put_client(export, placement, error)
                            : put_vector(export, placement, error)))
        return false;
    if (placement->kind == PLACE_IN_PLACE || placement->kind == PLACE_PATCH)
        return true;
    export->wrote_index = true;
    bytes_put32(address, placement->address);
    return put(export, INDX, address, sizeof address, (uint64_t)placement->entry * sizeof address,
               error);
}

/* What lies past the new seal is the end of a longer one. */
static bool put_seal(Export *export, tsp_Error *error) {
    Database *db = export->db;
    uint8_t bytes[LONGEST_SEAL];
    if (db->seal.state != SEAL_WHOLE)
        return true;
    db->seal.file = db->birthmark;
    sealing_sight_others(export->cpoms, db, &db->seal);
    seal_encode(&db->seal, &db->root, db->number, bytes);
    const uint64_t end = (uint64_t)db->root.data_size + seal_size(&db->seal);
    return put(export, DATA, bytes, seal_size(&db->seal), db->root.data_size, error) &&
           (db->stamps[DATA].size <= end || file_truncate(&db->files[DATA], end, error));
}

static bool export_database(Cpoms *cpoms, const Participant *participant, tsp_Error *error) {
    Database *db = participant->db;
    Export export = {
        cpoms, db, {{.file = &db->files[DATA]}, {.file = &db->files[INDX]}}, {0}, false};
    uint8_t root[ROOT_OBJECT_BYTES];
    root_encode(&db->root, db->number, root);
    bool ok = db->is_prepared = dbfile_open(cpoms, db, true, error);
    for (size_t i = 0; ok && i < participant->placements.count; i++)
        ok = put_placement(&export, &participant->placements.items[i], error);
    if (export.wrote_index)
        bitset_free(&db->free_entries);
    /* The root object changes only when the index does. */
    ok = ok && put_seal(&export, error) &&
         (!export.wrote_index || put(&export, DATA, root, sizeof root, 0, error)) &&
         writer_flush(&export.writers[DATA], error) && writer_flush(&export.writers[INDX], error) &&
         dbfile_end_writing(cpoms, db, error) &&
         (!cpoms->syncs_commits || (file_sync(&db->files[DATA], error) &&
                                    (!export.wrote_index || file_sync(&db->files[INDX], error))));
    writer_free(&export.writers[DATA]);
    writer_free(&export.writers[INDX]);
    array_free(&export.scratch);
    return ok;
}

bool export_objects(Cpoms *cpoms, tsp_Error *error) {
    const Commit *commit = cpoms->commit;
    /* A database whose damage kept it from being audited stays without a seal. */
    for (size_t i = 0; i < commit->participants.count; i++) {
        Database *db = commit->participants.items[i]->db;
        if ((db->seal.state == SEAL_WHOLE || db->is_audited) &&
            !sealing_advance(&db->seal, STEP_OF_COMMIT, error))
            return false;
    }
    for (size_t i = 0; i < commit->participants.count; i++)
        if (!export_database(cpoms, commit->participants.items[i], error))
            return error_prefix(error, "write failed to a database");
    return true;
}
