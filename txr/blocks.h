/* The outer layer of TXR: a preamble, then checksummed blocks. Failures go to tsp_fail, and must
 * happen inside a compound call. */
#ifndef TXR_BLOCKS_H
#define TXR_BLOCKS_H

#include "txr/format.h"

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    tsp_Store s;
    void *handle;
    tsp_Word (*transfer)(void *handle, tsp_Byte *bytes, tsp_Word size);
    uint64_t offset; /* bytes moved so far */
    uint64_t checksum;
    bool failed, is_last;
    uint8_t *at, *end; /* the room left in the block, or what is left of it to read */
    uint8_t block[TXR_BLOCK_HEADER_BYTES + TXR_BLOCK_BYTES + TXR_CHECKSUM_BYTES];
} Blocks;

void blocks_begin_writing(Blocks *blocks, tsp_Store s, void *handle, tsp_WriteFunction write);
void blocks_write(Blocks *blocks, const void *bytes, size_t size);
void blocks_end_writing(Blocks *blocks);

bool blocks_begin_reading(Blocks *blocks, tsp_Store s, void *handle, tsp_ReadFunction read);

/* Reads and verifies the next block, once `at` has reached `end`. */
bool blocks_refill(Blocks *blocks);
bool blocks_end_reading(Blocks *blocks);

/* Fails with CORRUPT, giving the offset of the next byte. Returns false. */
bool blocks_refuse(Blocks *blocks, const char *cause);

#endif
