/* The encoding of the packed store's values: the head, records of neighbouring objects, and the
 * chunks of large objects. docs/formats.md specifies it. */
#ifndef PACKED_RECORD_H
#define PACKED_RECORD_H

#include "backends/packed/engine.h"
#include "support/bytes.h"
#include "support/tagged.h"

#define HEAD_KEY UINT64_C(0)
#define FIRST_RECORD_KEY UINT64_C(1)
#define FIRST_CHUNK_KEY (UINT64_C(1) << 62)
#define FIRST_SEGMENT_KEY (UINT64_C(127) << 56)

enum {
    SEAL_BYTES = 8, /* every value starts with the checksum of the rest, seeded with its key */
    RECORD_HEADER_BYTES = SEAL_BYTES + 8,
    RECORD_TARGET_BYTES = 4040, /* fits one 4 KiB page of LMDB or SQLite */
    CHUNK_BYTES = 65472,        /* with its seal, fits sixteen such pages */
    CHUNK_KEYS_EACH = 32768, /* so that a large object can grow to any size and keep its chunks */
    HEAD_BYTES = 64,
    NOTE_HEADER_BYTES = 56,
    SEGMENT_BYTES = 512, /* of the journal */
    ENTRY_MOST_OVERHEAD = 3 * BYTES_MAX_VARINT + 8,
    WORDS_PER_RECORD = (RECORD_TARGET_BYTES - RECORD_HEADER_BYTES - 24) / 8
};

typedef struct {
    tsp_Tagged root;
    uint64_t next_number; /* above that of every object ever stored */
    uint64_t next_chunk;
    uint64_t generation; /* counts writes */
    uint64_t digest;     /* the XOR of all records' seals */
    /* The XOR of all chunks' seals, which is kept in the note. Release 1.0.0 does not keep it, so
     * it is unknown from a write by that until the next compaction. */
    uint64_t chunk_digest;
    bool knows_chunks;
} Head;

/* What the note says of the journal. See journal.h. */
typedef struct {
    uint64_t store;  /* a random number; 0 until there is a note */
    uint64_t oldest; /* the first segment that is kept */
    uint64_t end;    /* of the stream */
    uint64_t token;  /* of the head and chunks that are there now; it is not stored */
    bool is_current; /* the last write has an entry */
    uint8_t tail[SEGMENT_BYTES];
} Journal;

/* What put_fill makes the note from, once it has filled the steps before it. */
typedef struct {
    const Head *head; /* whose digest lacks the chunks among those steps */
    const Journal *journal;
    const Put *first;
} NoteSource;

/* One object of a record. */
typedef struct {
    tsp_Header header;
    const uint8_t *slots; /* in stored form; or NULL, and they are in chunks from */
    uint64_t first_chunk;
} Entry;

/* A record holds every stored object whose number is at least `key` and below `limit`. */
typedef struct {
    uint64_t key, limit, seal;
    Buffer bytes;
    ARRAY_OF(Entry) entries;
} Record;

/* Writes and returns the seal. */
uint64_t value_seal(uint8_t *data, size_t size, uint64_t key);
bool value_is_sealed(const Value *value);

void head_encode(const Head *head, uint8_t data[HEAD_BYTES]);
bool head_has_magic(const Value *value);
bool head_decode(Head *head, const Value *value, tsp_Error *error);

/* Gives the journal, and completes a decoded head if the note was written with it. A note that is
 * damaged counts as none. */
void note_decode(Head *head, Journal *journal, const Value *note);

static inline uint32_t note_size(const Journal *journal) {
    return NOTE_HEADER_BYTES + (uint32_t)(journal->end % SEGMENT_BYTES);
}

/* The XOR of the seals of the chunks that some filled steps put. */
uint64_t puts_digest(const Put *first, const Put *end);

/* Tells a state from any other. */
static inline uint64_t head_token(const Head *head, uint64_t seal) {
    return seal ^ (head->knows_chunks ? head->chunk_digest : 0);
}

/* Copies and verifies the value. After a failure the record covers no number. */
bool record_parse(Record *record, const Value *value, tsp_Error *error);
void record_free(Record *record);
const Entry *record_find(const Record *record, tsp_OID oid);

static inline bool record_covers(const Record *record, uint64_t number) {
    return record->key <= number && number < record->limit;
}

/* Writes all of an entry but the slots themselves; returns the end. `previous` is the number of
 * the entry before it, or the record's key. */
uint8_t *entry_encode_header(uint8_t *at, const Entry *entry, uint64_t previous);

static inline bool header_needs_chunks(const tsp_Header *header) {
    return tsp_slotBytes(header) > CHUNK_BYTES;
}

static inline uint64_t header_chunks(const tsp_Header *header) {
    return header_needs_chunks(header) ? (tsp_slotBytes(header) - 1) / CHUNK_BYTES + 1 : 0;
}

static inline size_t header_chunk_bytes(const tsp_Header *header, uint64_t index) {
    return min64(CHUNK_BYTES, tsp_slotBytes(header) - index * CHUNK_BYTES);
}

#endif
