/* Committing, sweeping and copying packed objects. */
#include "backends/packed/builder.h"

/* Sweeping and copying write in steps of about this size, to bound memory and free disk space. */
enum { STEP_BYTES = 4 << 20, STEP_PUTS = 16384, RECORDS_BETWEEN_PROGRESS = 256 };

bool pack_format(Pack *pack, tsp_Error *error) {
    Builder builder;
    pack->head = (Head){.next_number = FIRST_RECORD_KEY, .next_chunk = FIRST_CHUNK_KEY};
    builder_init(&builder, pack);
    builder_cover(&builder, FIRST_RECORD_KEY, FIRST_CHUNK_KEY);
    const bool written = builder_write(&builder, error);
    builder_free(&builder);
    return written;
}

static void add_change(Builder *builder, const tsp_Change *change, const Entry *old) {
    Entry entry = {.header = change->header};
    uint64_t first = 0, end = header_chunks(&entry.header);
    if (old)
        builder_remove_chunks(builder, old, end);
    if (end == 0) {
        entry.slots = change->slots;
    } else if (old && !old->slots) {
        const bool is_changed =
            change->changedTo > change->changedFrom || old->header.nSlots != entry.header.nSlots;
        entry.first_chunk = old->first_chunk;
        first = change->changedFrom / CHUNK_BYTES;
        end = is_changed ? (change->changedTo - 1) / CHUNK_BYTES + 1 : 0;
    } else {
        entry.first_chunk = builder->head.next_chunk;
        builder->head.next_chunk += CHUNK_KEYS_EACH;
    }
    for (uint64_t i = first; i < end; i++)
        builder_put_chunk(builder, &entry, i, change->slots);
    builder_add(builder, &entry, true);
    builder->head.next_number =
        max64(builder->head.next_number, tagged_number(entry.header.oid) + 1);
}

/* Rewrites a record with the changes that it covers, and returns the first that it does not. */
static const tsp_Change *merge(Builder *builder, const Record *record, const tsp_Change *change,
                               const tsp_Change *end) {
    const Entry *entries = record->entries.items;
    size_t next = 0;
    builder_replace(builder, record);
    for (; change < end && record_covers(record, tagged_number(change->header.oid)); change++) {
        while (next < record->entries.count && entries[next].header.oid < change->header.oid)
            builder_add(builder, &entries[next++], false);
        const bool replaces =
            next < record->entries.count && entries[next].header.oid == change->header.oid;
        add_change(builder, change, replaces ? &entries[next++] : NULL);
    }
    while (next < record->entries.count)
        builder_add(builder, &entries[next++], false);
    return change;
}

bool pack_commit(Pack *pack, const tsp_Batch *batch, tsp_Error *error) {
    Builder builder;
    bool ok = true;
    builder_init(&builder, pack);
    builder.head.root = batch->root;
    for (size_t done = 0; ok && done < batch->nChanges;) {
        const tsp_Change *change = &batch->changes[done];
        ok = pack_read_record(pack, tagged_number(change->header.oid), error);
        if (ok)
            done =
                (size_t)(merge(&builder, &pack->record, change, batch->changes + batch->nChanges) -
                         batch->changes);
    }
    ok = ok && builder_write(&builder, error);
    builder_free(&builder);
    return ok;
}

static bool step_is_full(const Builder *builder) {
    return builder->arena.count >= STEP_BYTES || builder->puts.count >= STEP_PUTS;
}

static bool write_step(Builder *builder, tsp_Marks *marks, tsp_Error *error) {
    const bool written = builder_write(builder, error);
    marks->hasFreed |= written;
    return written;
}

typedef bool Rewrite(Builder *builder, Pack *from, tsp_Marks *marks, tsp_Error *error);

/* Applies `rewrite` to each record of `from`, and writes the result to the builder's pack. */
static bool rewrite_all(Builder *builder, Pack *from, Rewrite *rewrite, tsp_Marks *marks,
                        tsp_Error *error) {
    uint64_t count = 0;
    for (uint64_t key = FIRST_RECORD_KEY; key < FIRST_CHUNK_KEY;) {
        if (!pack_read_record(from, key, error))
            return false;
        if (from->record.key != key)
            return error_set(error, tsp_Failure_CORRUPT, "two records overlap");
        key = from->record.limit;
        if (!rewrite(builder, from, marks, error) ||
            (step_is_full(builder) && !write_step(builder, marks, error)) ||
            (++count % RECORDS_BETWEEN_PROGRESS == 0 && !marks->proceed(marks, error)))
            return false;
    }
    return (builder->puts.count == 0 && builder->limit == 0) || builder_write(builder, error);
}

static bool sweep_record(Builder *builder, Pack *pack, tsp_Marks *marks, tsp_Error *error) {
    const Record *record = &pack->record;
    const Entry *entries = record->entries.items;
    size_t live = 0;
    while (live < record->entries.count && marks->isLive(marks, entries[live].header.oid))
        live++;
    if (live == record->entries.count && !builder_can_absorb(builder, record))
        return true;
    builder_replace(builder, record);
    for (size_t i = 0; i < record->entries.count; i++) {
        if (i < live || (i > live && marks->isLive(marks, entries[i].header.oid)))
            builder_add(builder, &entries[i], false);
        else
            builder_remove_chunks(builder, &entries[i], 0);
    }
    return !builder->starved || error_memory(error);
}

bool pack_sweep(Pack *pack, tsp_Marks *marks, tsp_Error *error) {
    Builder builder;
    builder_init(&builder, pack);
    const bool swept = rewrite_all(&builder, pack, sweep_record, marks, error);
    builder_free(&builder);
    return swept;
}

/* Chunks keep their keys. They have a builder of their own, as a record is under way in the main
 * one; the heads that it writes are overwritten by the main one's last. */
static bool copy_chunks(Pack *from, const Entry *entry, Pack *to, tsp_Error *error) {
    Builder builder;
    const uint64_t count = header_chunks(&entry->header);
    bool ok = true;
    builder_init(&builder, to);
    for (uint64_t i = 0; ok && i < count; i++) {
        Value value;
        ok = pack_read_chunk(from, entry, i, &value, error);
        if (ok)
            builder_put_value(&builder, &value);
        if (ok && (i + 1 == count || step_is_full(&builder)))
            ok = builder_write(&builder, error);
    }
    builder_free(&builder);
    return ok;
}

static bool copy_record(Builder *builder, Pack *from, tsp_Marks *marks, tsp_Error *error) {
    const Record *record = &from->record;
    builder_cover(builder, record->key, record->limit);
    for (size_t i = 0; i < record->entries.count; i++) {
        const Entry *entry = &record->entries.items[i];
        if (!marks->isLive(marks, entry->header.oid))
            continue;
        builder_add(builder, entry, false);
        if (!entry->slots && !copy_chunks(from, entry, builder->pack, error))
            return false;
    }
    return true;
}

bool pack_copy(Pack *from, Pack *to, tsp_Marks *marks, tsp_Error *error) {
    Builder builder;
    to->head = from->head;
    to->head.digest = 0;
    builder_init(&builder, to);
    const bool copied = rewrite_all(&builder, from, copy_record, marks, error);
    builder_free(&builder);
    return copied;
}
