#include "layers/savepoint/undo.h"

enum { PAGE_NUMBER_BITS = 24, SHORTEST_LOG_TO_JOIN = 8 };

void undo_note_birth(Undo *undo, tsp_OID oid) {
    const size_t runs = undo->made.count;
    const tsp_OID last = runs > 0 ? undo->made.items[runs - 1].last : tsp_NIL;
    if (oid == tsp_NIL || undo->oids_are_unordered)
        return;
    if (runs > 0 && oid == last + 2)
        undo->made.items[runs - 1].last = oid;
    else if (oid <= last || !array_push(&undo->made, (OidRun){oid, oid}))
        undo->oids_are_unordered = true;
}

static bool was_made_after(const Undo *undo, const Memo *memo, tsp_OID oid) {
    size_t low = 0,
           high = undo->oids_are_unordered || oid <= memo->newest_before ? 0 : undo->made.count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (oid < undo->made.items[middle].first)
            high = middle;
        else if (oid > undo->made.items[middle].last)
            low = middle + 1;
        else
            return true;
    }
    return false;
}

static Memo *known_memo(const Undo *undo, tsp_OID savepoint) {
    return (Memo *)(uintptr_t)map_get(&undo->memos, savepoint);
}

/* Older savepoints get their memos too, so that they know the earliest that they can. */
Memo *undo_memo(tsp_Store s, Undo *undo, tsp_OID savepoint) {
    for (tsp_OID next = savepoint; next != tsp_NIL && !known_memo(undo, next);
         next = tsp_getWord(s, next, POINT_OLDER)) {
        Memo *memo = calloc(1, sizeof *memo);
        if (!memo || !array_push(&undo->recent, next) ||
            !map_put(&undo->memos, next, (uintptr_t)memo)) {
            free(memo);
            layer_out_of_memory(s);
            return NULL;
        }
        memo->newest_before =
            undo->made.count > 0 ? undo->made.items[undo->made.count - 1].last : tsp_NIL;
    }
    return known_memo(undo, savepoint);
}

static void free_memo(Memo *memo) {
    if (memo) {
        map_free(&memo->numbers);
        map_free(&memo->entries);
    }
    free(memo);
}

void undo_forget(Undo *undo, tsp_OID savepoint) {
    free_memo(known_memo(undo, savepoint));
    map_put(&undo->memos, savepoint, 0);
}

void undo_free(Undo *undo) {
    for (size_t i = 0; i < undo->memos.capacity; i++)
        free_memo((Memo *)(uintptr_t)undo->memos.entries[i].value);
    map_free(&undo->memos);
    array_free(&undo->recent);
    array_free(&undo->made);
}

bool undo_concerns(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid) {
    const Memo *memo = savepoint != tsp_NIL ? undo_memo(s, undo, savepoint) : NULL;
    return memo && !was_made_after(undo, memo, oid);
}

static bool is_logged(tsp_Store s, const Memo *memo, tsp_OID oid, tsp_Word page) {
    const tsp_OID entry =
        map_get(&memo->entries, map_get(&memo->numbers, oid) << PAGE_NUMBER_BITS | page);
    return entry != tsp_NIL && tsp_exists(s, entry);
}

static void remember(tsp_Store s, Memo *memo, tsp_OID oid, tsp_Word page, tsp_OID entry) {
    if ((!map_get(&memo->numbers, oid) && !map_put(&memo->numbers, oid, memo->numbers.count + 1)) ||
        !map_put(&memo->entries, map_get(&memo->numbers, oid) << PAGE_NUMBER_BITS | page, entry))
        layer_out_of_memory(s);
}

static void learn_log(tsp_Store s, Memo *memo, tsp_OID savepoint) {
    Words entries = {0};
    undo_list_entries(s, savepoint, &entries);
    for (size_t i = 0; i < entries.count && !tsp_lastError(s); i++) {
        const tsp_OID entry = entries.items[i];
        remember(s, memo, tsp_getWord(s, entry, ENTRY_OBJECT), number_in(s, entry, ENTRY_PAGE),
                 entry);
    }
    memo->oldest = tsp_getWord(s, savepoint, POINT_LOG_END);
    memo->has_read_log = memo->knows_whole_log = !tsp_lastError(s);
    array_free(&entries);
}

/* A handle reads a log once before adding to it, or each would log the same pages again. */
static Memo *current_memo(tsp_Store s, Undo *undo, tsp_OID savepoint) {
    Memo *memo = known_memo(undo, savepoint);
    if ((memo->witness != tsp_NIL && !tsp_exists(s, memo->witness)) ||
        (memo->oldest != tsp_NIL && memo->oldest != tsp_getWord(s, savepoint, POINT_LOG_END))) {
        map_free(&memo->entries);
        memo->witness = memo->oldest = tsp_NIL;
        memo->has_read_log = memo->knows_whole_log = false;
    }
    if (!memo->has_read_log)
        learn_log(s, memo, savepoint);
    return memo;
}

/* Puts a run of entries at the head of the log. */
static void prepend(tsp_Store s, tsp_OID savepoint, tsp_OID first, tsp_OID last, tsp_Word count) {
    const tsp_Word length = number_in(s, savepoint, POINT_LOG_LENGTH);
    tsp_setWord(s, last, ENTRY_NEXT, tsp_getWord(s, savepoint, POINT_LOG));
    tsp_setWords(s, 3, savepoint, POINT_LOG,
                 (tsp_Word[]){first, length > 0 ? tsp_getWord(s, savepoint, POINT_LOG_END) : last,
                              tsp_valueToImmediate(s, (tsp_Value)(length + count))});
}

/* Fills in the first slots, and puts a new entry with them at the head of the log. */
static void append(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid, tsp_Word page,
                   tsp_Word *slots, tsp_Tagged meta) {
    const tsp_Word count = page == HEADER_PAGE ? HEADER_ENTRY_SLOTS : PAGE_ENTRY_SLOTS;
    const tsp_OID entry = tsp_newArray(s, tsp_Format_TAGGED, count);
    undo_note_birth(undo, entry);

    slots[ENTRY_OBJECT] = oid;
    slots[ENTRY_PAGE] = tsp_valueToImmediate(s, (tsp_Value)page);
    tsp_setWords(s, count, entry, 0, slots);
    tsp_setMeta(s, entry, meta);
    prepend(s, savepoint, entry, entry, 1);
    remember(s, known_memo(undo, savepoint), oid, page, entry);
    known_memo(undo, savepoint)->oldest = tsp_getWord(s, savepoint, POINT_LOG_END);
}

void undo_save_header(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid) {
    if (is_logged(s, current_memo(s, undo, savepoint), oid, HEADER_PAGE))
        return;
    tsp_Word slots[HEADER_ENTRY_SLOTS] = {

        [ENTRY_SIZE] = tsp_valueToImmediate(s, (tsp_Value)tsp_nSlots(s, oid)),
        [ENTRY_FORMAT] = tsp_valueToImmediate(s, (tsp_Value)tsp_getFormat(s, oid)),
        [ENTRY_IMMUTABLE] = tsp_valueToImmediate(s, tsp_isImmutable(s, oid))};
    append(s, undo, savepoint, oid, HEADER_PAGE, slots, tsp_getMeta(s, oid));
}

tsp_OID undo_copy(tsp_Store s, Undo *undo, tsp_OID source, tsp_Word start, tsp_Word count) {
    const tsp_Format base = tsp_getFormat(s, source) & tsp_Format_MASK;
    const tsp_OID copy =
        (base == tsp_Format_BYTE ? tsp_newByteArray : tsp_newArray)(s, base, count);
    undo_note_birth(undo, copy);
    (base == tsp_Format_BYTE ? tsp_moveBytes : tsp_moveWords)(s, count, source, start, copy, 0);
    return copy;
}

void undo_save_slots(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid, tsp_OID source,
                     tsp_Word start, tsp_Word count) {
    const tsp_Word size = tsp_nSlots(s, source), step = slots_per_page(s, source);
    if (count == 0 || start > size || count > size - start) /* the store will refuse it */
        return;
    for (tsp_Word page = start / step; page * step < start + count && !tsp_lastError(s); page++) {
        if (is_logged(s, current_memo(s, undo, savepoint), oid, page + 1))
            continue;
        tsp_Word slots[HEADER_ENTRY_SLOTS] = {
            [ENTRY_DATA] =
                undo_copy(s, undo, source, page * step, min64(step, size - page * step))};
        append(s, undo, savepoint, oid, page + 1, slots, tsp_NIL);
    }
}

/* A log that came through TXR could be forged, so a cycle must not hang us. */
void undo_list_entries(tsp_Store s, tsp_OID savepoint, Words *entries) {
    const size_t first = entries->count;
    for (tsp_OID entry = tsp_getWord(s, savepoint, POINT_LOG);
         entry != tsp_NIL && !tsp_lastError(s); entry = tsp_getWord(s, entry, ENTRY_NEXT)) {
        if (entries->count > first && entries->items[first + (entries->count - first) / 2] == entry)
            tsp_fail(s, tsp_Failure_CORRUPT, "a savepoint's log is damaged");
        else if (!array_push(entries, entry))
            layer_out_of_memory(s);
    }
}

/* The work follows the shorter log: a longer one is joined on whole, with anything that it repeats.
 */
void undo_merge(tsp_Store s, Undo *undo, tsp_OID older, tsp_OID newer) {
    Memo *memo = undo_memo(s, undo, older) ? current_memo(s, undo, older) : NULL;
    const tsp_Word length = number_in(s, newer, POINT_LOG_LENGTH);
    if (memo && length >= SHORTEST_LOG_TO_JOIN && length > number_in(s, older, POINT_LOG_LENGTH)) {
        prepend(s, older, tsp_getWord(s, newer, POINT_LOG), tsp_getWord(s, newer, POINT_LOG_END),
                length);
        memo->knows_whole_log = false;
        memo->witness = tsp_newArray(s, tsp_Format_TAGGED, 0);
        undo_note_birth(undo, memo->witness);
        return;
    }
    Words entries = {0};
    undo_list_entries(s, newer, &entries);
    if (memo && entries.count > 0 && !memo->knows_whole_log)
        learn_log(s, memo, older);
    while (memo && entries.count > 0 && !tsp_lastError(s)) {
        const tsp_OID entry = entries.items[--entries.count];
        const tsp_Word page = number_in(s, entry, ENTRY_PAGE);
        tsp_Word slots[HEADER_ENTRY_SLOTS] = {0};
        tsp_getWords(s, page == HEADER_PAGE ? HEADER_ENTRY_SLOTS : PAGE_ENTRY_SLOTS, entry, 0,
                     slots);
        if (!was_made_after(undo, memo, slots[ENTRY_OBJECT]) &&
            !is_logged(s, memo, slots[ENTRY_OBJECT], page))
            append(s, undo, older, slots[ENTRY_OBJECT], page, slots, tsp_getMeta(s, entry));
    }
    array_free(&entries);
}
