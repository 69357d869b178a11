#include "backends/bags/link.h"

static tsp_Failure failure_for(int64_t status) {
    switch (status) {
    case tsp_BagError_BAG_DNE:
        return tsp_Failure_NOT_FOUND;
    case tsp_BagError_PACKET:
    case tsp_BagError_OPCODE:
        return tsp_Failure_UNSUPPORTED;
    case tsp_BagError_OUT_OF_BAGS:
    case tsp_BagError_BAD_SLOT:
    case tsp_BagError_FULL:
        return tsp_Failure_STORE_FULL;
    case tsp_BagError_NOT_SUPERUSER:
        return tsp_Failure_DENIED;
    case tsp_BagError_ITEM_DNE:
    case tsp_BagError_ITEM_UNDEF:
    case tsp_BagError_BAG_HEADER:
    case tsp_BagError_DAMAGED:
        return tsp_Failure_CORRUPT;
    case tsp_BagError_NO_MEMORY:
        return tsp_Failure_OUT_OF_MEMORY;
    case tsp_BagError_DEADLOCK:
        return tsp_Failure_DEADLOCK;
    case tsp_BagError_BUSY:
        return tsp_Failure_LOCKED;
    default:
        return tsp_Failure_IO;
    }
}

bool link_check(Link *link, int64_t status, tsp_Error *error) {
    return status >= 0 || error_set(error, failure_for(status), "%s", tsp_bagMessage(link->b));
}

static bool is_on_items(uint16_t op) {
    return (op >= OP_INSERT && op <= OP_EXPECT) || op == OP_FORESEE;
}

void link_send(Link *link, Request request) {
    const bool has_handle = link->in_transaction && link->has_handles && is_on_items(request.op);
    for (size_t i = 0; has_handle && i < link->layout.count; i++) {
        if (link->layout.bags[i] == request.bag) {
            request.bag = (int64_t)i;
            request.flags |= FLAG_OPENED;
            break;
        }
    }
    client_queue(link->b, &request);
}

void link_queue(Link *link, Request request) {
    request.flags |= link->awaited++ > 0 ? FLAG_CHAINED : 0;
    link_send(link, request);
}

Reply link_finish(Link *link, tsp_Error *error) {
    Reply result = {0};
    for (; link->awaited > 0; link->awaited--) {
        const Reply reply = client_reply(link->b);
        if (result.status >= 0) {
            result = reply;
            link_check(link, reply.status, error);
        }
    }
    return result;
}

Reply link_call(Link *link, Request request, tsp_Error *error) {
    link_queue(link, request);
    return link_finish(link, error);
}

void link_queue_ending(Link *link) {
    if (link->in_transaction)
        link_queue(link, (Request){.op = OP_ABORT, .flags = FLAG_LENIENT});
    link->in_transaction = link->has_handles = false;
    hot_end(&link->hot);
}

/* A server of 1.0.0 only lets the first be opened without a round trip, for its lock. */
void link_queue_opening(Link *link, bool locking) {
    const Layout *layout = &link->layout;
    uint8_t bags[sizeof layout->bags];
    for (size_t i = 0; i < layout->count; i++)
        bytes_put64(bags + 8 * i, (uint64_t)layout->bags[i]);
    link_queue_ending(link);
    link_queue(link, (Request){locking ? OP_BEGIN : OP_SNAPSHOT, .data = bags,
                               .size = (uint32_t)(8 * layout->count)});
    if (locking && link->b->level == 0)
        link_queue(link,
                   (Request){OP_OPEN, 0, layout->bags[0], true, .argument = tsp_BagLock_UPDATE});
    link->in_transaction = true;
    link->has_handles = link->b->level > 0;
}

void link_end(void *state) {
    link_queue_ending(state);
    link_finish(state, &(tsp_Error){0});
}

bool link_next_scanned(const Reply *reply, size_t *at, Item *item) {
    if (reply->size - *at < SCANNED_BYTES)
        return false;
    const uint8_t *start = reply->data + *at;
    *at += SCANNED_BYTES;
    *item = (Item){bytes_get64(start), reply->data + *at,
                   min64(bytes_get32(start + 8), reply->size - *at)};
    *at += item->size;
    return true;
}

bool link_scan(Link *link, Place from, uint64_t to, uint64_t first_key, size_t most, Taker *taker,
               tsp_Error *error) {
    const uint64_t end = min64(to, tsp_MAX_ITEMS);
    uint8_t limit[8];
    Item item;
    bytes_put64(limit, end);
    for (uint64_t next = (uint64_t)from.item; next < end && most > 0;) {
        const Reply reply = link_call(link,
                                      (Request){OP_SCAN, FLAG_LENIENT, from.bag, (int64_t)next,
                                                (int64_t)most, limit, sizeof limit},
                                      error);
        if (reply.status < 0)
            return false;
        for (size_t at = 0; most > 0 && link_next_scanned(&reply, &at, &item); most--) {
            item.key += first_key - (uint64_t)from.item;
            if (!taker->take(taker, &item, error))
                return false;
        }
        next = max64(next + 1, (uint64_t)reply.status);
    }
    return true;
}
