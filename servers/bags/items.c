#include "servers/bags/items.h"

#include "servers/bags/entry.h"
#include "servers/bags/logmap.h"
#include "support/bytes.h"
#include "support/checksum.h"

#include <inttypes.h>

enum { ENTRIES_AT_A_TIME = 1024 };

typedef struct {
    uint64_t start; /* a page of the data file */
    uint32_t length, checksum;
    uint8_t page[PAGE_BYTES]; /* as it is stored */
} Entry;

static bool write_entry(Use *use, BagFile file, uint64_t index, uint64_t first, uint64_t second,
                        const uint8_t *old, tsp_Error *error) {
    uint8_t page[PAGE_BYTES];
    entry_pack(page, index, first, second);
    return logmap_write_page(use, file, index, page, old, error);
}

static bool is_blank(const uint8_t *page) {
    return bytes_get64(page) == 0 && bytes_get64(page + 8) == 0;
}

static bool is_damaged(const Use *use, int64_t item, tsp_Error *error) {
    return bag_fail(error, DAMAGED, "item %" PRId64 " of bag %" PRIu32 " is damaged", item,
                    use->bag->number);
}

static bool read_entry(const Use *use, int64_t item, bool must_exist, Entry *entry,
                       tsp_Error *error) {
    const Shape shape = logmap_locate_shape(use);
    uint64_t first, second;
    *entry = (Entry){0};
    if (item < 0 || item >= tsp_MAX_ITEMS)
        return bag_fail(error, BAD_SLOT, "%" PRId64 " is not an item number", item);
    if ((uint64_t)item >= shape.sizes[FILE_TBL])
        return !must_exist || bag_fail(error, ITEM_DNE, "there is no item %" PRId64, item);
    if (!logmap_read(use, FILE_TBL, (uint64_t)item, 1, entry->page, error))
        return false;
    if (!entry_unpack(entry->page, (uint64_t)item, &first, &second))
        return is_damaged(use, item, error);
    if (!first)
        return !must_exist || bag_fail(error, ITEM_UNDEF, "item %" PRId64 " is not defined", item);
    entry->start = first - 1;
    entry->length = (uint32_t)second;
    entry->checksum = (uint32_t)(second >> 32);
    return (entry->length <= tsp_MAX_ITEM_BYTES &&
            entry->start + pages_for(entry->length) <= shape.sizes[FILE_DAT]) ||
           is_damaged(use, item, error);
}

static uint32_t checksum_item(const void *data, size_t size, int64_t item) {
    return (uint32_t)checksum_of(data, size, (uint64_t)item);
}

/* It cannot wait, with the bag's mutex. */
bool items_make_room(const Use *use, Buffer *out, size_t size, tsp_Error *error) {
    Session *session = use->transaction->session;
    const uint64_t bytes = out->count + size;
    const bool ok = bytes < SMALL_BUFFER || budget_borrow(&session->reply_loan, bytes, 0, error);
    session->lacked = ok ? 0 : bytes;
    return ok && (array_reserve(out, pages_for(size) * PAGE_BYTES + 1) || error_memory(error));
}

bool items_check(const Use *use, int64_t item, bool must_exist, tsp_Error *error) {
    Entry entry;
    return read_entry(use, item, must_exist, &entry, error);
}

bool items_retrieve(const Use *use, int64_t item, Buffer *out, tsp_Error *error) {
    Entry entry;
    if (!read_entry(use, item, true, &entry, error) ||
        !items_make_room(use, out, entry.length, error))
        return false;
    uint8_t *data = out->items + out->count;
    if (!logmap_read(use, FILE_DAT, entry.start, pages_for(entry.length), data, error))
        return false;
    if (checksum_item(data, entry.length, item) != entry.checksum)
        return is_damaged(use, item, error);
    out->count += entry.length;
    return true;
}

/* Moves `*index` to the first entry of the item table that is blank, or that is not. */
static bool search_table(const Use *use, uint64_t *index, uint64_t end, bool wants_blank,
                         bool *is_found, tsp_Error *error) {
    uint8_t pages[ENTRIES_AT_A_TIME * PAGE_BYTES];
    *is_found = false;
    for (uint64_t step = 1; step <= ENTRIES_AT_A_TIME && *index < end; step *= 32) {
        const uint64_t count = min64(end - *index, step);
        if (!logmap_read(use, FILE_TBL, *index, count, pages, error))
            return false;
        for (uint64_t i = 0; i < count; i++, ++*index)
            if (is_blank(pages + i * PAGE_BYTES) == wants_blank)
                return *is_found = true;
    }
    return true;
}

bool items_seek(const Use *use, uint64_t *item, uint64_t end, bool *is_found, tsp_Error *error) {
    const uint64_t size = logmap_locate_shape(use).sizes[FILE_TBL];
    const uint64_t last = min64(end, size);
    if (!search_table(use, item, last, false, is_found, error) ||
        (!*is_found && *item < last && !logmap_skip_gap(use, FILE_TBL, item, last, error)))
        return false;
    if (!*is_found && *item >= size)
        *item = max64(*item, end);
    return true;
}

bool items_visit(const Use *use, uint64_t item, uint64_t end,
                 bool (*visit)(void *context, uint64_t item, Hole space), void *context,
                 tsp_Error *error) {
    uint8_t pages[ENTRIES_AT_A_TIME * PAGE_BYTES];
    end = min64(end, logmap_locate_shape(use).sizes[FILE_TBL]);
    while (item < end) {
        const uint64_t count = min64(end - item, ENTRIES_AT_A_TIME);
        if (!logmap_read(use, FILE_TBL, item, count, pages, error))
            return false;
        for (uint64_t i = 0, first, second; i < count; i++, item++)
            if (entry_unpack(pages + i * PAGE_BYTES, item, &first, &second) && first &&
                !visit(context, item, (Hole){first - 1, pages_for((uint32_t)second)}))
                return error_memory(error);
    }
    return true;
}

void items_forget_space(Bag *bag) {
    holes_free(&bag->space.holes);
    array_free(&bag->space.freed);
    bag->space = (Space){0};
}

/* A damaged entry only costs its space. */
static bool load_holes(const Use *use, tsp_Error *error) {
    const Shape shape = logmap_locate_shape(use);
    Space *space = &use->bag->space;
    uint8_t pages[ENTRIES_AT_A_TIME * PAGE_BYTES];
    for (uint64_t i = 0; !space->has_holes && i < shape.sizes[FILE_HOL]; i++) {
        Hole hole;
        if (i % ENTRIES_AT_A_TIME == 0 &&
            !logmap_read(use, FILE_HOL, i, min64(shape.sizes[FILE_HOL] - i, ENTRIES_AT_A_TIME),
                         pages, error))
            return false;
        if (!entry_unpack(pages + i % ENTRIES_AT_A_TIME * PAGE_BYTES, i, &hole.pages,
                          &hole.start) ||
            hole.start > FIELD_MASK || hole.start + hole.pages > shape.sizes[FILE_DAT])
            hole = (Hole){0};
        if (!holes_load(&space->holes, hole))
            return error_memory(error);
    }
    return space->has_holes = true;
}

static bool write_holes(Use *use, tsp_Error *error) {
    Holes *holes = &use->bag->space.holes;
    bool ok = true;
    for (size_t i = 0; ok && i < holes->changed.count; i++) {
        const Hole *hole = &holes->table.items[holes->changed.items[i]];
        ok = write_entry(use, FILE_HOL, holes->changed.items[i], hole->pages, hole->start, NULL,
                         error);
    }
    holes->changed.count = 0;
    return ok;
}

/* An item that fits stays where it is, and what it leaves becomes a hole. One that does not, leaves
 * a hole and goes to the first that fits, or to the end. */
static bool find_room(Use *use, const Entry *old, uint64_t pages, uint64_t *start,
                      tsp_Error *error) {
    Holes *holes = &use->bag->space.holes;
    const uint64_t had = pages_for(old->length), kept = pages <= had ? pages : 0;
    *start = pages == 0 ? 0 : pages <= had ? old->start : logmap_locate_shape(use).sizes[FILE_DAT];
    return pages == had || (load_holes(use, error) &&
                            ((holes_give(holes, (Hole){old->start + kept, had - kept}) &&
                              holes_take(holes, pages - kept, start)) ||
                             error_memory(error)) &&
                            write_holes(use, error));
}

bool items_check_length(const Use *use, size_t size, tsp_Error *error) {
    const uint64_t fixed = use->bag->header.item_length;
    return fixed == 0 || size == fixed ||
           bag_fail(error, FIXED_LENGTH, "the bag's items have %" PRIu64 " bytes, not %zu", fixed,
                    size);
}

static bool store(Use *use, int64_t item, const Entry *old, const void *data, size_t size,
                  tsp_Error *error) {
    uint64_t start;
    return find_room(use, old, pages_for(size), &start, error) &&
           logmap_write(use, FILE_DAT, start, data, size, error) &&
           write_entry(use, FILE_TBL, (uint64_t)item, start + 1,
                       size | (uint64_t)checksum_item(data, size, item) << 32, old->page, error);
}

bool items_put(Use *use, int64_t item, bool must_exist, const void *data, size_t size,
               tsp_Error *error) {
    Entry old;
    return read_entry(use, item, must_exist, &old, error) && items_check_length(use, size, error) &&
           store(use, item, &old, data, size, error);
}

static bool push_freed(Words *heap, uint64_t item) {
    if (!array_push(heap, item))
        return false;
    size_t i = heap->count - 1;
    for (; i > 0 && heap->items[(i - 1) / 2] > item; i = (i - 1) / 2)
        heap->items[i] = heap->items[(i - 1) / 2];
    heap->items[i] = item;
    return true;
}

static uint64_t pop_freed(Words *heap) {
    const uint64_t lowest = heap->items[0], last = heap->items[--heap->count];
    size_t i = 0;
    for (size_t child = 1; child < heap->count; i = child, child = 2 * i + 1) {
        child += child + 1 < heap->count && heap->items[child + 1] < heap->items[child];
        if (last <= heap->items[child])
            break;
        heap->items[i] = heap->items[child];
    }
    heap->items[i] = last;
    return lowest;
}

/* The lowest that is at least `from`, or UINT64_MAX. Nodes count from 1 here. */
static uint64_t lowest_freed(const Words *heap, uint64_t from) {
    uint64_t lowest = UINT64_MAX;
    for (size_t node = 1;; node++) {
        while (node <= heap->count && heap->items[node - 1] < from)
            node *= 2;
        if (node <= heap->count)
            lowest = min64(lowest, heap->items[node - 1]);
        while (node % 2 == 1)
            node /= 2;
        if (node == 0)
            return lowest;
    }
}

static bool is_undefined(const Use *use, uint64_t item, bool *result, tsp_Error *error) {
    return search_table(use, &item, item + 1, true, result, error);
}

static bool pass_defined(const Use *use, uint64_t *item, tsp_Error *error) {
    const uint64_t size = logmap_locate_shape(use).sizes[FILE_TBL];
    for (bool is_found = false; !is_found && *item < size;)
        if (!search_table(use, item, size, true, &is_found, error))
            return false;
    return true;
}

static bool is_item_number(uint64_t item, tsp_Error *error) {
    return item < tsp_MAX_ITEMS || bag_fail(error, BAD_SLOT, "the bag has no more item numbers");
}

bool items_next_undefined(const Use *use, uint64_t *item, tsp_Error *error) {
    const Space *space = &use->bag->space;
    for (uint64_t freed; (freed = lowest_freed(&space->freed, *item)) != UINT64_MAX; ++*item) {
        bool is_found;
        *item = freed;
        if (!is_undefined(use, freed, &is_found, error))
            return false;
        if (is_found)
            return true;
    }
    *item = max64(*item, space->searched);
    return pass_defined(use, item, error) && is_item_number(*item, error);
}

/* One that was freed may have been put since. */
bool items_skip_defined(const Use *use, tsp_Error *error) {
    Space *space = &use->bag->space;
    for (; space->freed.count > 0; pop_freed(&space->freed)) {
        bool is_found;
        if (!is_undefined(use, space->freed.items[0], &is_found, error))
            return false;
        if (is_found)
            return true;
    }
    return pass_defined(use, &space->searched, error);
}

static bool find_undefined(const Use *use, uint64_t *item, tsp_Error *error) {
    Space *space = &use->bag->space;
    if (!items_skip_defined(use, error) ||
        (space->freed.count == 0 && !is_item_number(space->searched, error)))
        return false;
    *item = space->freed.count > 0 ? pop_freed(&space->freed) : space->searched++;
    return true;
}

bool items_insert(Use *use, const void *data, size_t size, int64_t *item, tsp_Error *error) {
    uint64_t number;
    if (!items_check_length(use, size, error) || !find_undefined(use, &number, error))
        return false;
    *item = (int64_t)number;
    return store(use, *item, &(Entry){0}, data, size, error);
}

/* A damaged entry can be deleted too, but its space is then lost. */
bool items_delete(Use *use, int64_t item, tsp_Error *error) {
    Space *space = &use->bag->space;
    Entry old;
    uint64_t start;
    if (!read_entry(use, item, true, &old, error)) {
        if (bag_error_of(error) != tsp_BagError_DAMAGED)
            return false;
        old.start = old.length = 0;
    }
    return find_room(use, &old, 0, &start, error) &&
           write_entry(use, FILE_TBL, (uint64_t)item, 0, 0, old.page, error) &&
           ((uint64_t)item >= space->searched || push_freed(&space->freed, (uint64_t)item) ||
            error_memory(error));
}

const Holes *items_holes(const Use *use, tsp_Error *error) {
    return load_holes(use, error) ? &use->bag->space.holes : NULL;
}

bool items_lower(Use *use, uint64_t item, Buffer *bytes, tsp_Error *error) {
    Holes *holes = &use->bag->space.holes;
    Entry old;
    if (!read_entry(use, (int64_t)item, true, &old, error))
        return (int)error->code > BAG_ERRORS_FROM && bag_error_of(error) != tsp_BagError_IO;
    if (!load_holes(use, error))
        return false;
    const Hole space = {old.start, pages_for(old.length)};
    const uint64_t start = space.pages ? holes_find_lower(holes, space) : 0;
    if (start == old.start)
        return true;
    if (space.pages > 0 &&
        !(((buffer_reset(bytes, space.pages * PAGE_BYTES) && holes_give(holes, space) &&
            holes_take_at(holes, (Hole){start, space.pages})) ||
           error_memory(error)) &&
          logmap_read(use, FILE_DAT, old.start, space.pages, bytes->items, error) &&
          write_holes(use, error) &&
          logmap_write(use, FILE_DAT, start, bytes->items, old.length, error)))
        return false;
    return write_entry(use, FILE_TBL, item, start + 1, old.length | (uint64_t)old.checksum << 32,
                       old.page, error);
}

bool items_cut(Use *use, tsp_Error *error) {
    Holes *holes = &use->bag->space.holes;
    if (!load_holes(use, error))
        return false;
    const Hole tail = holes_ending_at(holes, logmap_locate_shape(use).sizes[FILE_DAT]);
    return tail.pages == 0 || ((holes_take_at(holes, tail) || error_memory(error)) &&
                               write_holes(use, error) && logmap_cut(use, tail.start, error));
}
