#include "backends/packed/builder.h"

#include "support/invariant.h"
#include "support/random.h"

enum { MOST_SEGMENTS_CAUGHT_UP = 8 };

void builder_init(Builder *builder, Pack *pack) {
    *builder = (Builder){.pack = pack, .head = pack->head};
}

void builder_free(Builder *builder) {
    array_free(&builder->arena);
    array_free(&builder->puts);
    array_free(&builder->tidings.runs);
}

static void add_put(Builder *builder, Put put) {
    put.order = (uint32_t)builder->puts.count;
    builder->starved |= !array_push(&builder->puts, put);
}

static void start_record(Builder *builder, uint64_t key) {
    builder->key = builder->last_number = key;
    builder->start = builder->arena.count;
    builder->starved |= !buffer_extend(&builder->arena, RECORD_HEADER_BYTES);
}

static size_t record_size(const Builder *builder) {
    return builder->arena.count - builder->start;
}

static void end_record(Builder *builder, uint64_t limit) {
    if (builder->starved)
        return;
    uint8_t *data = builder->arena.items + builder->start;
    bytes_put64(data + SEAL_BYTES, limit);
    builder->head.digest ^= value_seal(data, record_size(builder), builder->key);
    add_put(builder, (Put){.key = builder->key,
                           .size = (uint32_t)record_size(builder),
                           .arena_offset = builder->start});
}

static void end_run(Builder *builder) {
    if (builder->limit != 0)
        end_record(builder, builder->limit);
    builder->limit = 0;
}

void builder_cover(Builder *builder, uint64_t key, uint64_t limit) {
    if (builder->limit != key) {
        end_run(builder);
        start_record(builder, key);
    }
    builder->limit = limit;
}

void builder_replace(Builder *builder, const Record *record) {
    builder_cover(builder, record->key, record->limit);
    builder->head.digest ^= record->seal;
    add_put(builder, (Put){.key = record->key});
}

bool builder_can_absorb(const Builder *builder, const Record *record) {
    return builder->limit == record->key &&
           (record_size(builder) == RECORD_HEADER_BYTES ||
            record_size(builder) + record->bytes.count <= RECORD_TARGET_BYTES);
}

void builder_add(Builder *builder, const Entry *entry, bool native) {
    const uint64_t number = tagged_number(entry->header.oid);
    const size_t slot_bytes = entry->slots ? tsp_slotBytes(&entry->header) : 0;
    uint8_t header[ENTRY_MOST_OVERHEAD];
    size_t size = (size_t)(entry_encode_header(header, entry, builder->last_number) - header);
    if (record_size(builder) > RECORD_HEADER_BYTES &&
        record_size(builder) + size + slot_bytes > RECORD_TARGET_BYTES) {
        end_record(builder, number);
        start_record(builder, number);
        size = (size_t)(entry_encode_header(header, entry, number) - header);
    }
    uint8_t *at = builder->starved ? NULL : buffer_extend(&builder->arena, size + slot_bytes);
    if (!at) {
        builder->starved = true;
        return;
    }
    memcpy(at, header, size);
    bytes_copy_slots(at + size, entry->slots, slot_bytes,
                     native && !format_is_bytes(entry->header.format));
    builder->last_number = number;
}

void builder_put_chunk(Builder *builder, const Entry *entry, uint64_t index, const void *slots) {
    add_put(builder,
            (Put){.key = entry->first_chunk + index,
                  .size = (uint32_t)(SEAL_BYTES + header_chunk_bytes(&entry->header, index)),
                  .source = format_is_bytes(entry->header.format) ? FROM_BYTES : FROM_WORDS,
                  .data = (const uint8_t *)slots + index * CHUNK_BYTES});
}

/* A damaged chunk can be replaced or collected like any other; it only takes the digest with it. */
void builder_forget_chunk(Builder *builder, const Entry *entry, uint64_t index) {
    Value old;
    tsp_Error error = {.code = tsp_Failure_CORRUPT};
    if (!builder->head.knows_chunks || builder->failure.code != tsp_Failure_NONE)
        return;
    if (pack_read_chunk(builder->pack, entry, index, &old, &error))
        builder->head.chunk_digest ^= bytes_get64(old.data);
    else if (error.code == tsp_Failure_CORRUPT)
        builder->head.knows_chunks = false;
    else
        builder->failure = error;
}

void builder_remove_chunks(Builder *builder, const Entry *entry, uint64_t first) {
    for (uint64_t i = first; i < header_chunks(&entry->header); i++) {
        builder_forget_chunk(builder, entry, i);
        add_put(builder, (Put){.key = entry->first_chunk + i});
    }
}

void builder_put_value(Builder *builder, const Value *value) {
    add_put(builder, (Put){.key = value->key,
                           .size = (uint32_t)value->size,
                           .arena_offset = builder->arena.count});
    builder->starved |= !buffer_append(&builder->arena, value->data, value->size);
}

static void put_segment(Builder *builder, uint64_t number, const uint8_t *bytes) {
    uint8_t data[SEAL_BYTES + SEGMENT_BYTES];
    memcpy(data + SEAL_BYTES, bytes, SEGMENT_BYTES);
    value_seal(data, sizeof data, FIRST_SEGMENT_KEY + number);
    builder_put_value(builder, &(Value){FIRST_SEGMENT_KEY + number, data, sizeof data});
}

/* One that cannot be found stays where it is, if anywhere, until the next compaction. */
static void remove_segment(Builder *builder, uint64_t number) {
    Value value;
    if (pack_find(builder->pack, FIRST_SEGMENT_KEY + number, &value, &(tsp_Error){0}) &&
        value.key == FIRST_SEGMENT_KEY + number)
        add_put(builder, (Put){.key = value.key});
}

/* Gives the journal as it will be. */
static void put_journal(Builder *builder, Journal *journal) {
    const Pack *pack = builder->pack;
    const uint64_t first = pack->journal.end / SEGMENT_BYTES;
    Buffer stream = {0};
    *journal = pack->journal;
    if (journal->store == 0 && !random_from_system(&journal->store, &builder->failure))
        return;
    builder->starved |= !journal_extend(pack, &builder->tidings, &stream);
    const uint64_t full = stream.count / SEGMENT_BYTES;
    for (uint64_t i = 0; i < full; i++)
        put_segment(builder, first + i, stream.items + i * SEGMENT_BYTES);
    for (uint64_t left = full * MOST_SEGMENTS_CAUGHT_UP;
         left > 0 && journal->oldest < first &&
         first + full - journal->oldest > pack_most_segments(pack);
         left--)
        remove_segment(builder, journal->oldest++);
    if (stream.items)
        memcpy(journal->tail, stream.items + full * SEGMENT_BYTES, stream.count % SEGMENT_BYTES);
    journal->end = first * SEGMENT_BYTES + stream.count;
    journal->is_current = true;
    array_free(&stream);
}

static int compare_puts(const void *left, const void *right) {
    const Put *a = left, *b = right;
    if (a->key != b->key)
        return a->key < b->key ? -1 : 1;
    return (a->order > b->order) - (a->order < b->order);
}

/* Leaves the last step for each key, in order of key. */
static void normalise(Builder *builder) {
    Put *puts = builder->puts.items;
    size_t kept = 0;
    qsort(puts, builder->puts.count, sizeof *puts, compare_puts);
    for (size_t i = 0; i < builder->puts.count; i++) {
        if (i + 1 < builder->puts.count && puts[i + 1].key == puts[i].key)
            continue;
        if (puts[i].source == FROM_ARENA)
            puts[i].data = builder->arena.items + puts[i].arena_offset;
        puts[kept++] = puts[i];
    }
    builder->puts.count = kept;
}

static void builder_check(const Builder *builder) {
    const Put *puts = builder->puts.items;
    const Head *before = &builder->pack->head, *after = &builder->head;
    INVARIANT(builder->limit == 0 && builder->puts.count > 0 && puts[0].key == HEAD_KEY);
    INVARIANT(after->next_number >= before->next_number && after->next_chunk >= before->next_chunk);
    for (size_t i = 1; i < builder->puts.count; i++) {
        INVARIANT(puts[i - 1].key < puts[i].key && puts[i].size <= ENGINE_LARGEST_VALUE);
        INVARIANT(puts[i].key != FIRST_RECORD_KEY || puts[i].size > 0);
        INVARIANT((puts[i].source == FROM_NOTE) == (puts[i].key == NOTE_KEY));
    }
}

/* What the handle has in its cache is of another commit than the file, so it may read no more. */
static bool write_failed(Pack *pack, tsp_Error *error) {
    if (error->code == tsp_Failure_CONFLICT) {
        error->code = tsp_Failure_IO;
        pack->trouble = *error;
    }
    return false;
}

bool builder_write(Builder *builder, tsp_Error *error) {
    Pack *pack = builder->pack;
    uint8_t head[HEAD_BYTES];
    Journal journal;
    NoteSource note = {.head = &builder->head, .journal = &journal};
    end_run(builder);
    put_journal(builder, &journal);
    builder->head.generation++;
    head_encode(&builder->head, head);
    builder_put_value(builder, &(Value){HEAD_KEY, head, sizeof head});
    add_put(builder, (Put){NOTE_KEY, note_size(&journal), .source = FROM_NOTE, .data = &note});
    if (builder->failure.code != tsp_Failure_NONE) {
        *error = builder->failure;
        return false;
    }
    if (!(!builder->starved || error_memory(error)) || !pack_is_usable(pack, error))
        return false;
    normalise(builder);
    RUN_CHECK(builder_check(builder));
    Put *puts = builder->puts.items;
    note.first = puts;
    pack->record.limit = 0;
    if (!pack->engine->write(pack->state, pack->head_seal, puts, builder->puts.count, error))
        return write_failed(pack, error);
    builder->head.chunk_digest ^= puts_digest(puts, puts + builder->puts.count);
    pack->head = builder->head;
    pack->head_seal = bytes_get64(head);
    pack->journal = journal;
    pack->journal.token = head_token(&pack->head, pack->head_seal);
    builder->arena.count = builder->puts.count = 0;
    return true;
}
