/* Reading the layers' private objects from the backend. They may have come through a forged TXR
 * stream, so each is checked for its shape, and none makes us allocate more than it really holds.
 */
#ifndef PAST_PARTS_H
#define PAST_PARTS_H

#include "core/cache/storage.h"
#include "layers/savepoint/undo.h"

/* An object of at most a page. All that savepoints are made of is that small. */
typedef struct {
    tsp_Header header;
    tsp_Word slots[PAGE_BYTES / sizeof(tsp_Word)];
} Part;

/* Fails with CORRUPT. */
bool parts_are_damaged(tsp_Error *error);

/* The word must name a private object that fits. */
bool part_read(Storage *storage, tsp_Tagged word, Part *part, tsp_Error *error);

/* It must also be TAGGED, with at least this many slots. */
bool part_read_record(Storage *storage, tsp_Tagged word, uint32_t slots, Part *part,
                      tsp_Error *error);

/* What an immediate slot holds. A negative number, or an OID, gives one that is too large for any
 * use. */
static inline tsp_Word part_number(const Part *part, size_t index) {
    return tagged_is_oid(part->slots[index]) ? UINT64_MAX : part->slots[index] >> 1;
}

/* Reads all the slots of an object whose header is known. Returns them, in the buffer; or NULL. */
void *part_read_whole(Storage *storage, const tsp_Header *header, Buffer *buffer, tsp_Error *error);

#endif
