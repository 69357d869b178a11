/* The values are copied to a draft, and one commit then gives that the name and deletes the old
 * bags. Until then the store is untouched, and a draft that is left goes as any other does. */
#include "backends/bags/upgrade.h"

#include "backends/bags/catalog.h"
#include "backends/bags/ranges.h"

enum { VALUES_AT_A_TIME = 128 };

/* A taker may not use the link, so the requests wait here. */
typedef struct {
    Taker taker;
    const Layout *layout;
    Buffer requests;
    uint64_t next_key;
} Copy;

static bool take_value(Taker *taker, const Item *item, tsp_Error *error) {
    Copy *copy = (Copy *)taker;
    const Place place = layout_place(copy->layout, item->key);
    copy->next_key = item->key + 1;
    if (item->size == 0)
        return error_set(error, tsp_Failure_CORRUPT,
                         "the store is damaged, and is left as it was; see tsp check");
    return wire_put_request(&copy->requests, &(Request){OP_PUT, 0, place.bag, place.item, 0,
                                                        item->data, (uint32_t)item->size}) ||
           error_memory(error);
}

/* The last commit, which is synced, makes these durable. */
static bool put_values(Link *link, const Buffer *requests, tsp_Error *error) {
    link_queue(link, (Request){.op = OP_BEGIN});
    for (size_t at = 0; at < requests->count;) {
        const Request request = wire_get_request(requests->items + at);
        link_queue(link, request);
        at += REQUEST_BYTES + (size_t)request.size;
    }
    const bool ok = link_call(link, (Request){OP_COMMIT, .flags = FLAG_NO_SYNC}, error).status >= 0;
    link->in_transaction = !ok;
    return ok;
}

static bool copy_values(Link *link, const Layout *old, tsp_Error *error) {
    Copy copy = {{take_value}, &link->layout, .next_key = 0};
    bool ok = true;
    for (Space space = 0; ok && space < SPACES; space++) {
        copy.next_key = KEY_OF(space, 0);
        do {
            copy.requests.count = 0;
            ok = ranges_read(link, old, copy.next_key, KEY_OF(space, NUMBER_LIMIT),
                             VALUES_AT_A_TIME, &copy.taker, error) &&
                 put_values(link, &copy.requests, error);
        } while (ok && copy.requests.count > 0);
    }
    array_free(&copy.requests);
    return ok;
}

static bool upgrade(Link *link, tsp_Error *error) {
    Layout old;
    if (link->b->level == 0)
        return error_set(error, tsp_Failure_UNSUPPORTED, "upgrade tsp-bagd first");
    const Reply spread = link_call(link, (Request){.op = OP_SPREAD}, error);
    return spread.status >= 0 &&
           (link->replaced.stripes >= layout_stripes_for(max64(spread.size / 8, 1)) ||
            (catalog_read_layout(link, &link->replaced, &old, error) &&
             catalog_add_successor(link, error) && copy_values(link, &old, error) &&
             catalog_succeed(link, error)));
}

tsp_Bool bags_upgrade(const tsp_Address *address, tsp_Error *error) {
    Link *link = catalog_seize_store(address, error);
    const bool ok = link && upgrade(link, error);
    if (link)
        catalog_close_store(link);
    return ok;
}
