#include "backends/paged/write.h"

#include "support/bytes.h"

#include <inttypes.h>

/* A page is rewritten whole, so it takes larger objects only while it is small. */
enum { ALWAYS_INLINE = 256, LARGEST_INLINE = 4096, FULL_PAGE_BYTES = 16384 };
enum { PAGES_AT_A_TIME = 256 };

typedef struct {
    Paged *self;
    Outbox *outbox;
    const tsp_Change *next, *end;
    tsp_Error *error;
} Writing;

static bool write_chunks(const Writing *w, const tsp_Change *change, const Resident *resident,
                         uint64_t from, uint64_t to) {
    for (uint64_t i = from; i < to; i++) {
        const size_t size = chunk_size(&change->header, i);
        uint8_t *room =
            outbox_put(w->outbox, KEY_OF(SPACE_CHUNKS, resident->first_chunk + i), size, w->error);
        if (!room)
            return false;
        bytes_copy_slots(room, (const uint8_t *)change->slots + i * PAGED_CHUNK_BYTES, size,
                         !format_is_bytes(change->header.format));
    }
    return true;
}

/* Only the chunks that differ are written, unless the object has outgrown their numbers. */
static bool place_in_chunks(const Writing *w, const tsp_Change *change, const Resident *old,
                            Resident *resident) {
    const uint64_t size = tsp_slotBytes(&change->header), count = chunks_for(size);
    if (resident_chunks(old) > 0 && count <= UINT64_C(1) << old->room) {
        const bool is_resized = size != tsp_slotBytes(&old->header);
        const uint64_t to = is_resized ? size : change->changedTo;
        resident->first_chunk = old->first_chunk;
        resident->room = old->room;
        return outbox_delete_chunks(w->outbox, old, count, w->error) &&
               (!(is_resized || change->changedFrom < to) ||
                write_chunks(w, change, resident, change->changedFrom / PAGED_CHUNK_BYTES,
                             chunks_for(to)));
    }
    while (UINT64_C(1) << resident->room < count)
        resident->room++;
    return outbox_delete_chunks(w->outbox, old, 0, w->error) &&
           paged_take(w->self, &w->self->chunks, &resident->first_chunk,
                      UINT64_C(1) << resident->room, w->error) &&
           write_chunks(w, change, resident, 0, count);
}

/* `old` is an empty object if there was none. */
static bool write_change(const Writing *w, const tsp_Change *change, const Resident *old) {
    Buffer *page = &w->outbox->page;
    const uint64_t size = tsp_slotBytes(&change->header);
    const bool is_inline =
        size <= ALWAYS_INLINE || (size <= LARGEST_INLINE && page->count + size <= FULL_PAGE_BYTES);
    Resident resident = {.header = change->header};
    if (is_inline ? !outbox_delete_chunks(w->outbox, old, 0, w->error)
                  : !place_in_chunks(w, change, old, &resident))
        return false;
    uint8_t *slots = page_append(page, &resident, is_inline);
    if (slots && is_inline)
        bytes_copy_slots(slots, change->slots, size, !format_is_bytes(change->header.format));
    news_add(&w->outbox->news, change->header.oid, change->isNew ? EVENT_MADE : EVENT_CHANGED);
    return slots || error_memory(w->error);
}

static bool write_page(Writing *w) {
    static const Page empty;
    const uint64_t number = page_of(w->next->header.oid);
    const Page *page =
        bitset_has(&w->self->unused, number) ? &empty : line_page(&w->self->line, number, w->error);
    bool ok = page != NULL;
    for (size_t i = 0; ok && i < PAGE_OBJECTS; i++) {
        const tsp_OID oid = tagged_oid(number * PAGE_OBJECTS + i);
        Resident old = {0};
        const bool exists = page_get(page, i, &old);
        if (w->next == w->end || w->next->header.oid != oid)
            ok = !exists || outbox_keep(w->outbox, &old, w->error);
        else if (exists == (bool)w->next->isNew)
            ok = error_set(w->error, tsp_Failure_CORRUPT, "object %#" PRIx64 " is %s", oid,
                           exists ? "new, but already stored" : "missing");
        else
            ok = write_change(w, w->next++, &old);
    }
    return ok && outbox_end_page(w->outbox, number, w->error);
}

/* Returns the end of the changes whose pages it has read. */
static const tsp_Change *prefetch(const Writing *w) {
    uint64_t numbers[PAGES_AT_A_TIME];
    size_t count = 0;
    const tsp_Change *change = w->next;
    for (uint64_t last = UINT64_MAX; change < w->end; change++) {
        const uint64_t number = page_of(change->header.oid);
        if (number != last && count == PAGES_AT_A_TIME)
            break;
        if (number != last && !bitset_has(&w->self->unused, number))
            numbers[count++] = number;
        last = number;
    }
    return line_prefetch(&w->self->line, numbers, count, w->error) ? change : NULL;
}

bool write_batch(Paged *self, Outbox *outbox, const tsp_Batch *batch, tsp_Error *error) {
    Writing w = {self, outbox, batch->changes, batch->changes + batch->nChanges, error};
    while (w.next < w.end) {
        const tsp_Change *stop = prefetch(&w);
        if (!stop)
            return false;
        while (w.next < stop)
            if (!write_page(&w))
                return false;
    }
    return true;
}
