#include "backends/paged/write.h"

#include "support/bytes.h"

#include <inttypes.h>

/* A page is rewritten whole, so it takes larger objects only while it is small. */
enum { ALWAYS_INLINE = 256, LARGEST_INLINE = 4096, FULL_PAGE_BYTES = 16384 };
enum { PAGES_AT_A_TIME = 256, MUCH_IS_ONE_IN = 4, ROOMS = 16 };

typedef struct {
    Paged *self;
    Outbox *outbox;
    const tsp_Change *next, *end;
    tsp_Error *error;
} Writing;

static bool write_chunks(const Writing *w, const tsp_Change *change, const Resident *resident,
                         uint64_t from, uint64_t to, bool is_fresh) {
    for (uint64_t i = from; i < to; i++) {
        const size_t size = chunk_size(&change->header, i);
        uint8_t *room =
            outbox_put_chunk(w->outbox, resident->first_chunk + i, size, is_fresh, w->error);
        if (!room)
            return false;
        bytes_copy_slots(room, (const uint8_t *)change->slots + i * PAGED_CHUNK_BYTES, size,
                         !format_is_bytes(change->header.format));
    }
    return true;
}

static uint8_t room_for(const tsp_Change *change) {
    uint8_t room = 0;
    while (UINT64_C(1) << room < chunks_for(tsp_slotBytes(&change->header)))
        room++;
    return room;
}

/* An object that is staged again keeps its numbers, so that its chunks need not be sent again. */
static bool choose_chunks(const Writing *w, const tsp_Change *change, uint64_t *first) {
    Map *homes = w->outbox->way == WAY_AHEAD ? &w->self->staged.homes : NULL;
    const uint64_t room = room_for(change), home = homes ? map_get(homes, change->header.oid) : 0;
    *first = home / ROOMS;
    return (home && home % ROOMS == room) ||
           (paged_take(w->self, &w->self->chunks, first, UINT64_C(1) << room, w->error) &&
            (!homes || map_put(homes, change->header.oid, *first * ROOMS + room) ||
             error_memory(w->error)));
}

static bool write_fresh_chunks(const Writing *w, const tsp_Change *change, Resident *resident) {
    return choose_chunks(w, change, &resident->first_chunk) &&
           write_chunks(w, change, resident, 0, chunks_for(tsp_slotBytes(&change->header)), true);
}

/* Ahead of the lock, such an object is written whole to fresh chunks. */
static bool is_much_changed(const tsp_Change *change) {
    const uint64_t changed =
        chunks_for(change->changedTo) - change->changedFrom / PAGED_CHUNK_BYTES;
    return change->isNew ||
           (change->changedFrom < change->changedTo &&
            changed * MUCH_IS_ONE_IN >= chunks_for(tsp_slotBytes(&change->header)));
}

/* Otherwise only the chunks that differ are written, unless it has outgrown their numbers. */
static bool place_in_chunks(const Writing *w, const tsp_Change *change, const Resident *old,
                            Resident *resident) {
    const uint64_t size = tsp_slotBytes(&change->header), count = chunks_for(size);
    resident->first_chunk = map_get(&w->self->staged.chunks, change->header.oid);
    if (!resident->first_chunk && resident_chunks(old) > 0 && count <= UINT64_C(1) << old->room &&
        !(outbox_is_ahead(w->outbox) && is_much_changed(change))) {
        const bool is_resized = size != tsp_slotBytes(&old->header);
        const uint64_t to = is_resized ? size : change->changedTo;
        resident->first_chunk = old->first_chunk;
        resident->room = old->room;
        return outbox_delete_chunks(w->outbox, old, count, w->error) &&
               (!(is_resized || change->changedFrom < to) ||
                write_chunks(w, change, resident, change->changedFrom / PAGED_CHUNK_BYTES,
                             chunks_for(to), false));
    }
    resident->room = room_for(change);
    return outbox_delete_chunks(w->outbox, old, 0, w->error) &&
           (resident->first_chunk || write_fresh_chunks(w, change, resident));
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
    const size_t offset = page->count;
    uint8_t *slots = page_append(page, &resident, is_inline);
    if (slots && is_inline)
        bytes_copy_slots(slots, change->slots, size, !format_is_bytes(change->header.format));
    return slots ? outbox_note(w->outbox, change, offset, w->error) : error_memory(w->error);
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

static bool write_up_to(Writing *w, const tsp_Change *end) {
    for (w->end = end; w->next < end;) {
        const tsp_Change *stop = prefetch(w);
        if (!stop)
            return false;
        while (w->next < stop)
            if (!write_page(w))
                return false;
    }
    return true;
}

static uint64_t key_of_page(const tsp_Change *change) {
    return KEY_OF(SPACE_PAGES, page_of(change->header.oid));
}

bool write_pages_ahead(Paged *self, Outbox *outbox, const tsp_Change *first, const tsp_Change *end,
                       tsp_Error *error) {
    Staged *staged = &self->staged;
    return ((array_push(&staged->ranges, key_of_page(first)) &&
             array_push(&staged->ranges, key_of_page(end - 1))) ||
            error_memory(error)) &&
           write_up_to(&(Writing){self, outbox, first, end, error}, end);
}

bool write_chunks_ahead(Paged *self, Outbox *outbox, const tsp_Change *change, tsp_Error *error) {
    const uint64_t size = tsp_slotBytes(&change->header);
    Resident resident = {.header = change->header};
    if (size <= LARGEST_INLINE || !is_much_changed(change))
        return true;
    return write_fresh_chunks(&(Writing){self, outbox, .error = error}, change, &resident) &&
           (map_put(&self->staged.chunks, change->header.oid, resident.first_chunk) ||
            error_memory(error));
}

/* Only the news is left to do. The cache may have noted that these pages were absent. */
static void pass_staged(Writing *w, const tsp_Change *end, uint64_t last_key) {
    for (uint64_t dropped = 0; w->next < end && key_of_page(w->next) <= last_key; w->next++) {
        news_add(&w->outbox->news, w->next->header.oid, EVENT_MADE);
        if (key_of_page(w->next) != dropped)
            page_cache_drop(&w->self->line.cache, page_of(w->next->header.oid));
        dropped = key_of_page(w->next);
    }
}

bool write_batch(Paged *self, Outbox *outbox, const tsp_Batch *batch, tsp_Error *error) {
    const Staged *staged = &self->staged;
    const tsp_Change *const end = batch->changes + batch->nChanges;
    Writing w = {self, outbox, batch->changes, end, error};
    RUN_CHECK(staged_check(staged));
    for (size_t i = 0; i < staged->ranges.count; i += 2) {
        const tsp_Change *start = w.next;
        while (key_of_page(start) < staged->ranges.items[i])
            start++;
        if (!write_up_to(&w, start))
            return false;
        pass_staged(&w, end, staged->ranges.items[i + 1]);
    }
    return write_up_to(&w, end);
}
