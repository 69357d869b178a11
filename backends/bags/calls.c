/* The calls of tsp/bags.h that are one request each. */
#include "backends/bags/client.h"

static int64_t ask(tsp_Bags b, Op op, tsp_BagNo bag, int64_t item, int64_t argument) {
    return client_call(b, &(Request){(uint16_t)op, 0, bag, item, .argument = argument}).status;
}

static int refuse_length(tsp_Bags b) {
    return client_fail(b, tsp_BagError_BAD_LENGTH,
                       "an item has 0 to %d bytes, and its buffer is not NULL", tsp_MAX_ITEM_BYTES);
}

static int64_t give(tsp_Bags b, Op op, tsp_BagNo bag, tsp_ItemNo item, const void *bytes,
                    int64_t length) {
    if (length < 0 || length > tsp_MAX_ITEM_BYTES || (length > 0 && !bytes))
        return refuse_length(b);
    return client_call(b, &(Request){(uint16_t)op, 0, bag, item, 0, bytes, (uint32_t)length})
        .status;
}

int tsp_bagNoop(tsp_Bags b, int64_t directory) {
    return (int)ask(b, OP_NOOP, 0, 0, directory);
}

int tsp_shutDownBags(tsp_Bags b) {
    return (int)ask(b, OP_SHUT_DOWN, 0, 0, 0);
}

tsp_BagNo tsp_createBag(tsp_Bags b, int64_t length) {
    return ask(b, OP_CREATE_BAG, 0, length, -1);
}

tsp_ItemNo tsp_insertItem(tsp_Bags b, tsp_BagNo bag, const void *bytes, int64_t length) {
    return give(b, OP_INSERT, bag, 0, bytes, length);
}

int64_t tsp_retrieveItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item, void *bytes, int64_t length) {
    if (length < 0 || (length > 0 && !bytes))
        return refuse_length(b);
    const Reply reply = client_call(b, &(Request){OP_RETRIEVE, 0, bag, item, .argument = length});
    if (reply.status >= 0 && length > 0)
        memcpy(bytes, reply.data, min64(reply.size, (uint64_t)length));
    return reply.status;
}

int tsp_modifyItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item, const void *bytes, int64_t length) {
    return (int)give(b, OP_MODIFY, bag, item, bytes, length);
}

int tsp_deleteItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item) {
    return (int)ask(b, OP_DELETE, bag, item, 0);
}

int tsp_deleteBag(tsp_Bags b, tsp_BagNo bag) {
    return (int)ask(b, OP_DELETE_BAG, bag, 0, 0);
}

int tsp_putItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item, const void *bytes, int64_t length) {
    return (int)give(b, OP_PUT, bag, item, bytes, length);
}

tsp_ItemNo tsp_nextItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item) {
    do {
        const Reply reply =
            client_call(b, &(Request){OP_SCAN, FLAG_NO_DATA, bag, item, .argument = 1});
        if (reply.status < 0 || reply.size >= SCANNED_BYTES)
            return reply.status < 0 ? reply.status : (tsp_ItemNo)bytes_get64(reply.data);
        item = reply.status;
    } while (item < tsp_MAX_ITEMS);
    return client_fail(b, tsp_BagError_ITEM_DNE, "there are no more items");
}

tsp_BagNo tsp_copyBag(tsp_Bags b, tsp_BagNo bag, int64_t directory) {
    return ask(b, OP_COPY, bag, 0, directory);
}

int tsp_moveBag(tsp_Bags b, tsp_BagNo bag, int64_t directory) {
    return (int)ask(b, OP_MOVE, bag, 0, directory);
}

int64_t tsp_locateBag(tsp_Bags b, tsp_BagNo bag) {
    return ask(b, OP_LOCATE, bag, 0, 0);
}

int tsp_beginBags(tsp_Bags b) {
    return (int)ask(b, OP_BEGIN, 0, 0, 0);
}

int tsp_snapshotBags(tsp_Bags b, const tsp_BagNo *bags, int64_t count) {
    enum { MOST_BAGS = 64 };
    uint8_t bytes[MOST_BAGS * 8];
    if (count < 1 || count > MOST_BAGS || !bags)
        return client_fail(b, tsp_BagError_BAD_LENGTH, "a snapshot has 1 to %d bags", MOST_BAGS);
    for (int64_t i = 0; i < count; i++)
        bytes_put64(bytes + 8 * i, (uint64_t)bags[i]);
    return (int)give(b, OP_SNAPSHOT, 0, 0, bytes, 8 * count);
}

int tsp_commitBags(tsp_Bags b) {
    return (int)ask(b, OP_COMMIT, 0, 0, 0);
}

int tsp_abortBags(tsp_Bags b) {
    return (int)ask(b, OP_ABORT, 0, 0, 0);
}

tsp_BagNo tsp_openBag(tsp_Bags b, tsp_BagNo bag, tsp_Bool writable, tsp_BagLock lock) {
    return ask(b, OP_OPEN, bag, writable != 0, lock);
}

int tsp_lockBag(tsp_Bags b, tsp_BagNo bag, tsp_BagLock lock) {
    return (int)ask(b, OP_LOCK_BAG, bag, 0, lock);
}

int tsp_lockItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item, tsp_BagLock lock) {
    return (int)ask(b, OP_LOCK_ITEM, bag, item, lock);
}
