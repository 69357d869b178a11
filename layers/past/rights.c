#include "layers/past/rights.h"

#include "layers/acl/guard.h"

/* A real meta value, taken apart. */
typedef struct {
    bool is_guard;
    tsp_Header header;
    tsp_Tagged clients;
} Meta;

static bool read_meta(Storage *storage, tsp_Tagged word, Meta *meta, tsp_Error *error) {
    if (!storage_peek(storage, word, &meta->header, NULL, 0, error))
        return false;
    meta->is_guard = meta->header.isPrivate && meta->header.format == GUARD_FORMAT;
    meta->clients = word;
    if (!meta->is_guard)
        return true;
    if (meta->header.nSlots < GUARD_ENTRIES)
        return error_set(error, tsp_Failure_CORRUPT, "an access list is damaged");
    Buffer buffer = {0};
    const tsp_Word *slots = part_read_whole(storage, &meta->header, &buffer, error);
    if (slots)
        meta->clients = slots[GUARD_META];
    array_free(&buffer);
    return slots != NULL;
}

bool rights_keep(const Logs *logs, Storage *storage, const tsp_Header *now, tsp_Header *then,
                 tsp_Error *error) {
    Meta old, present;
    if (then->meta == now->meta)
        return true;
    if (!read_meta(storage, then->meta, &old, error) ||
        !read_meta(storage, now->meta, &present, error))
        return false;
    then->meta = old.clients == present.clients ? now->meta
                 : present.is_guard             ? logs_find(logs, now->oid, HEADER_PAGE)
                                                : old.clients;
    return true;
}

bool rights_offer_guard(const Logs *logs, Storage *storage, tsp_OID oid, tsp_Loader *loader,
                        tsp_Error *error) {
    Part entry;
    tsp_Header object;
    Meta old, present;
    if (!part_read_record(storage, oid, PAGE_ENTRY_SLOTS, &entry, error))
        return false;
    if (logs_find(logs, entry.slots[ENTRY_OBJECT], HEADER_PAGE) != oid)
        return true;
    if (!storage_peek(storage, entry.slots[ENTRY_OBJECT], &object, NULL, 0, error) ||
        !read_meta(storage, entry.header.meta, &old, error) ||
        !read_meta(storage, object.meta, &present, error))
        return false;
    tsp_Header guard = present.header;
    guard.oid = oid;
    tsp_Word *slots = present.is_guard ? loader->offer(loader, &guard) : NULL;
    if (!slots)
        return true;
    if (!storage_peek(storage, object.meta, &present.header, slots, tsp_slotBytes(&guard), error))
        return false;
    slots[GUARD_META] = old.clients;
    return true;
}

static bool meet_references(Storage *storage, tsp_OID oid, Frontier *frontier, Buffer *buffer,
                            tsp_Error *error) {
    tsp_Header header;
    if (!storage_peek(storage, oid, &header, NULL, 0, error))
        return false;
    if (!header.isPrivate || !format_is_tagged(header.format))
        return true;
    const tsp_Word *slots = part_read_whole(storage, &header, buffer, error);
    for (uint32_t i = 0; slots && i < header.nSlots; i++)
        if (tagged_is_oid(slots[i]) && !frontier_meet(frontier, tagged_number(slots[i])))
            return error_memory(error);
    return slots != NULL;
}

bool rights_list_objects(Storage *storage, tsp_Tagged root, Bitset *objects, tsp_Error *error) {
    Frontier frontier = {0};
    Buffer buffer = {0};
    bool ok = frontier_meet(&frontier, tagged_number(root)) || error_memory(error);
    for (uint64_t number; ok && queue_pop(&frontier.waiting, &number);)
        ok = meet_references(storage, tagged_oid(number), &frontier, &buffer, error);
    bitset_free(objects);
    *objects = frontier.seen;
    queue_free(&frontier.waiting);
    array_free(&buffer);
    return ok;
}
