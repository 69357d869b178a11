#include "layers/past/parts.h"

bool parts_are_damaged(tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "a savepoint or its log is damaged");
}

bool part_read(Storage *storage, tsp_Tagged word, Part *part, tsp_Error *error) {
    return storage_peek(storage, word, &part->header, part->slots, sizeof part->slots, error) &&
           ((part->header.isPrivate && tsp_slotBytes(&part->header) <= sizeof part->slots) ||
            parts_are_damaged(error));
}

bool part_read_record(Storage *storage, tsp_Tagged word, uint32_t slots, Part *part,
                      tsp_Error *error) {
    return part_read(storage, word, part, error) &&
           ((format_is_tagged(part->header.format) && part->header.nSlots >= slots) ||
            parts_are_damaged(error));
}

void *part_read_whole(Storage *storage, const tsp_Header *header, Buffer *buffer,
                      tsp_Error *error) {
    const size_t size = tsp_slotBytes(header);
    void *slots = buffer_reset(buffer, size);
    tsp_Header again;
    return (slots || error_memory(error)) &&
                   storage_peek(storage, header->oid, &again, slots, size, error)
               ? slots
               : NULL;
}
