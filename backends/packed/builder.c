#include "backends/packed/builder.h"

void builder_init(Builder *builder, Pack *pack) {
    *builder = (Builder){.pack = pack, .head = pack->head};
}

void builder_free(Builder *builder) {
    array_free(&builder->arena);
    array_free(&builder->puts);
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

void builder_remove_chunks(Builder *builder, const Entry *entry, uint64_t first) {
    for (uint64_t i = first; i < header_chunks(&entry->header); i++)
        add_put(builder, (Put){.key = entry->first_chunk + i});
}

void builder_put_value(Builder *builder, const Value *value) {
    add_put(builder, (Put){.key = value->key,
                           .size = (uint32_t)value->size,
                           .arena_offset = builder->arena.count});
    builder->starved |= !buffer_append(&builder->arena, value->data, value->size);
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

bool builder_write(Builder *builder, tsp_Error *error) {
    Pack *pack = builder->pack;
    uint8_t head[HEAD_BYTES];
    end_run(builder);
    builder->head.generation++;
    head_encode(&builder->head, head);
    builder_put_value(builder, &(Value){HEAD_KEY, head, sizeof head});
    if (builder->starved)
        return error_memory(error);
    if (!pack->state) {
        *error = pack->trouble;
        return false;
    }
    normalise(builder);
    pack->record.limit = 0;
    if (!pack->engine->write(pack->state, builder->puts.items, builder->puts.count, error))
        return false;
    pack->head = builder->head;
    builder->arena.count = builder->puts.count = 0;
    return true;
}
