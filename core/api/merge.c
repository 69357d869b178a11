#include "core/api/merge.h"

#include "core/api/compound.h"
#include "support/invariant.h"

#include <stdalign.h>
#include <string.h>

enum { MOST_LOG_BYTES = 32 << 20, KEPT_LOG_BYTES = 64 << 10, MOST_MERGES = 8 };

/* In the log, each is followed by its record. One with no `repeat` has the layers' contexts
 * instead. */
typedef struct {
    alignas(tsp_Word) Repeat repeat;
    uint32_t size; /* with what follows */
    uint8_t level;
    bool is_inside, is_public;
} Entry;

static void merge_check(tsp_Store s) {
    const Merge *merge = &s->merge;
    size_t at = 0;
    while (at < merge->log.count)
        at += ((const Entry *)(const void *)(merge->log.items + at))->size;
    INVARIANT(at == merge->log.count && (at == 0 || merge->context_at < at));
    INVARIANT(!s->reads.is_indirect[false] && !s->reads.is_indirect[true] && !merge->is_repeating);
}

static size_t context_size(const Layers *layers) {
    size_t size = 0;
    for (size_t i = 0; i < layers->count; i++) {
        if (builtin_layer_context(layers->levels[i].layer) == SIZE_MAX)
            return SIZE_MAX;
        size += builtin_layer_context(layers->levels[i].layer);
    }
    return size;
}

typedef enum { SAVE, RESTORE, COMPARE } ContextUse;

/* Returns false only if a comparison finds a difference. */
static bool use_contexts(const Layers *layers, uint8_t *bytes, ContextUse use) {
    for (const Level *level = layers->levels; level < layers->levels + layers->count; level++) {
        const size_t size = builtin_layer_context(level->layer);
        if (use == COMPARE && memcmp(bytes, level->state, size) != 0)
            return false;
        if (use != COMPARE)
            memcpy(use == SAVE ? bytes : level->state, use == SAVE ? level->state : bytes, size);
        bytes += size;
    }
    return true;
}

void merge_reset(tsp_Store s) {
    Merge *merge = &s->merge;
    merge->log.count = 0;
    if (merge->log.capacity > KEPT_LOG_BYTES)
        array_free(&merge->log);
    bitset_free(&merge->made);
    array_free(&merge->keys);
    merge->is_forbidden = s->storage.backend->prepare || s->stack.is_suspended ||
                          context_size(&s->stack.layers) == SIZE_MAX;
}

void merge_enter(tsp_Store s) {
    reads_set_indirect(&s->reads, false, true);
    s->merge.first_birth = s->changes.births.oids.count;
}

void merge_leave(tsp_Store s) {
    const Words *births = &s->changes.births.oids;
    reads_set_indirect(&s->reads, false, false);
    for (size_t i = s->merge.first_birth; i < births->count; i++)
        bitset_add(&s->merge.made, tagged_number(births->items[i])); /* or it stays as garbage */
}

/* Returns room for what follows the entry, or NULL. */
static uint8_t *add_entry(Merge *merge, Entry entry, size_t size) {
    const size_t total =
        sizeof entry + (size + sizeof(tsp_Word) - 1) / sizeof(tsp_Word) * sizeof(tsp_Word);
    uint8_t *room = size < MOST_LOG_BYTES && merge->log.count + total <= MOST_LOG_BYTES
                        ? buffer_extend(&merge->log, total)
                        : NULL;
    merge->is_forbidden |= !room;
    if (!room)
        return NULL;
    entry.size = (uint32_t)total;
    memcpy(room, &entry, sizeof entry);
    return room + sizeof entry;
}

/* Returns where they are, or NULL. */
static uint8_t *log_contexts(tsp_Store s) {
    Merge *merge = &s->merge;
    const Layers *layers = &s->stack.layers;
    uint8_t *bytes =
        merge->log.count > 0 ? merge->log.items + merge->context_at + sizeof(Entry) : NULL;
    if (bytes && use_contexts(layers, bytes, COMPARE))
        return bytes;
    const size_t at = merge->log.count;
    if ((bytes = add_entry(merge, (Entry){0}, context_size(layers)))) {
        merge->context_at = at;
        use_contexts(layers, bytes, SAVE);
    }
    return bytes;
}

/* Without memory for that, the merge may meet a conflict. */
static void keep_key(tsp_Store s, tsp_Tagged key) {
    const Object *object = tagged_is_oid(key) ? heap_find(&s->heap, key) : NULL;
    if (object && !object_is_stored(object) && object_is(object, IS_IMMUTABLE))
        (void)array_push(&s->merge.keys, key);
}

void merge_log(tsp_Store s, const Operation *operation, bool is_public) {
    const Entry entry = {operation->repeat, 0, (uint8_t)s->stack.level, stack_is_inside(&s->stack),
                         is_public};
    uint8_t *room =
        merge_is_possible(s) && !s->merge.is_repeating && log_contexts(s)
            ? add_entry(&s->merge, entry, operation->record_size + operation->attachment_size)
            : NULL;
    if (!room)
        return;
    memcpy(room, operation->record, operation->record_size);
    if (operation->attachment_size > 0)
        memcpy(room + operation->record_size, operation->attachment, operation->attachment_size);
    for (size_t i = 0; i < COUNT_OF(operation->keys); i++)
        keep_key(s, operation->keys[i]);
}

typedef struct {
    tsp_OID oid;
    tsp_Format format;
} FormatRead;

static bool read_format_again(tsp_Store s, const void *record) {
    const FormatRead *read = record;
    return tsp_getFormat(s, read->oid) == read->format;
}

void merge_log_format(tsp_Store s, const Object *object) {
    const FormatRead read = {object->oid, object->format};
    if (!s->reads.is_indirect[false] && !object_is(object, IS_PRIVATE) &&
        !bitset_has(&s->reads.set.objects, tagged_number(object->oid)))
        merge_log(s, &(Operation){read_format_again, &read, .record_size = sizeof read}, true);
}

static bool repeat_entry(tsp_Store s, Entry *entry) {
    if (!entry->repeat) {
        stack_new_epoch(&s->stack);
        return use_contexts(&s->stack.layers, (uint8_t *)(entry + 1), RESTORE);
    }
    stack_set_level(&s->stack, entry->level, entry->is_inside);
    if (entry->is_public)
        merge_enter(s);
    const bool is_same = entry->repeat(s, entry + 1);
    if (entry->is_public)
        merge_leave(s);
    return is_same && !s->compound.failed;
}

/* A failure that comes of the new state is for the program to meet, when it tries again. */
static bool blame_other_writers(tsp_Error *error) {
    const bool is_of_state = error->code == tsp_Failure_ERROR || error->code == tsp_Failure_DENIED;
    return is_of_state && conflicts_refuse(error);
}

static bool repeat_all(tsp_Store s, tsp_Error *error) {
    Merge *merge = &s->merge;
    const size_t level = s->stack.level;
    const bool is_inside = stack_is_inside(&s->stack);
    uint8_t *latest_contexts = log_contexts(s);
    if (!latest_contexts)
        return conflicts_refuse(error);
    changes_take_back(&s->changes, &s->reads.set.indirect, &merge->made);
    bitset_free(&s->reads.set.indirect);
    bitset_free(&merge->made);
    memset(merge->note, 0, sizeof merge->note);
    bool is_same = merge->is_repeating = true;
    tsp_enter(s);
    for (size_t at = 0; is_same && at < merge->log.count;) {
        Entry *entry = (Entry *)(void *)(merge->log.items + at);
        is_same = repeat_entry(s, entry);
        at += entry->size;
    }
    merge->is_repeating = false;
    use_contexts(&s->stack.layers, latest_contexts, RESTORE);
    stack_set_level(&s->stack, level, is_inside);
    stack_new_epoch(&s->stack);
    if (compound_leave_quietly(s))
        return is_same || conflicts_refuse(error);
    *error = s->cause;
    return blame_other_writers(error);
}

static bool can_merge(tsp_Store s) {
    const ReadSet *set = &s->reads.set;
    const Edits *edits = &s->changes.edits;
    if (!merge_is_possible(s) || set->everything ||
        (set->indirect.blocks.count == 0 && set->headers.count == 0))
        return false;
    for (size_t i = 0; i < edits->list.count; i++) {
        const uint64_t number = tagged_number(edits->list.items[i].oid);
        if (bitset_has(&set->indirect, number) && bitset_has(&set->objects, number))
            return false;
    }
    return true;
}

/* Leaves a prepared transaction on the newest state. */
static bool merge(tsp_Store s, tsp_Error *error) {
    Transaction *transaction = &s->transaction;
    const tsp_Tagged root = s->changes.committed_root;
    Moved moved;
    RUN_CHECK(merge_check(s));
    transaction_unprepare(transaction);
    if (!transaction_catch_up(transaction, &moved, error))
        return false;
    s->merge.is_likely = moved != MOVED_PAST_NOTHING;
    if (s->changes.committed_root != root && s->stack.layers.count > 0)
        return conflicts_refuse(error);
    return (moved != MOVED_PAST_OPERATIONS || repeat_all(s, error)) &&
           (transaction_gather(transaction, s->stack.layers.count > 0, error) ||
            blame_other_writers(error)) &&
           transaction_prepare(transaction, error);
}

/* Where the last commit had to merge, trying without would only waste a round trip. */
bool merge_commit(tsp_Store s, tsp_Error *error) {
    bool merges = s->merge.is_likely && s->transaction.prepared.count > 0 && can_merge(s);
    for (int tries = 0; !merges || merge(s, error); merges = true) {
        if (transaction_commit(&s->transaction, error))
            return true;
        if (error->code != tsp_Failure_CONFLICT || ++tries > MOST_MERGES || !can_merge(s))
            break;
    }
    return false;
}
