#include "backends/cpoms/addressing.h"

#include "backends/cpoms/dbfile.h"

#include <inttypes.h>

static bool damaged(const Database *db, Pid pid, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT,
                     "the object with pid %#" PRIx32 " in %s, or its entry in %s, is damaged", pid,
                     db->names[DATA].text, db->names[INDX].text);
}

static bool bad_free_list(const Database *db, uint32_t entry, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "entry %" PRIu32 " of %s is damaged", entry,
                     db->names[INDX].text);
}

Database *addressing_database(const Cpoms *cpoms, Pid pid) {
    const PtodiEntry *mapping = ptodi_find(&cpoms->ptodi, pid);
    return mapping ? cpoms->by_number.items[mapping->database] : NULL;
}

bool addressing_read_index(Cpoms *cpoms, Database *db, uint32_t entry, int32_t *value,
                           tsp_Error *error) {
    uint8_t bytes[INDEX_ENTRY_BYTES];
    if (db->whole_index)
        memcpy(bytes, db->whole_index + (size_t)entry * sizeof bytes, sizeof bytes);
    else if (!dbfile_read(cpoms, db, INDX, (uint64_t)entry * sizeof bytes, bytes, sizeof bytes,
                          error))
        return false;
    *value = (int32_t)bytes_get32(bytes);
    return true;
}

bool addressing_next_free(Cpoms *cpoms, Database *db, uint32_t entry, uint32_t *next,
                          tsp_Error *error) {
    int32_t value;
    if (!addressing_read_index(cpoms, db, entry, &value, error))
        return false;
    *next = -(uint32_t)value;
    return value == 0 || (value < 0 && *next > entry && *next < database_entries(db)) ||
           bad_free_list(db, entry, error);
}

/* The index has no checksum, but an entry that only seems free is not on the free list. */
static bool confirm_free(Cpoms *cpoms, Database *db, uint32_t entry, tsp_Error *error) {
    Bitset *known = &db->free_entries;
    for (uint32_t next = known->blocks.count == 0 ? db->root.free_list : 0; next != 0;) {
        if (!(bitset_add(known, next) || error_memory(error)) ||
            !addressing_next_free(cpoms, db, next, &next, error)) {
            bitset_free(known);
            return false;
        }
    }
    return bitset_has(known, entry) || bad_free_list(db, entry, error);
}

static bool read_vector_bytes(Cpoms *cpoms, const Location *location, Buffer *bytes,
                              tsp_Error *error) {
    return (buffer_reset(bytes, location->size) || error_memory(error)) &&
           dbfile_read(cpoms, location->db, DATA, location->address, bytes->items, location->size,
                       error) &&
           (vector_verify(location->pid, bytes->items) ||
            damaged(location->db, location->pid, error));
}

static bool read_header(Cpoms *cpoms, Location *location, tsp_Error *error) {
    Database *db = location->db;
    uint8_t bytes[LONGEST_CLIENT_HEADER];
    int32_t address;
    location->what = FOUND_NOTHING;
    if (location->entry == 0 || location->entry >= database_entries(db))
        return true;
    if (!addressing_read_index(cpoms, db, location->entry, &address, error))
        return false;
    if (address <= 0)
        return true;
    location->address = (uint32_t)address;
    if (location->address + VECTOR_HEADER_BYTES > db->root.data_size)
        return damaged(db, location->pid, error);
    const uint32_t room = db->root.data_size - location->address;
    const size_t available = min64(room, sizeof bytes);
    if (!dbfile_read(cpoms, db, DATA, location->address, bytes, available, error))
        return false;
    if (client_decode(&location->client, location->pid, bytes, available)) {
        location->what = FOUND_CLIENT;
        location->size = client_size(&location->client.header);
    } else if (vector_count(bytes) > 0) {
        location->what = FOUND_VECTOR;
        location->size = vector_size(vector_count(bytes));
    }
    if (location->what == FOUND_NOTHING || location->size > room)
        return damaged(db, location->pid, error);
    if (location->what == FOUND_CLIENT)
        return true;
    Buffer vector = {0};
    const bool verified = read_vector_bytes(cpoms, location, &vector, error);
    array_free(&vector);
    return verified;
}

bool addressing_at_entry(Cpoms *cpoms, Database *db, uint32_t entry, Location *location,
                         tsp_Error *error) {
    *location = (Location){.db = db, .pid = database_pid(db, entry), .entry = entry};
    return read_header(cpoms, location, error);
}

bool addressing_locate(Cpoms *cpoms, Pid pid, Location *location, tsp_Error *error) {
    const PtodiEntry *mapping = ptodi_find(&cpoms->ptodi, pid);
    *location = (Location){.pid = pid};
    if (!mapping)
        return true;
    Database *db = location->db = cpoms->by_number.items[mapping->database];
    location->entry = mapping->offset + pid_object(pid);
    return read_header(cpoms, location, error) &&
           (location->what != FOUND_NOTHING || location->entry == 0 ||
            location->entry >= database_entries(db) ||
            confirm_free(cpoms, db, location->entry, error));
}

bool addressing_read_slots(Cpoms *cpoms, const Location *location, void *slots, tsp_Error *error) {
    const tsp_Header *header = &location->client.header;
    return dbfile_read(cpoms, location->db, DATA,
                       (uint64_t)location->address + client_header_size(header), slots,
                       tsp_slotBytes(header), error) &&
           (client_slots_checksum(location->pid, slots, tsp_slotBytes(header)) ==
                location->client.slots_checksum ||
            damaged(location->db, location->pid, error));
}

bool addressing_visit_pointers(Cpoms *cpoms, const Location *location, Buffer *slots,
                               PidVisitor *visit, void *context, tsp_Error *error) {
    const tsp_Header *header = &location->client.header;
    bool ok = !visit || !tagged_is_oid(header->meta) ||
              visit(context, pid_from_slot(header->meta), error);
    if (!ok || !format_is_tagged(header->format))
        return ok;
    ok = (buffer_reset(slots, tsp_slotBytes(header)) || error_memory(error)) &&
         addressing_read_slots(cpoms, location, slots->items, error);
    for (size_t at = 0; ok && visit && at < slots->count; at += sizeof(tsp_Word)) {
        const uint64_t slot = bytes_get64(slots->items + at);
        ok = !tagged_is_oid(slot) || visit(context, pid_from_slot(slot), error);
    }
    return ok;
}

bool addressing_read_root(Cpoms *cpoms, Database *db, RootObject *root, tsp_Error *error) {
    uint8_t bytes[ROOT_OBJECT_BYTES];
    uint64_t data_size, index_size;
    if (!dbfile_open(cpoms, db, false, error))
        return false;
    if (!dbfile_read(cpoms, db, DATA, 0, bytes, sizeof bytes, error) ||
        !file_size(&db->files[DATA], &data_size, error) ||
        !file_size(&db->files[INDX], &index_size, error))
        return error_prefix(error, "cannot read data file");
    if (!root_decode(root, db->number, bytes))
        return error_set(error, tsp_Failure_CORRUPT, "the root object of %s is damaged",
                         db->names[DATA].text);
    return (data_size >= root->data_size && index_size >= root->index_size) || cpoms->salvage ||
           error_set(error, tsp_Failure_CORRUPT, "%s has been cut short",
                     db->names[data_size < root->data_size ? DATA : INDX].text);
}

bool addressing_read_vector(Cpoms *cpoms, Database *db, Pid pid, uint32_t entry, Integers *elements,
                            tsp_Error *error) {
    Location location = {.db = db, .pid = pid, .entry = entry};
    Buffer bytes = {0};
    bool ok = read_header(cpoms, &location, error) &&
              (location.what == FOUND_VECTOR || damaged(db, pid, error)) &&
              read_vector_bytes(cpoms, &location, &bytes, error);
    elements->count = 0;
    for (size_t at = VECTOR_HEADER_BYTES; ok && at < bytes.count; at += 4)
        ok = integers_add(elements, bytes_get32(bytes.items + at), error);
    array_free(&bytes);
    return ok;
}
