/* The backend `bags:`, a paged store. Its lock is the update lock on the bag that has its head. */
#include "backends/bags/catalog.h"
#include "backends/bags/ranges.h"
#include "backends/bags/upgrade.h"
#include "backends/bags/watch.h"
#include "backends/paged/paged.h"

/* From this many keys on, the server is told of all before it reads the first. */
enum { WORTH_FORESEEING = 8 };
enum { NARROW_RANGE = 8 };

static Request on_key(const Link *link, Op op, uint16_t flags, uint64_t key) {
    const Place place = layout_place(&link->layout, key);
    return (Request){(uint16_t)op, flags, place.bag, place.item,
                     .argument = op == OP_FORESEE ? 1 : tsp_MAX_ITEM_BYTES};
}

static void ask_for(Link *link, Op op, const uint64_t *keys, size_t count) {
    for (size_t i = 0; i < count; i++)
        link_send(link, on_key(link, op, 0, keys[i]));
}

/* A damaged item is given empty, which no value is, so that the taker names it. After a failure the
 * replies are only passed over. */
static bool take_replies(Link *link, const uint64_t *keys, size_t count, bool ok, Taker *taker,
                         tsp_Error *error) {
    for (size_t i = 0; i < count; i++) {
        const Reply reply = client_reply(link->b);
        const bool is_damaged = reply.status == tsp_BagError_DAMAGED;
        if (ok && reply.status != tsp_BagError_ITEM_DNE &&
            reply.status != tsp_BagError_ITEM_UNDEF && reply.status != tsp_BagError_BAD_SLOT)
            ok = (is_damaged || link_check(link, reply.status, error)) &&
                 taker->take(taker, &(Item){keys[i], reply.data, is_damaged ? 0 : reply.size},
                             error);
    }
    return ok;
}

static void hold_hot_pages(Link *link, const uint64_t *keys, size_t count) {
    for (size_t i = 0; i < count; i++) {
        const Reply reply = client_reply(link->b);
        if (reply.status >= 0)
            hot_hold(&link->hot, &(Item){keys[i], reply.data, reply.size});
    }
}

static bool begin(void *state, bool locking, const uint64_t *keys, size_t count, Taker *taker,
                  tsp_Error *error) {
    Link *link = state;
    uint64_t hot_keys[HOT_PAGES];
    if (!catalog_reconnect(link, error))
        return false;
    link_queue_opening(link, locking);
    link_queue(link, on_key(link, OP_RETRIEVE, 0, KEY_OF_HEAD));
    ask_for(link, OP_RETRIEVE, keys, count);
    const size_t hot_count = locking ? hot_begin(&link->hot, hot_keys) : 0;
    ask_for(link, OP_RETRIEVE, hot_keys, hot_count);
    const Reply head = link_finish(link, error);
    bool ok =
        head.status >= 0 && taker->take(taker, &(Item){KEY_OF_HEAD, head.data, head.size}, error);
    ok = take_replies(link, keys, count, ok, taker, error);
    hold_hot_pages(link, hot_keys, hot_count);
    return ok;
}

static bool read_keys(void *state, const uint64_t *keys, size_t count, Taker *taker,
                      tsp_Error *error) {
    Link *link = state;
    const Item *held =
        count == 1 && *keys >> SPACE_SHIFT == SPACE_PAGES ? hot_find(&link->hot, *keys) : NULL;
    if (held)
        return taker->take(taker, held, error);
    const size_t foreseen = count >= WORTH_FORESEEING && link->b->directories > 1 ? count : 0;
    ask_for(link, OP_FORESEE, keys, foreseen);
    ask_for(link, OP_RETRIEVE, keys, count);
    for (size_t i = 0; i < foreseen; i++)
        client_reply(link->b);
    return take_replies(link, keys, count, true, taker, error);
}

/* A scan goes to every stripe, so a narrow range takes fewer requests key by key. */
static bool read_range(void *state, uint64_t from, uint64_t to, size_t most, Taker *taker,
                       tsp_Error *error) {
    Link *link = state;
    uint64_t keys[NARROW_RANGE];
    if (link->layout.stripes == 0 || from >> SPACE_SHIFT == SPACE_LOG ||
        to - from > min64(most, NARROW_RANGE))
        return ranges_read(link, &link->layout, from, to, most, taker, error);
    for (size_t i = 0; i < to - from; i++)
        keys[i] = from + i;
    return read_keys(link, keys, to - from, taker, error);
}

static void queue_item(Link *link, Op op, const Item *item) {
    Request request = on_key(link, item->data ? op : OP_DELETE, FLAG_LENIENT, item->key);
    request.data = item->data;
    request.size = (uint32_t)item->size;
    link_queue(link, request);
}

static bool write_items(void *state, const Item *items, size_t count, tsp_Error *error) {
    for (size_t i = 0; i < count; i++)
        queue_item(state, OP_PUT, &items[i]);
    return link_finish(state, error).status >= 0;
}

static Outcome commit(void *state, const Item *expected, const Item *head, const Item *items,
                      size_t count, tsp_Error *error) {
    Link *link = state;
    if (expected && !catalog_reconnect(link, error))
        return OUTCOME_FAILED;
    if (expected) {
        link_queue_opening(link, true);
        queue_item(link, OP_EXPECT, expected);
    }
    for (size_t i = 0; i < count; i++)
        queue_item(link, OP_PUT, &items[i]);
    queue_item(link, OP_PUT, head);
    const int64_t status =
        link_call(link, (Request){OP_COMMIT, .flags = link->address->sync ? 0 : FLAG_NO_SYNC},
                  error)
            .status;
    link->in_transaction = status < 0;
    if (status == tsp_BagError_DIFFERS) /* the next request ends it, and comes at once */
        return OUTCOME_REFUSED;
    const bool is_lost = !tsp_connected(link->b);
    link_end(link);
    return status >= 0 ? OUTCOME_STORED : is_lost ? OUTCOME_LOST : OUTCOME_FAILED;
}

static tsp_Word size(void *state) {
    Link *link = state;
    tsp_Word total = 0;
    for (size_t i = 0; i < link->layout.count; i++) {
        const Request request = {OP_SIZE, FLAG_OUTSIDE, .bag = link->layout.bags[i]};
        const int64_t bytes = link_call(link, request, &(tsp_Error){0}).status;
        total += bytes > 0 ? (tsp_Word)bytes : 0;
    }
    return total;
}

static const Remote remote = {.version = TSP_VERSION,
                              .open = catalog_open_store,
                              .close = catalog_close_store,
                              .destroy = catalog_destroy_store,
                              .publish = catalog_publish_store,
                              .twin = catalog_open_twin,
                              .reserve = catalog_reserve_numbers,
                              .begin = begin,
                              .end = link_end,
                              .read = read_keys,
                              .read_range = read_range,
                              .write = write_items,
                              .commit = commit,
                              .size = size,
                              .identity = catalog_identity,
                              .watch = &watch_of_bags};

static void *open_store(const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    return paged_open(&remote, address, intent, error);
}

static tsp_Bool destroy(const tsp_Address *address, tsp_Error *error) {
    return catalog_destroy_store(address, error);
}

static bool shrink_all(Link *link, tsp_Marks *marks, tsp_Error *error) {
    for (size_t i = 0; i < link->layout.count; i++) {
        for (int64_t more = 1; more;) {
            more = link_call(link, (Request){OP_SHRINK, .bag = link->layout.bags[i]}, error).status;
            if (more < 0 || !marks->proceed(marks, error))
                return false;
        }
    }
    return link_call(link, (Request){.op = OP_CHECKPOINT}, error).status >= 0;
}

/* The handle keeps its snapshot, because this has a link of its own. */
static tsp_Bool compact(void *state, tsp_Marks *marks, tsp_Error *error) {
    Link *link = paged_link(state), *twin = catalog_open_twin(link, error);
    if (!twin)
        return false;
    const bool ok =
        catalog_reconnect(twin, error) && (twin->b->level == 0 || shrink_all(twin, marks, error));
    link->has_shrunk = twin->b->level > 0;
    catalog_close_store(twin);
    return ok;
}

static const char *const options[] = {"store", NULL};

const tsp_Backend bags_backend = {
    PAGED_FUNCTIONS,
    .scheme = "bags",
    .summary = "bags:SOCKET?store=NAME, the bag server; many writers, on one machine",
    .options = options,
    .open = open_store,
    .compact = compact,
    .upgrade = bags_upgrade,
    .destroy = destroy};
