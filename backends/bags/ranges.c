/* All stripes are scanned in one round trip. The rows that each has answered for are then whole,
 * and the rest is asked for again. */
#include "backends/bags/ranges.h"

#include "support/invariant.h"

typedef struct {
    uint64_t key;
    size_t at, size;
} Found;

typedef struct {
    Link *link;
    const Layout *layout;
    Space space;
    uint64_t from, to; /* keys */
    size_t most;
    uint64_t row, whole_to, end; /* rows */
    Buffer bytes;
    ARRAY_OF(Found) found;
} Range;

static void range_check(const Range *range) {
    INVARIANT(range->row < range->whole_to && range->whole_to <= range->end);
    for (size_t i = 0; i < range->found.count; i++) {
        const Found *found = &range->found.items[i];
        INVARIANT(found->at + found->size <= range->bytes.count);
        INVARIANT(i == 0 || found[-1].key <= found->key);
    }
}

static void ask_all(const Range *range, Op op) {
    uint8_t limit[8];
    bytes_put64(limit, layout_item(range->space, range->end));
    for (size_t stripe = 0; stripe < range->layout->stripes; stripe++)
        link_send(range->link, (Request){(uint16_t)op, FLAG_LENIENT | FLAG_ALTERNATE,
                                         range->layout->bags[1 + stripe],
                                         (int64_t)layout_item(range->space, range->row),
                                         (int64_t)(range->most / range->layout->stripes + 2), limit,
                                         sizeof limit});
}

static bool keep_reply(Range *range, size_t stripe, const Reply *reply) {
    Item item;
    const uint64_t answered = ((uint64_t)reply->status + 1 - layout_item(range->space, 0)) / 2;
    range->whole_to = min64(range->whole_to, max64(answered, range->row + 1));
    for (size_t at = 0; link_next_scanned(reply, &at, &item);)
        if (!array_push(&range->found, (Found){layout_key(range->layout, stripe, item.key),
                                               range->bytes.count, item.size}) ||
            !array_reserve(&range->bytes, item.size + 1) ||
            !buffer_append(&range->bytes, item.data, item.size))
            return false;
    return true;
}

static bool fetch(Range *range, tsp_Error *error) {
    Link *link = range->link;
    const size_t stripes = range->layout->stripes;
    const bool foresees = link->b->directories > 1;
    bool ok = true;
    range->found.count = range->bytes.count = 0;
    range->whole_to = range->end;
    if (foresees)
        ask_all(range, OP_FORESEE);
    ask_all(range, OP_SCAN);
    for (size_t stripe = 0; foresees && stripe < stripes; stripe++)
        client_reply(link->b);
    for (size_t stripe = 0; stripe < stripes; stripe++) {
        const Reply reply = client_reply(link->b);
        ok = ok && link_check(link, reply.status, error) &&
             (keep_reply(range, stripe, &reply) || error_memory(error));
    }
    return ok;
}

static int compare_keys(const void *a, const void *b) {
    const uint64_t x = ((const Found *)a)->key, y = ((const Found *)b)->key;
    return (x > y) - (x < y);
}

static bool give(Range *range, Taker *taker, tsp_Error *error) {
    const uint64_t to =
        min64(range->to, KEY_OF(range->space, range->whole_to * range->layout->stripes));
    if (range->found.count > 0)
        qsort(range->found.items, range->found.count, sizeof(Found), compare_keys);
    RUN_CHECK(range_check(range));
    for (size_t i = 0; i < range->found.count && range->most > 0; i++) {
        const Found *found = &range->found.items[i];
        if (found->key < range->from || found->key >= to)
            continue;
        range->most--;
        if (!taker->take(taker, &(Item){found->key, range->bytes.items + found->at, found->size},
                         error))
            return false;
    }
    return true;
}

bool ranges_read(Link *link, const Layout *layout, uint64_t from, uint64_t to, size_t most,
                 Taker *taker, tsp_Error *error) {
    const Space space = (Space)(from >> SPACE_SHIFT);
    const size_t stripes = layout->stripes;
    if (to <= from)
        return true;
    if (stripes == 0 || space == SPACE_LOG) {
        const Place first = layout_place(layout, from);
        return link_scan(link, first, (uint64_t)first.item + (to - from), from, most, taker, error);
    }
    Range range = {link,
                   layout,
                   space,
                   from,
                   to,
                   most,
                   .row = NUMBER_OF(from) / stripes,
                   .end = min64((to - KEY_OF(space, 0) - 1) / stripes + 1, tsp_MAX_ITEMS / 2)};
    bool ok = true;
    for (; ok && range.row < range.end && range.most > 0; range.row = range.whole_to)
        ok = fetch(&range, error) && give(&range, taker, error);
    array_free(&range.bytes);
    array_free(&range.found);
    return ok;
}
