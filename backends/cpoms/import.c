#include "backends/cpoms/import.h"

#include "backends/cpoms/addressing.h"
#include "backends/cpoms/audit.h"
#include "backends/cpoms/partitions.h"

#include <inttypes.h>

enum { ENTRIES_BETWEEN_PROGRESS = 16384 };

static tsp_Tagged translate(const Cpoms *cpoms, uint64_t slot) {
    return tagged_is_oid(slot) ? pidlam_oid(&cpoms->pidlam, pid_from_slot(slot)) : slot;
}

static bool copy_slots(Cpoms *cpoms, const Location *location, void *slots, tsp_Error *error) {
    const tsp_Header *header = &location->client.header;
    if (!addressing_read_slots(cpoms, location, slots, error))
        return false;
    for (uint32_t i = 0; !format_is_bytes(header->format) && i < header->nSlots; i++) {
        const uint64_t slot = bytes_get64((const uint8_t *)slots + i * sizeof slot);
        ((tsp_Word *)slots)[i] = format_is_tagged(header->format) ? translate(cpoms, slot) : slot;
    }
    return true;
}

static bool offer(Cpoms *cpoms, const Location *location, tsp_OID oid, tsp_Loader *loader,
                  tsp_Error *error) {
    tsp_Header header = location->client.header;
    header.oid = oid;
    header.meta = translate(cpoms, header.meta);
    void *slots = loader->offer(loader, &header);
    return !slots || copy_slots(cpoms, location, slots, error);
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
    if (pidlam_cell_database(oid) >= 0)
        return offer_cell(cpoms, (uint32_t)pidlam_cell_database(oid), loader, error);
    return addressing_locate(cpoms, pidlam_pid(&cpoms->pidlam, oid), &location, error) &&
           (location.what != FOUND_CLIENT || offer(cpoms, &location, oid, loader, error));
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
