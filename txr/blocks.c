#include "txr/blocks.h"

#include "support/array.h"
#include "support/bytes.h"
#include "support/checksum.h"

#include <inttypes.h>

static uint8_t *payload(Blocks *blocks) {
    return blocks->block + TXR_BLOCK_HEADER_BYTES;
}

static void init(Blocks *blocks, tsp_Store s, void *handle, tsp_WriteFunction transfer) {
    memset(blocks, 0, offsetof(Blocks, block));
    blocks->s = s;
    blocks->handle = handle;
    blocks->transfer = transfer;
    blocks->at = blocks->end = payload(blocks);
    blocks->failed = !transfer;
    if (!transfer)
        tsp_fail(s, tsp_Failure_ERROR, "the stream function is NULL");
}

static bool move_all(Blocks *blocks, uint8_t *bytes, size_t size) {
    while (size > 0) {
        const tsp_Word moved = blocks->transfer(blocks->handle, bytes, size);
        if (moved == 0 || moved > size)
            return false;
        bytes += moved;
        size -= moved;
        blocks->offset += moved;
    }
    return true;
}

/* Each checksum is seeded with the one before, so blocks cannot be dropped or reordered. */
static uint64_t next_checksum(Blocks *blocks, size_t size) {
    const uint64_t seed = blocks->checksum + bytes_get32(blocks->block);
    return blocks->checksum = checksum_of(payload(blocks), size, seed);
}

static void send(Blocks *blocks, uint8_t *bytes, size_t size) {
    if (!blocks->failed && !move_all(blocks, bytes, size)) {
        blocks->failed = true;
        tsp_fail(blocks->s, tsp_Failure_IO, "cannot write the TXR stream at offset %" PRIu64,
                 blocks->offset);
    }
}

static void send_block(Blocks *blocks, uint32_t flag) {
    const uint32_t size = (uint32_t)(blocks->at - payload(blocks));
    bytes_put32(blocks->block, size | flag);
    bytes_put32(blocks->block + 4, ~(size | flag));
    bytes_put64(blocks->at, next_checksum(blocks, size));
    send(blocks, blocks->block, TXR_BLOCK_HEADER_BYTES + size + TXR_CHECKSUM_BYTES);
    blocks->at = payload(blocks);
}

void blocks_begin_writing(Blocks *blocks, tsp_Store s, void *handle, tsp_WriteFunction write) {
    uint8_t preamble[TXR_PREAMBLE_BYTES] = TXR_MAGIC;
    init(blocks, s, handle, write);
    blocks->end += TXR_BLOCK_BYTES;
    bytes_put16(preamble + TXR_MAGIC_BYTES, TXR_VERSION);
    bytes_put16(preamble + TXR_MAGIC_BYTES + 2, (uint16_t)~TXR_VERSION);
    send(blocks, preamble, sizeof preamble);
}

void blocks_write(Blocks *blocks, const void *bytes, size_t size) {
    for (size_t done = 0, part; done < size; done += part) {
        if (blocks->at == blocks->end)
            send_block(blocks, 0);
        part = min64(size - done, (size_t)(blocks->end - blocks->at));
        memcpy(blocks->at, (const uint8_t *)bytes + done, part);
        blocks->at += part;
    }
}

void blocks_end_writing(Blocks *blocks) {
    send_block(blocks, TXR_LAST_BLOCK);
}

static bool refuse_at(Blocks *blocks, uint64_t offset, const char *cause) {
    blocks->failed = true;
    tsp_fail(blocks->s, tsp_Failure_CORRUPT, "bad TXR stream at offset %" PRIu64 ": %s", offset,
             cause);
    return false;
}

bool blocks_refuse(Blocks *blocks, const char *cause) {
    const uint64_t unread = TXR_CHECKSUM_BYTES + (uint64_t)(blocks->end - blocks->at);
    return refuse_at(blocks, blocks->offset - unread, cause);
}

static bool receive(Blocks *blocks, uint8_t *bytes, size_t size) {
    return move_all(blocks, bytes, size) ||
           refuse_at(blocks, blocks->offset, blocks->offset ? "it is cut short" : "it is empty");
}

bool blocks_begin_reading(Blocks *blocks, tsp_Store s, void *handle, tsp_ReadFunction read) {
    uint8_t preamble[TXR_PREAMBLE_BYTES];
    init(blocks, s, handle, read);
    if (blocks->failed)
        return false;
    move_all(blocks, preamble, TXR_MAGIC_BYTES);
    if (memcmp(preamble, TXR_MAGIC, blocks->offset) != 0)
        return refuse_at(blocks, 0, "this is not TXR, or it was converted as text");
    if (!receive(blocks, preamble + blocks->offset, sizeof preamble - blocks->offset))
        return false;
    const unsigned version = bytes_get16(preamble + TXR_MAGIC_BYTES);
    if (version == 0 || (version ^ bytes_get16(preamble + TXR_MAGIC_BYTES + 2)) != UINT16_MAX)
        return refuse_at(blocks, TXR_MAGIC_BYTES, "the version is damaged");
    if (version > TXR_VERSION)
        tsp_fail(s, tsp_Failure_UNSUPPORTED,
                 "the TXR stream has version %u, at offset %d; it needs a newer libtsp", version,
                 TXR_MAGIC_BYTES);
    return version <= TXR_VERSION;
}

bool blocks_refill(Blocks *blocks) {
    const uint64_t start = blocks->offset;
    if (blocks->failed)
        return false;
    if (blocks->is_last)
        return blocks_refuse(blocks, "the last block ends before the graph does");
    if (!receive(blocks, blocks->block, TXR_BLOCK_HEADER_BYTES))
        return false;
    const uint32_t word = bytes_get32(blocks->block), size = word & ~TXR_LAST_BLOCK;
    blocks->is_last = word & TXR_LAST_BLOCK;
    if (word != (uint32_t)~bytes_get32(blocks->block + 4) || size == 0 || size > TXR_BLOCK_BYTES ||
        (!blocks->is_last && size != TXR_BLOCK_BYTES))
        return refuse_at(blocks, start, "a block's length is damaged");
    if (!receive(blocks, payload(blocks), size + TXR_CHECKSUM_BYTES))
        return false;
    if (bytes_get64(payload(blocks) + size) != next_checksum(blocks, size))
        return refuse_at(blocks, start, "the checksum of the block that starts here is wrong");
    blocks->at = payload(blocks);
    blocks->end = blocks->at + size;
    return true;
}

bool blocks_end_reading(Blocks *blocks) {
    return (blocks->is_last && blocks->at == blocks->end) ||
           blocks_refuse(blocks, "data follows the end of the graph");
}
