/* The requests go beside the link's transaction, and so name the bag and not its handle. */
#include "backends/bags/watch.h"

#include "backends/bags/catalog.h"

#include <poll.h>

static Request on_head(const Link *link, Op op, uint64_t argument) {
    const Place place = layout_place(&link->layout, KEY_OF_HEAD);
    return (Request){(uint16_t)op, FLAG_OUTSIDE, place.bag, place.item,
                     .argument = (int64_t)argument};
}

/* A lost connection stays lost, so that the next read does not go on outside its snapshot. */
static bool peek(void *state, bool listens, Taker *taker, tsp_Error *error) {
    Link *link = state;
    const Request request = on_head(link, OP_RETRIEVE, tsp_MAX_ITEM_BYTES);
    (void)listens;
    if (!link->in_transaction && !catalog_reconnect(link, error))
        return false;
    const Reply head = client_call(link->b, &request);
    return link_check(link, head.status, error) &&
           taker->take(taker, &(Item){KEY_OF_HEAD, head.data, head.size}, error);
}

/* Any further request ends a watch. One that the server refuses is made up for by a pause. */
static bool doze(void *state, const Item *head, uint64_t most_ms, uint64_t pause_ms) {
    Link *link = state;
    Request request = on_head(link, OP_WATCH, most_ms);
    request.data = head->data;
    request.size = (uint32_t)head->size;
    if (link->b->level >= LEVEL_WATCHES) {
        client_queue(link->b, &request);
        if (!client_await(link->b, (int)most_ms)) {
            client_call(link->b, &(Request){OP_NOOP, .argument = -1});
            client_reply(link->b);
            return false;
        }
        if (client_reply(link->b).status >= 0)
            return true;
    }
    return poll(NULL, 0, (int)pause_ms) == 0;
}

const Watch watch_of_bags = {.peek = peek, .doze = doze};
