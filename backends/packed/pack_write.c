/* Committing, sweeping and copying packed objects. */
#include "backends/packed/builder.h"

#include <errno.h>

/* Sweeping and copying write in steps of about this size, to bound memory and free disk space. */
enum { STEP_PUTS = 16384, STEP_BYTES_FOR_A_PUT = 256, RECORDS_BETWEEN_PROGRESS = 256 };

/* An engine holds on to a few steps' worth of room before it uses any again. */
enum { STEPS_IN_ROOM = 32 };

/* About what a log takes to record a put, beside its value. */
enum { LOGGED_BYTES_FOR_A_PUT = 12 };

bool pack_format(Pack *pack, tsp_Error *error) {
    Builder builder;
    pack->head = (Head){
        .next_number = FIRST_RECORD_KEY, .next_chunk = FIRST_CHUNK_KEY, .knows_chunks = true};
    builder_init(&builder, pack);
    builder_cover(&builder, FIRST_RECORD_KEY, FIRST_CHUNK_KEY);
    const bool written = builder_write(&builder, error);
    builder_free(&builder);
    return written;
}

static void add_change(Builder *builder, const tsp_Change *change, const Entry *old) {
    Entry entry = {.header = change->header};
    uint64_t first = 0, end = header_chunks(&entry.header);
    if (old) {
        tidings_add(&builder->tidings, entry.header.oid);
        builder_remove_chunks(builder, old, end);
    }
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
    for (uint64_t i = first; i < end; i++) {
        if (old && i < header_chunks(&old->header))
            builder_forget_chunk(builder, old, i);
        builder_put_chunk(builder, &entry, i, change->slots);
    }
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

static void drop_entry(Builder *builder, const Entry *entry) {
    tidings_add(&builder->tidings, entry->header.oid);
    builder_remove_chunks(builder, entry, 0);
}

/* Rewrites a record without the objects from `oid` on, and returns the first that lies past it. */
static const tsp_OID *thin_out(Builder *builder, const Record *record, const tsp_OID *oid,
                               const tsp_OID *end) {
    builder_replace(builder, record);
    for (size_t i = 0; i < record->entries.count; i++) {
        const Entry *entry = &record->entries.items[i];
        while (oid < end && *oid < entry->header.oid)
            oid++;
        if (oid < end && *oid == entry->header.oid)
            drop_entry(builder, entry);
        else
            builder_add(builder, entry, false);
    }
    while (oid < end && record_covers(record, tagged_number(*oid)))
        oid++;
    return oid;
}

/* What is left of a record takes in those after it that fit, so that empty ones do not pile up. */
bool pack_discard(Pack *pack, const tsp_OID *oids, size_t count, tsp_Error *error) {
    const Record *record = &pack->record;
    const tsp_OID *end = oids + count;
    Builder builder;
    bool ok = true;
    builder_init(&builder, pack);
    while (ok && oids < end) {
        ok = pack_read_record(pack, tagged_number(*oids), error);
        for (bool takes = ok; takes;) {
            oids = thin_out(&builder, record, oids, end);
            takes = record->limit < FIRST_CHUNK_KEY &&
                    (ok = pack_read_record(pack, record->limit, error)) &&
                    builder_can_absorb(&builder, record);
        }
    }
    ok = ok && builder_write(&builder, error);
    builder_free(&builder);
    return ok;
}

static bool step_is_full(const Builder *builder, size_t puts) {
    return builder->arena.count >= puts * STEP_BYTES_FOR_A_PUT || builder->puts.count >= puts;
}

/* One pass over all records of `from`, whose result goes to the builder's pack. */
typedef struct Pass {
    Builder builder;
    Pack *from;
    tsp_Marks *marks;
    bool (*rewrite)(struct Pass *pass, tsp_Error *error); /* from->record */
    size_t step_puts;                                     /* 0 to make it all one step */
    uint64_t most_bytes;                                  /* of that one */
    bool skips_garbage;                                   /* in a copy */
    uint64_t done_below;                                  /* the key where the next step starts */
    uint64_t records, digest;                             /* of those read */
} Pass;

static bool write_step(Pass *pass, uint64_t limit, tsp_Error *error) {
    if (!builder_write(&pass->builder, error))
        return false;
    pass->marks->hasFreed = true;
    pass->done_below = limit;
    return true;
}

static bool step_if_due(Pass *pass, uint64_t limit, tsp_Error *error) {
    const Builder *builder = &pass->builder;
    if (pass->step_puts > 0)
        return !step_is_full(builder, pass->step_puts) || write_step(pass, limit, error);
    return builder->arena.count + builder->puts.count * LOGGED_BYTES_FOR_A_PUT <=
               pass->most_bytes ||
           error_system(error, ENOSPC, "cannot write the live objects that lie beside garbage");
}

static bool run_pass(Pass *pass, tsp_Error *error) {
    const Record *record = &pass->from->record;
    const Builder *builder = &pass->builder;
    for (uint64_t key = pass->done_below; key < FIRST_CHUNK_KEY;) {
        if (!pack_read_record(pass->from, key, error))
            return false;
        if (record->key != key)
            return error_set(error, tsp_Failure_CORRUPT, "two records overlap");
        key = record->limit;
        pass->digest ^= record->seal;
        if (!pass->rewrite(pass, error) || !step_if_due(pass, key, error) ||
            (++pass->records % RECORDS_BETWEEN_PROGRESS == 0 &&
             !pass->marks->proceed(pass->marks, error)))
            return false;
    }
    return (builder->puts.count == 0 && builder->limit == 0) ||
           write_step(pass, FIRST_CHUNK_KEY, error);
}

static bool sweep_record(Pass *pass, tsp_Error *error) {
    Builder *builder = &pass->builder;
    tsp_Marks *marks = pass->marks;
    const Record *record = &pass->from->record;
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
            drop_entry(builder, &entries[i]);
    }
    return !builder->starved || error_memory(error);
}

/* An engine needs room for a step before it frees any, so on a full disk the steps get smaller. */
bool pack_sweep(Pack *pack, tsp_Marks *marks, uint64_t room, tsp_Error *error) {
    const uint64_t fitting_puts = room / STEPS_IN_ROOM / STEP_BYTES_FOR_A_PUT;
    Pass pass = {.from = pack,
                 .marks = marks,
                 .rewrite = sweep_record,
                 .step_puts = max64(1, min64(STEP_PUTS, fitting_puts)),
                 .done_below = FIRST_RECORD_KEY};
    bool swept;
    do {
        builder_init(&pass.builder, pack);
        swept = run_pass(&pass, error);
        builder_free(&pass.builder);
        pass.step_puts /= 4;
    } while (!swept && error->code == tsp_Failure_STORE_FULL && pass.step_puts > 0);
    return swept;
}

bool pack_sweep_at_once(Pack *pack, tsp_Marks *marks, uint64_t most_bytes, tsp_Error *error) {
    Pass pass = {.from = pack,
                 .marks = marks,
                 .rewrite = sweep_record,
                 .most_bytes = most_bytes,
                 .done_below = FIRST_RECORD_KEY};
    builder_init(&pass.builder, pack);
    const bool swept = run_pass(&pass, error);
    builder_free(&pass.builder);
    return swept;
}

/* Chunks keep their keys. They have a builder of their own, as a record is under way in the main
 * one; the heads that it writes are overwritten by the main one's last. */
static bool copy_chunks(Pass *pass, const Entry *entry, tsp_Error *error) {
    Builder builder;
    const uint64_t count = header_chunks(&entry->header);
    bool ok = true;
    builder_init(&builder, pass->builder.pack);
    for (uint64_t i = 0; ok && i < count; i++) {
        Value value;
        ok = pack_read_chunk(pass->from, entry, i, &value, error);
        if (ok) {
            builder_put_value(&builder, &value);
            pass->builder.head.chunk_digest ^= bytes_get64(value.data);
        }
        if (ok && (i + 1 == count || step_is_full(&builder, STEP_PUTS)))
            ok = builder_write(&builder, error);
    }
    builder_free(&builder);
    return ok;
}

static bool copy_record(Pass *pass, tsp_Error *error) {
    const Record *record = &pass->from->record;
    builder_cover(&pass->builder, record->key, record->limit);
    for (size_t i = 0; i < record->entries.count; i++) {
        const Entry *entry = &record->entries.items[i];
        if (pass->skips_garbage && !pass->marks->isLive(pass->marks, entry->header.oid))
            continue;
        builder_add(&pass->builder, entry, false);
        if (!entry->slots && !copy_chunks(pass, entry, error))
            return false;
    }
    return true;
}

/* The copy gets digests of its own, so the old ones must hold: or it would hide a mixture. That of
 * the chunks cannot be compared if some stay behind. */
bool pack_copy(Pack *from, Pack *to, tsp_Marks *marks, bool sweeps, tsp_Error *error) {
    Pass pass = {.from = from,
                 .marks = marks,
                 .rewrite = copy_record,
                 .step_puts = STEP_PUTS,
                 .skips_garbage = sweeps,
                 .done_below = FIRST_RECORD_KEY};
    to->head = from->head;
    to->head.digest = to->head.chunk_digest = 0;
    to->head.knows_chunks = true;
    to->journal = from->journal;
    to->journal.oldest = from->journal.end / SEGMENT_BYTES;
    builder_init(&pass.builder, to);
    pass.builder.tidings.is_vague = sweeps;
    const bool copied =
        run_pass(&pass, error) &&
        pack_has_digests(from, pass.digest,
                         sweeps ? from->head.chunk_digest : pass.builder.head.chunk_digest, error);
    builder_free(&pass.builder);
    return copied;
}
