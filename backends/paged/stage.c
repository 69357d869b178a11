#include "backends/paged/stage.h"

/* Readers of older versions compare each page with each range, so short ones are left out. */
enum { FEWEST_BYTES = 1 << 20, FEWEST_BYTES_OF_RANGE = 64 << 10, BYTES_OF_HEADER = 8 };

typedef struct {
    const tsp_Change *end;
    uint64_t bytes;
} Range;

static uint64_t bytes_of(const tsp_Change *change) {
    return BYTES_OF_HEADER + tsp_slotBytes(&change->header);
}

bool stage_is_worth_it(const Paged *self, const tsp_Batch *batch) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < batch->nChanges && bytes < FEWEST_BYTES; i++)
        bytes += bytes_of(&batch->changes[i]);
    return bytes >= FEWEST_BYTES && self->line.remote->stage;
}

/* The changes from `first` on that lie in one range of unused pages. */
static Range find_range(const Paged *self, const tsp_Change *first, const tsp_Change *end) {
    Range range = {first, 0};
    for (uint64_t next = page_of(first->header.oid); range.end < end; range.end++) {
        for (; next <= page_of(range.end->header.oid); next++)
            if (!bitset_has(&self->unused, next))
                return range;
        range.bytes += bytes_of(range.end);
    }
    return range;
}

static bool stage_changes(Paged *self, const tsp_Batch *batch, tsp_Error *error) {
    Outbox outbox = {.line = &self->line, .way = WAY_AHEAD, .staged = &self->staged};
    const tsp_Change *const end = batch->changes + batch->nChanges;
    bool ok = true;
    for (const tsp_Change *next = batch->changes; ok && next < end;) {
        const Range range = find_range(self, next, end);
        if (range.bytes >= FEWEST_BYTES_OF_RANGE) {
            ok = write_pages_ahead(self, &outbox, next, range.end, error);
            next = range.end;
            continue;
        }
        do
            ok = write_chunks_ahead(self, &outbox, next++, error);
        while (ok && next < range.end);
    }
    ok = ok && outbox_send(&outbox, error);
    outbox_free(&outbox);
    return ok;
}

bool stage_batch(Paged *self, const tsp_Batch *batch, tsp_Error *error) {
    line_end(&self->line);
    if (stage_changes(self, batch, error))
        return true;
    self->line.remote->end(self->line.link);
    return false;
}

static bool remove_leftovers(Paged *self, tsp_Error *error) {
    Map *earlier = &self->staged.earlier;
    ARRAY_OF(Item) items = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < earlier->capacity; i++)
        ok = !earlier->entries[i].value ||
             array_push(&items, (Item){.key = earlier->entries[i].key}) || error_memory(error);
    ok = ok && (items.count == 0 ||
                self->line.remote->write(self->line.link, items.items, items.count, error));
    array_free(&items);
    map_free(earlier);
    return ok;
}

/* The library's reads since the conflict may have brought staged pages into the cache. */
bool stage_again(Paged *self, const tsp_Batch *batch, tsp_Error *error) {
    INVARIANT(self->line.is_locked && self->line.has_pages);
    page_cache_clear(&self->line.cache);
    staged_start_over(&self->staged);
    return stage_changes(self, batch, error) && remove_leftovers(self, error);
}
