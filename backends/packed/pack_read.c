/* Loading and scanning packed objects. */
#include "backends/packed/pack.h"

#include <inttypes.h>

enum { RECORDS_BETWEEN_PROGRESS = 256, RECORDS_TO_LIST = 64 };

bool pack_attach(Pack *pack, EngineFile file, tsp_Error *error) {
    pack->state = pack->engine->attach(&file, error);
    pack->trouble.code = tsp_Failure_NONE;
    if (!pack->state)
        pack->trouble = *error;
    return pack->state != NULL;
}

void pack_detach(Pack *pack) {
    if (pack->state)
        pack->engine->detach(pack->state);
    pack->state = NULL;
    record_free(&pack->record);
}

bool pack_settle(Pack *pack, tsp_Error *error) {
    return !pack->engine->settle || pack->engine->settle(pack->state, error);
}

bool pack_is_usable(const Pack *pack, tsp_Error *error) {
    if (pack->trouble.code != tsp_Failure_NONE)
        *error = pack->trouble;
    return pack->trouble.code == tsp_Failure_NONE;
}

bool pack_find(Pack *pack, uint64_t key, Value *value, tsp_Error *error) {
    *value = (Value){0};
    return pack_is_usable(pack, error) && pack->engine->find(pack->state, key, value, error) &&
           (value->key <= key ||
            error_set(error, tsp_Failure_CORRUPT, "the database's keys are out of order"));
}

bool pack_read_head(Pack *pack, tsp_Error *error) {
    Value value;
    if (!pack_find(pack, HEAD_KEY, &value, error) || !head_decode(&pack->head, &value, error))
        return false;
    pack->head_seal = bytes_get64(value.data);
    if (!pack_find(pack, NOTE_KEY, &value, error) && error->code != tsp_Failure_CORRUPT)
        return false;
    note_decode(&pack->head, &pack->journal, &value);
    pack->journal.token = head_token(&pack->head, pack->head_seal);
    return true;
}

bool pack_has_digests(const Pack *pack, uint64_t records, uint64_t chunks, tsp_Error *error) {
    const Head *head = &pack->head;
    return (records == head->digest && (!head->knows_chunks || chunks == head->chunk_digest)) ||
           error_set(error, tsp_Failure_CORRUPT, "the %s are not all from the same commit",
                     records == head->digest ? "parts of the large objects" : "records");
}

static bool record_is_missing(uint64_t number, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "the record for object %#" PRIx64 " is missing",
                     tagged_oid(number));
}

bool pack_read_record(Pack *pack, uint64_t number, tsp_Error *error) {
    Value value;
    if (record_covers(&pack->record, number))
        return true;
    if (!pack_find(pack, number, &value, error) ||
        (value.key != HEAD_KEY && !record_parse(&pack->record, &value, error)))
        return false;
    return record_covers(&pack->record, number) || record_is_missing(number, error);
}

bool pack_read_chunk(Pack *pack, const Entry *entry, uint64_t index, Value *value,
                     tsp_Error *error) {
    const uint64_t key = entry->first_chunk + index;
    if (!pack_find(pack, key, value, error))
        return false;
    return (value->key == key &&
            value->size == SEAL_BYTES + header_chunk_bytes(&entry->header, index) &&
            value_is_sealed(value)) ||
           error_set(error, tsp_Failure_CORRUPT,
                     "part %" PRIu64 " of the large object %#" PRIx64 " is damaged or missing",
                     index, entry->header.oid);
}

/* Adds the chunks' seals to a digest. With NULL for `slots` this only verifies. */
static bool read_chunks(Pack *pack, const Entry *entry, uint8_t *slots, uint64_t *digest,
                        tsp_Error *error) {
    for (uint64_t i = 0; i < header_chunks(&entry->header); i++) {
        Value value;
        if (!pack_read_chunk(pack, entry, i, &value, error))
            return false;
        *digest ^= bytes_get64(value.data);
        if (slots)
            bytes_copy_slots(slots + i * CHUNK_BYTES, value.data + SEAL_BYTES,
                             value.size - SEAL_BYTES, !format_is_bytes(entry->header.format));
    }
    return true;
}

static void offer_inline(const Entry *entry, tsp_Loader *loader) {
    void *slots = loader->offer(loader, &entry->header);
    if (slots)
        bytes_copy_slots(slots, entry->slots, tsp_slotBytes(&entry->header),
                         !format_is_bytes(entry->header.format));
}

/* The last chunk is read first, as evidence for the size that the loader will allocate. */
static bool offer_chunked(Pack *pack, const Entry *entry, tsp_Loader *loader, tsp_Error *error) {
    Value last;
    if (!pack_read_chunk(pack, entry, header_chunks(&entry->header) - 1, &last, error))
        return false;
    uint8_t *slots = loader->offer(loader, &entry->header);
    return !slots || read_chunks(pack, entry, slots, &(uint64_t){0}, error);
}

bool pack_load(Pack *pack, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    const uint64_t number = tagged_number(oid);
    const Record *record = &pack->record;
    if (number < FIRST_RECORD_KEY || number >= pack->head.next_number)
        return true;
    if (!pack_read_record(pack, number, error))
        return false;
    const Entry *wanted = record_find(record, oid);
    if (!wanted)
        return true;
    if (!wanted->slots)
        return offer_chunked(pack, wanted, loader, error);
    offer_inline(wanted, loader);
    for (size_t i = 0; loader->wantsNeighbours && i < record->entries.count; i++)
        if (&record->entries.items[i] != wanted && record->entries.items[i].slots)
            offer_inline(&record->entries.items[i], loader);
    return true;
}

/* Reports damage and goes on; any other failure stops the scan. */
static bool step_over(bool succeeded, tsp_Loader *loader, const tsp_Error *error) {
    if (succeeded || error->code != tsp_Failure_CORRUPT)
        return succeeded;
    loader->damaged(loader, error->message);
    return true;
}

typedef struct {
    uint64_t digest;
    bool is_damaged;
} ChunksSeen;

static bool scan_chunked(Pack *pack, const Entry *entry, ChunksSeen *seen, tsp_Loader *loader,
                         tsp_Error *error) {
    const bool is_whole = read_chunks(pack, entry, NULL, &seen->digest, error) &&
                          offer_chunked(pack, entry, loader, error);
    seen->is_damaged |= !is_whole;
    return step_over(is_whole, loader, error);
}

static bool scan_record(Pack *pack, ChunksSeen *seen, tsp_Loader *loader, tsp_Error *error) {
    for (size_t i = 0; i < pack->record.entries.count; i++) {
        const Entry *entry = &pack->record.entries.items[i];
        if (tagged_number(entry->header.oid) >= pack->head.next_number)
            loader->damaged(loader, "an object is newer than the head record");
        if (entry->slots)
            offer_inline(entry, loader);
        else if (!scan_chunked(pack, entry, seen, loader, error))
            return false;
    }
    return true;
}

/* A damaged record does not say where the next one starts, so the rest is read from the far end. */
static bool scan_back_to(Pack *pack, uint64_t damaged_key, tsp_Loader *loader, tsp_Error *error) {
    for (uint64_t limit = FIRST_CHUNK_KEY;;) {
        Value value;
        if (!pack_find(pack, limit - 1, &value, error))
            return false;
        if (value.key <= damaged_key)
            return true;
        limit = value.key;
        if (!step_over(record_parse(&pack->record, &value, error) &&
                           scan_record(pack, &(ChunksSeen){0}, loader, error),
                       loader, error))
            return false;
    }
}

static bool scan_records(Pack *pack, tsp_Loader *loader, tsp_Error *error) {
    uint64_t digest = 0, count = 0;
    ChunksSeen chunks = {0};
    pack->record.limit = 0;
    for (uint64_t key = FIRST_RECORD_KEY; key < FIRST_CHUNK_KEY; key = pack->record.limit) {
        if (!pack_read_record(pack, key, error))
            return step_over(false, loader, error) && scan_back_to(pack, key, loader, error);
        if (!scan_record(pack, &chunks, loader, error) ||
            (++count % RECORDS_BETWEEN_PROGRESS == 0 && !loader->proceed(loader, error)))
            return false;
        digest ^= pack->record.seal;
    }
    return pack_has_digests(pack, digest,
                            chunks.is_damaged ? pack->head.chunk_digest : chunks.digest, error);
}

bool pack_scan(Pack *pack, tsp_Loader *loader, tsp_Error *error) {
    return step_over(scan_records(pack, loader, error), loader, error) &&
           (!pack->engine->verify || pack->engine->verify(pack->state, error));
}

/* A record may have grown backwards over the cursor since the last call. */
bool pack_list(Pack *pack, uint64_t *cursor, tsp_Loader *loader, tsp_Error *error) {
    const Record *record = &pack->record;
    uint64_t next = max64(*cursor, FIRST_RECORD_KEY);
    for (int i = 0; i < RECORDS_TO_LIST && next < FIRST_CHUNK_KEY; i++, next = record->limit) {
        if (!pack_read_record(pack, next, error))
            return false;
        for (size_t j = 0; j < record->entries.count; j++)
            if (tagged_number(record->entries.items[j].header.oid) >= next)
                loader->offer(loader, &record->entries.items[j].header);
    }
    *cursor = next < FIRST_CHUNK_KEY ? next : 0;
    return true;
}
