#include "backends/packed/record.h"

#include "support/checksum.h"

#include <inttypes.h>

#define HEAD_MAGIC "TSP-PACK"

enum { FORMAT_VERSION = 1 };
enum {
    AT_MAGIC = 8,
    AT_VERSION = 16,
    AT_ROOT = 24,
    AT_NEXT_NUMBER = 32,
    AT_NEXT_CHUNK = 40,
    AT_GENERATION = 48,
    AT_DIGEST = 56
};
enum {
    AT_NOTE_GENERATION = 8,
    AT_NOTE_DIGEST = 16,
    AT_NOTE_KNOWS_CHUNKS = 24,
    AT_NOTE_STORE = 32,
    AT_NOTE_OLDEST = 40,
    AT_NOTE_END = 48
};
enum { IS_IMMUTABLE = 1, HAS_META = 2, IS_PRIVATE = 4, FLAG_BITS = 3 };

uint64_t value_seal(uint8_t *data, size_t size, uint64_t key) {
    const uint64_t seal = checksum_of(data + SEAL_BYTES, size - SEAL_BYTES, key);
    bytes_put64(data, seal);
    return seal;
}

bool value_is_sealed(const Value *value) {
    return value->data && value->size >= SEAL_BYTES && value->size <= ENGINE_LARGEST_VALUE &&
           bytes_get64(value->data) ==
               checksum_of(value->data + SEAL_BYTES, value->size - SEAL_BYTES, value->key);
}

uint64_t puts_digest(const Put *first, const Put *end) {
    uint64_t digest = 0;
    for (; first < end; first++)
        digest ^= first->seal;
    return digest;
}

static void note_encode(const Put *put, uint8_t *value) {
    const NoteSource *source = put->data;
    bytes_put64(value + AT_NOTE_GENERATION, source->head->generation);
    bytes_put64(value + AT_NOTE_DIGEST,
                source->head->chunk_digest ^ puts_digest(source->first, put));
    bytes_put64(value + AT_NOTE_KNOWS_CHUNKS, source->head->knows_chunks);
    bytes_put64(value + AT_NOTE_STORE, source->journal->store);
    bytes_put64(value + AT_NOTE_OLDEST, source->journal->oldest);
    bytes_put64(value + AT_NOTE_END, source->journal->end);
    memcpy(value + NOTE_HEADER_BYTES, source->journal->tail, put->size - NOTE_HEADER_BYTES);
    value_seal(value, put->size, NOTE_KEY);
}

static bool is_note(const Value *note) {
    if (note->key != NOTE_KEY || note->size < NOTE_HEADER_BYTES || !value_is_sealed(note))
        return false;
    const uint64_t end = bytes_get64(note->data + AT_NOTE_END);
    return end < FIRST_CHUNK_KEY && note->size == NOTE_HEADER_BYTES + end % SEGMENT_BYTES &&
           bytes_get64(note->data + AT_NOTE_OLDEST) <= end / SEGMENT_BYTES;
}

void note_decode(Head *head, Journal *journal, const Value *note) {
    const uint8_t *data = note->data;
    *journal = (Journal){0};
    head->knows_chunks = head->next_chunk == FIRST_CHUNK_KEY;
    head->chunk_digest = 0;
    if (!is_note(note))
        return;
    journal->store = bytes_get64(data + AT_NOTE_STORE);
    journal->oldest = bytes_get64(data + AT_NOTE_OLDEST);
    journal->end = bytes_get64(data + AT_NOTE_END);
    journal->is_current = bytes_get64(data + AT_NOTE_GENERATION) == head->generation;
    memcpy(journal->tail, data + NOTE_HEADER_BYTES, note->size - NOTE_HEADER_BYTES);
    if (journal->is_current && bytes_get64(data + AT_NOTE_KNOWS_CHUNKS)) {
        head->knows_chunks = true;
        head->chunk_digest = bytes_get64(data + AT_NOTE_DIGEST);
    }
}

void put_fill(Put *put, uint8_t *value) {
    if (put->source == FROM_ARENA) {
        memcpy(value, put->data, put->size);
    } else if (put->source == FROM_NOTE) {
        note_encode(put, value);
    } else {
        bytes_copy_slots(value + SEAL_BYTES, put->data, put->size - SEAL_BYTES,
                         put->source == FROM_WORDS);
        put->seal = value_seal(value, put->size, put->key);
    }
}

bool file_was_overwritten(tsp_Error *error) {
    return error_set(
        error, tsp_Failure_CONFLICT,
        "the file is no longer at the commit that this handle read: something else has "
        "written to it, or copied over it; open the store again");
}

bool head_continues(const Value *head, uint64_t seal, tsp_Error *error) {
    return (head->size >= SEAL_BYTES ? bytes_get64(head->data) : 0) == seal ||
           file_was_overwritten(error);
}

void head_encode(const Head *head, uint8_t data[HEAD_BYTES]) {
    memcpy(data + AT_MAGIC, HEAD_MAGIC, AT_VERSION - AT_MAGIC);
    bytes_put64(data + AT_VERSION, FORMAT_VERSION);
    bytes_put64(data + AT_ROOT, head->root);
    bytes_put64(data + AT_NEXT_NUMBER, head->next_number);
    bytes_put64(data + AT_NEXT_CHUNK, head->next_chunk);
    bytes_put64(data + AT_GENERATION, head->generation);
    bytes_put64(data + AT_DIGEST, head->digest);
    value_seal(data, HEAD_BYTES, HEAD_KEY);
}

bool head_has_magic(const Value *value) {
    return value->data && value->size >= AT_ROOT &&
           memcmp(value->data + AT_MAGIC, HEAD_MAGIC, AT_VERSION - AT_MAGIC) == 0;
}

bool head_decode(Head *head, const Value *value, tsp_Error *error) {
    if (!head_has_magic(value))
        return error_set(error, tsp_Failure_CORRUPT,
                         "the database has no head record: it is damaged, or not a libtsp store");
    const uint8_t *data = value->data;
    if (value_is_sealed(value) && bytes_get64(data + AT_VERSION) > FORMAT_VERSION)
        return error_set(error, tsp_Failure_UNSUPPORTED,
                         "the store has format version %" PRIu64 "; it needs a newer libtsp",
                         bytes_get64(data + AT_VERSION));
    if (value_is_sealed(value) && value->size == HEAD_BYTES) {
        *head = (Head){bytes_get64(data + AT_ROOT),       bytes_get64(data + AT_NEXT_NUMBER),
                       bytes_get64(data + AT_NEXT_CHUNK), bytes_get64(data + AT_GENERATION),
                       bytes_get64(data + AT_DIGEST),     .knows_chunks = false};
        if (head->next_number >= FIRST_RECORD_KEY && head->next_number <= FIRST_CHUNK_KEY &&
            head->next_chunk / FIRST_CHUNK_KEY == 1)
            return true;
    }
    return error_set(error, tsp_Failure_CORRUPT, "the head record is damaged");
}

uint8_t *entry_encode_header(uint8_t *at, const Entry *entry, uint64_t previous) {
    const tsp_Header *header = &entry->header;
    at = bytes_put_varint(at, tagged_number(header->oid) - previous);
    at = bytes_put_varint(
        at, (uint64_t)header->format << FLAG_BITS | (header->meta != tsp_NIL ? HAS_META : 0) |
                (header->immutable ? IS_IMMUTABLE : 0) | (header->isPrivate ? IS_PRIVATE : 0));
    at = bytes_put_varint(at, header->nSlots);
    if (header->meta != tsp_NIL) {
        bytes_put64(at, header->meta);
        at += 8;
    }
    if (!entry->slots) {
        bytes_put64(at, entry->first_chunk);
        at += 8;
    }
    return at;
}

static bool take_word(const uint8_t **at, const uint8_t *end, uint64_t *word) {
    if (end - *at < 8)
        return false;
    *word = bytes_get64(*at);
    *at += 8;
    return true;
}

/* `entry` is the room after the record's entries. */
static bool decode_entry(Entry *entry, const uint8_t **at, const uint8_t *end,
                         const Record *record) {
    const bool is_first = record->entries.count == 0;
    const uint64_t previous = is_first ? record->key : tagged_number(entry[-1].header.oid);
    uint64_t gap, kind, slots;
    if (!bytes_get_varint(at, end, &gap) || !bytes_get_varint(at, end, &kind) ||
        !bytes_get_varint(at, end, &slots) || (!is_first && gap == 0) ||
        gap >= record->limit - previous || !format_is_valid(kind >> FLAG_BITS) ||
        !format_allows_size(kind >> FLAG_BITS, slots))
        return false;
    *entry = (Entry){.header = {tagged_oid(previous + gap), tsp_NIL, (uint32_t)slots,
                                (uint16_t)(kind >> FLAG_BITS), kind & IS_IMMUTABLE,
                                (kind & IS_PRIVATE) != 0}};
    if ((kind & HAS_META) && !take_word(at, end, &entry->header.meta))
        return false;
    if (header_needs_chunks(&entry->header))
        return take_word(at, end, &entry->first_chunk) && entry->first_chunk / FIRST_CHUNK_KEY == 1;
    if (tsp_slotBytes(&entry->header) > (uint64_t)(end - *at))
        return false;
    entry->slots = *at;
    *at += tsp_slotBytes(&entry->header);
    return true;
}

static bool damaged(const Value *value, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT,
                     "the record of objects from %#" PRIx64 " is damaged", tagged_oid(value->key));
}

static bool decode_copy(Record *record, const Value *value, tsp_Error *error) {
    if (!value->data || value->size < RECORD_HEADER_BYTES || value->size > ENGINE_LARGEST_VALUE)
        return damaged(value, error);
    record->bytes.count = record->entries.count = 0;
    if (!buffer_append(&record->bytes, value->data, value->size))
        return error_memory(error);
    /* Copying is the faster way to bring it from main memory. */
    if (!value_is_sealed(&(Value){value->key, record->bytes.items, value->size}))
        return damaged(value, error);
    const uint8_t *at = record->bytes.items, *end = at + value->size;
    record->key = value->key;
    record->seal = bytes_get64(at);
    record->limit = bytes_get64(at + SEAL_BYTES);
    if (record->key < FIRST_RECORD_KEY || record->limit <= record->key ||
        record->limit > FIRST_CHUNK_KEY)
        return damaged(value, error);
    for (at += RECORD_HEADER_BYTES; at < end;) {
        if (!array_reserve(&record->entries, 1))
            return error_memory(error);
        if (!decode_entry(&record->entries.items[record->entries.count], &at, end, record))
            return damaged(value, error);
        record->entries.count++;
    }
    return true;
}

bool record_parse(Record *record, const Value *value, tsp_Error *error) {
    const bool decoded = decode_copy(record, value, error);
    if (!decoded)
        record->limit = 0;
    return decoded;
}

void record_free(Record *record) {
    array_free(&record->bytes);
    array_free(&record->entries);
    record->limit = 0;
}

const Entry *record_find(const Record *record, tsp_OID oid) {
    size_t low = 0, high = record->entries.count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        const Entry *entry = &record->entries.items[middle];
        if (entry->header.oid == oid)
            return entry;
        if (entry->header.oid < oid)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}
