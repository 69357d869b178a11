#include "layers/past/rewind.h"

static bool have_same_base(const tsp_Header *a, const tsp_Header *b) {
    return ((a->format ^ b->format) & tsp_Format_MASK) == 0;
}

/* Whether the logs have every page from this byte to the object's end. */
static bool is_logged_from(const Logs *logs, const tsp_Header *then, tsp_Word byte) {
    for (; byte < tsp_slotBytes(then); byte += PAGE_BYTES - byte % PAGE_BYTES)
        if (!logs_find(logs, then->oid, byte / PAGE_BYTES + 1))
            return false;
    return true;
}

bool rewind_header(const Logs *logs, Storage *storage, const tsp_Header *now, tsp_Header *then,
                   tsp_Error *error) {
    const tsp_OID oid = logs_find(logs, now->oid, HEADER_PAGE);
    Part entry;
    *then = *now;
    if (oid == tsp_NIL)
        return true;
    if (!part_read_record(storage, oid, HEADER_ENTRY_SLOTS, &entry, error))
        return false;
    const tsp_Word size = part_number(&entry, ENTRY_SIZE),
                   format = part_number(&entry, ENTRY_FORMAT);
    if (!format_is_valid(format) || !format_allows_size(format, size) ||
        format_is_bytes(format) != format_is_bytes(now->format))
        return parts_are_damaged(error);
    then->meta = entry.header.meta;
    then->nSlots = (uint32_t)size;
    then->format = (uint16_t)format;
    then->immutable = part_number(&entry, ENTRY_IMMUTABLE) != 0;
    return is_logged_from(logs, then, have_same_base(now, then) ? tsp_slotBytes(now) : 0) ||
           parts_are_damaged(error);
}

/* A backend delivers an object whole, so one that has grown since needs room of its own. */
static bool read_present(Storage *storage, const tsp_Header *now, uint8_t *slots, size_t size,
                         tsp_Error *error) {
    tsp_Header again;
    if (tsp_slotBytes(now) <= size)
        return storage_peek(storage, now->oid, &again, slots, size, error);
    Buffer buffer = {0};
    const void *whole = part_read_whole(storage, now, &buffer, error);
    if (whole)
        memcpy(slots, whole, size);
    array_free(&buffer);
    return whole != NULL;
}

/* A page that was logged after the object had grown is longer than is needed. */
static bool read_page(Storage *storage, tsp_OID oid, const tsp_Header *then, uint8_t *slots,
                      size_t size, tsp_Error *error) {
    Part page;
    if (!part_read(storage, oid, &page, error))
        return false;
    if (!have_same_base(&page.header, then) || tsp_slotBytes(&page.header) < size)
        return parts_are_damaged(error);
    memcpy(slots, page.slots, size);
    return true;
}

bool rewind_slots(const Logs *logs, Storage *storage, const tsp_Header *now, const tsp_Header *then,
                  uint8_t *slots, tsp_Error *error) {
    const size_t size = tsp_slotBytes(then);
    bool ok = is_logged_from(logs, then, 0) || read_present(storage, now, slots, size, error);
    for (size_t byte = 0; ok && byte < size; byte += PAGE_BYTES) {
        const tsp_OID page = logs_find(logs, then->oid, byte / PAGE_BYTES + 1);
        ok = page == tsp_NIL ||
             read_page(storage, page, then, slots + byte, min64(size - byte, PAGE_BYTES), error);
    }
    return ok;
}
