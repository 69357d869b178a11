#include "backends/cpoms/import.h"

#include "backends/cpoms/addressing.h"
#include "backends/cpoms/audit.h"
#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/partitions.h"

#include <inttypes.h>

enum { ENTRIES_BETWEEN_PROGRESS = 16384 };

/* An object's neighbours are in its group of index entries, and start near it in the data file. */
enum { GROUP_ENTRIES = 64, NEAR_BYTES = 5120, LAST_NEIGHBOUR_BYTES = 256 };

typedef struct {
    Database *db;
    uint32_t first_entry, entries;
    uint32_t start, size; /* of `bytes` in the data file */
    uint8_t index[GROUP_ENTRIES * INDEX_ENTRY_BYTES];
    uint8_t bytes[2 * NEAR_BYTES + LAST_NEIGHBOUR_BYTES];
} Group;

static tsp_Tagged translate(const Cpoms *cpoms, uint64_t slot) {
    return tagged_is_oid(slot) ? pidlam_oid(&cpoms->pidlam, pid_from_slot(slot)) : slot;
}

/* `stored` may be `slots`. */
static void translate_slots(const Cpoms *cpoms, const tsp_Header *header, const uint8_t *stored,
                            void *slots) {
    const bool is_tagged = format_is_tagged(header->format);
    const uint32_t words = format_is_bytes(header->format) ? 0 : header->nSlots;
    if (words == 0 && stored != slots)
        memcpy(slots, stored, header->nSlots);
    for (uint32_t i = 0; i < words; i++) {
        const uint64_t slot = bytes_get64(stored + i * sizeof slot);
        ((tsp_Word *)slots)[i] = is_tagged ? translate(cpoms, slot) : slot;
    }
}

static bool copy_slots(Cpoms *cpoms, const Location *location, void *slots, tsp_Error *error) {
    if (!addressing_read_slots(cpoms, location, slots, error))
        return false;
    translate_slots(cpoms, &location->client.header, slots, slots);
    return true;
}

static void *offer_header(const Cpoms *cpoms, tsp_Header *header, tsp_OID oid, tsp_Loader *loader) {
    header->oid = oid;
    header->meta = translate(cpoms, header->meta);
    return loader->offer(loader, header);
}

static bool offer(Cpoms *cpoms, const Location *location, tsp_OID oid, tsp_Loader *loader,
                  tsp_Error *error) {
    tsp_Header header = location->client.header;
    void *slots = offer_header(cpoms, &header, oid, loader);
    return !slots || copy_slots(cpoms, location, slots, error);
}

static int64_t address_in(const Group *group, uint32_t entry) {
    return (int32_t)bytes_get32(group->index +
                                (size_t)(entry - group->first_entry) * INDEX_ENTRY_BYTES);
}

/* Leaves the group without bytes if the entry has no object. */
static bool read_group(Cpoms *cpoms, Group *group, uint32_t entry, tsp_Error *error) {
    Database *db = group->db;
    group->first_entry = entry - entry % GROUP_ENTRIES;
    group->entries = (uint32_t)min64(GROUP_ENTRIES, database_entries(db) - group->first_entry);
    group->start = group->size = 0;
    if (!dbfile_read(cpoms, db, INDX, (uint64_t)group->first_entry * INDEX_ENTRY_BYTES,
                     group->index, (size_t)group->entries * INDEX_ENTRY_BYTES, error))
        return false;
    const int64_t wanted = address_in(group, entry);
    int64_t lowest = wanted, highest = wanted;
    if (wanted <= 0 || wanted >= db->root.data_size)
        return true;
    for (uint32_t i = 0; i < group->entries; i++) {
        const int64_t address = address_in(group, group->first_entry + i);
        if (address > 0 && address < lowest && wanted - address <= NEAR_BYTES)
            lowest = address;
        if (address > highest && address - wanted <= NEAR_BYTES)
            highest = address;
    }
    group->start = (uint32_t)lowest;
    group->size = (uint32_t)min64((uint64_t)highest + LAST_NEIGHBOUR_BYTES, db->root.data_size) -
                  group->start;
    return dbfile_read(cpoms, db, DATA, group->start, group->bytes, group->size, error);
}

/* Offers the entry's object, if the group's bytes hold all of it, undamaged. */
static bool offer_member(const Cpoms *cpoms, const Group *group, uint32_t entry,
                         tsp_Loader *loader) {
    const Pid pid = database_pid(group->db, entry);
    const uint64_t at = (uint64_t)(address_in(group, entry) - group->start);
    ClientHeader client;
    if (at >= group->size || pid == group->db->root.root ||
        !client_decode(&client, pid, group->bytes + at, group->size - at) ||
        client_size(&client.header) > group->size - at)
        return false;
    const uint8_t *stored = group->bytes + at + client_header_size(&client.header);
    if (client_slots_checksum(pid, stored, tsp_slotBytes(&client.header)) != client.slots_checksum)
        return false;
    void *slots = offer_header(cpoms, &client.header, pidlam_oid(&cpoms->pidlam, pid), loader);
    if (slots)
        translate_slots(cpoms, &client.header, stored, slots);
    return true;
}

/* Whatever is large, absent or damaged is left to be imported by itself, and judged then. */
static bool import_with_neighbours(Cpoms *cpoms, Pid pid, tsp_Loader *loader, bool *is_imported,
                                   tsp_Error *error) {
    const PtodiEntry *mapping = ptodi_find(&cpoms->ptodi, pid);
    Group group;
    if (!mapping)
        return true;
    const uint32_t wanted = mapping->offset + pid_object(pid);
    group.db = cpoms->by_number.items[mapping->database];
    if (wanted >= database_entries(group.db))
        return true;
    if (!read_group(cpoms, &group, wanted, error))
        return error->code == tsp_Failure_CORRUPT;
    *is_imported = offer_member(cpoms, &group, wanted, loader);
    for (uint32_t i = 0; *is_imported && loader->wantsNeighbours && i < group.entries; i++)
        if (group.first_entry + i != wanted)
            offer_member(cpoms, &group, group.first_entry + i, loader);
    return true;
}

/* A database whose root has never been set has no cell yet; its first commit makes one. */
static bool offer_cell(Cpoms *cpoms, uint32_t database, tsp_Loader *loader, tsp_Error *error) {
    if (!cpoms_offers_cell(cpoms, database))
        return true;
    tsp_Tagged *slot =
        loader->offer(loader, &(tsp_Header){.oid = pidlam_cell(database), .nSlots = 1});
    return !slot || import_root(cpoms, cpoms->by_number.items[database], slot, error);
}

bool import_object(Cpoms *cpoms, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    Location location;
    bool is_imported = false;
    if (pidlam_cell_database(oid) >= 0)
        return offer_cell(cpoms, (uint32_t)pidlam_cell_database(oid), loader, error);
    const Pid pid = pidlam_pid(&cpoms->pidlam, oid);
    if (loader->wantsNeighbours && !import_with_neighbours(cpoms, pid, loader, &is_imported, error))
        return false;
    return is_imported ||
           (addressing_locate(cpoms, pid, &location, error) &&
            (location.what != FOUND_CLIENT || offer(cpoms, &location, oid, loader, error)));
}

bool import_root(Cpoms *cpoms, const Database *db, tsp_Tagged *root, tsp_Error *error) {
    Location cell;
    *root = tsp_NIL;
    if (db->root.root == PID_NIL)
        return true;
    if (!addressing_locate(cpoms, db->root.root, &cell, error))
        return false;
    if (cell.what != FOUND_CLIENT || cell.client.header.format != tsp_Format_TAGGED ||
        cell.client.header.nSlots != 1)
        return error_set(error, tsp_Failure_CORRUPT, "the root cell of %s is missing",
                         db->names[DATA].text);
    return copy_slots(cpoms, &cell, root, error);
}

typedef struct {
    tsp_Loader *loader;
    Buffer slots;
    uint32_t next_free;
    bool lost_free_list, is_damaged;
    Tally tally;
} Scan;

static bool scan_free_entry(Cpoms *cpoms, Database *db, uint32_t entry, Scan *scan,
                            tsp_Error *error) {
    if (entry != scan->next_free)
        return scan->lost_free_list ||
               error_set(error, tsp_Failure_CORRUPT,
                         "entry %" PRIu32 " of %s is neither in use nor on the free list", entry,
                         db->names[INDX].text);
    const bool followed = addressing_next_free(cpoms, db, entry, &scan->next_free, error);
    scan->lost_free_list |= !followed;
    return followed;
}

static bool scan_entry(Cpoms *cpoms, Database *db, uint32_t entry, Scan *scan, tsp_Error *error) {
    Location location;
    if (entry == scan->next_free)
        return scan_free_entry(cpoms, db, entry, scan, error);
    if (!addressing_at_entry(cpoms, db, entry, &location, error))
        return false;
    if (location.what == FOUND_NOTHING)
        return scan_free_entry(cpoms, db, entry, scan, error);
    if (location.what == FOUND_CLIENT)
        tally_add(&scan->tally, location.pid, &location.client);
    if (location.what == FOUND_VECTOR || location.pid == db->root.root)
        return true;
    return (buffer_reset(&scan->slots, location.size) || error_memory(error)) &&
           addressing_read_slots(cpoms, &location, scan->slots.items, error) &&
           offer(cpoms, &location, pidlam_oid(&cpoms->pidlam, location.pid), scan->loader, error);
}

static bool scan_database(Cpoms *cpoms, Database *db, tsp_Loader *loader, tsp_Error *error) {
    Scan scan = {.loader = loader, .next_free = db->root.free_list};
    bool ok = offer_cell(cpoms, db->number, loader, error);
    for (uint32_t entry = 1; ok && entry < database_entries(db); entry++) {
        ok = scan_entry(cpoms, db, entry, &scan, error);
        if (!ok && error->code == tsp_Failure_CORRUPT) {
            loader->damaged(loader, error->message);
            ok = scan.is_damaged = true;
        }
        ok = ok && (entry % ENTRIES_BETWEEN_PROGRESS != 0 || loader->proceed(loader, error));
    }
    if (ok && !scan.is_damaged && !audit_tally(db, &scan.tally, error))
        loader->damaged(loader, error->message);
    array_free(&scan.slots);
    return ok;
}

bool import_scan(Cpoms *cpoms, tsp_Loader *loader, tsp_Error *error) {
    for (size_t i = 0; i < cpoms->open.count; i++)
        if (!scan_database(cpoms, cpoms->open.items[i], loader, error))
            return false;
    if (!audit_sightings(cpoms, error))
        loader->damaged(loader, error->message);
    return partitions_agree(&cpoms->psdir, &cpoms->ptodi, error);
}
