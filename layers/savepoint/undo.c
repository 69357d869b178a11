#include "layers/savepoint/undo.h"

#include "support/invariant.h"

enum { SHORTEST_LOG_TO_JOIN = 8, FEWEST_MEMOS_BETWEEN_SWEEPS = 64 };

static bool was_made_after(tsp_Store s, const Memo *memo, tsp_OID oid) {
    return oid != tsp_NIL && tsp_birthOrder(s, oid) > memo->births_before;
}

static Memo *known_memo(const Undo *undo, tsp_OID savepoint) {
    return (Memo *)(uintptr_t)map_get(&undo->memos, savepoint);
}

/* A failed call or commit ends savepoints with no word to this layer, and so do other handles.
 * Removing an entry can move a later one to its place. */
static void sweep_memos(tsp_Store s, Undo *undo) {
    for (size_t i = 0; i < undo->memos.capacity;) {
        const MapEntry entry = undo->memos.entries[i];
        if (entry.value != 0 && !tsp_exists(s, entry.key))
            undo_forget(undo, entry.key);
        else
            i++;
    }
    undo->recent.count = 0;
    undo->until_sweep = max64(undo->memos.capacity / 4, FEWEST_MEMOS_BETWEEN_SWEEPS);
}

/* Older savepoints get their memos too, so that they know the earliest that they can. */
Memo *undo_memo(tsp_Store s, Undo *undo, tsp_OID savepoint) {
    if (!known_memo(undo, savepoint) && undo->until_sweep-- == 0)
        sweep_memos(s, undo);
    for (tsp_OID next = savepoint; next != tsp_NIL && !known_memo(undo, next);
         next = tsp_getWord(s, next, POINT_OLDER)) {
        Memo *memo = calloc(1, sizeof *memo);
        if (!memo || !array_push(&undo->recent, next) ||
            !map_put(&undo->memos, next, (uintptr_t)memo)) {
            free(memo);
            layer_out_of_memory(s);
            return NULL;
        }
        memo->births_before = tsp_birthOrder(s, tsp_NIL);
    }
    return known_memo(undo, savepoint);
}

void undo_forget(Undo *undo, tsp_OID savepoint) {
    memo_free(known_memo(undo, savepoint));
    map_put(&undo->memos, savepoint, 0);
}

void undo_free(Undo *undo) {
    for (size_t i = 0; i < undo->memos.capacity; i++)
        memo_free((Memo *)(uintptr_t)undo->memos.entries[i].value);
    map_free(&undo->memos);
    array_free(&undo->recent);
}

/* A reader cannot roll back to a savepoint, nor add to a log. */
bool undo_concerns(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid) {
    const Memo *memo =
        savepoint != tsp_NIL && !layer_is_readers(oid) ? undo_memo(s, undo, savepoint) : NULL;
    return memo && !was_made_after(s, memo, oid);
}

static LogState state_of_log(tsp_Store s, tsp_OID savepoint) {
    return (LogState){tsp_getWord(s, savepoint, POINT_LOG),
                      number_in(s, savepoint, POINT_LOG_LENGTH)};
}

/* Adds an entry to those that have been listed from `first` on, and returns the next one. A log
 * that came through TXR could be forged, so a cycle must not hang us. */
static tsp_OID list_entry(tsp_Store s, Words *entries, size_t first, tsp_OID entry) {
    if (entries->count > first && entries->items[first + (entries->count - first) / 2] == entry)
        tsp_fail(s, tsp_Failure_CORRUPT, "a savepoint's log is damaged");
    else if (!array_push(entries, entry))
        layer_out_of_memory(s);
    return tsp_lastError(s) ? tsp_NIL : tsp_getWord(s, entry, ENTRY_NEXT);
}

void undo_list_entries(tsp_Store s, tsp_OID savepoint, Words *entries) {
    const size_t first = entries->count;
    for (tsp_OID entry = tsp_getWord(s, savepoint, POINT_LOG); entry != tsp_NIL;)
        entry = list_entry(s, entries, first, entry);
}

/* Nothing is learnt from a read that has failed. */
static void remember(tsp_Store s, Memo *memo, LogState state, tsp_OID entry) {
    const tsp_OID oid = tsp_getWord(s, entry, ENTRY_OBJECT);
    const tsp_Word page = number_in(s, entry, ENTRY_PAGE);
    if (!tsp_lastError(s) && !memo_add(memo, state, oid, page))
        layer_out_of_memory(s);
}

/* Walks down the log to the latest state of it that the memo knows. What the memo has beyond that
 * has been undone; what the log has is the work of other handles. */
static void catch_up(tsp_Store s, Memo *memo, LogState now) {
    Words entries = {0};
    for (LogState state = now; !memo_go_back_to(memo, state);) {
        state.head = state.head ? list_entry(s, &entries, 0, state.head) : tsp_NIL;
        state.length = state.head ? state.length - 1 : 0;
    }
    for (size_t i = 0; i < entries.count; i++)
        remember(s, memo, now, entries.items[i]);
    array_free(&entries);
}

static Memo *current_memo(tsp_Store s, const Undo *undo, tsp_OID savepoint) {
    Memo *memo = known_memo(undo, savepoint);
    if (memo_state(memo).head != tsp_getWord(s, savepoint, POINT_LOG))
        catch_up(s, memo, state_of_log(s, savepoint));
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

typedef struct {
    Undo *undo;
    tsp_OID savepoint, entry;
} Addition;

static void add(tsp_Store s, const Addition *a) {
    prepend(s, a->savepoint, a->entry, a->entry, 1);
    remember(s, known_memo(a->undo, a->savepoint), state_of_log(s, a->savepoint), a->entry);
}

/* On top of what other writers have added. */
static bool add_again(tsp_Store s, const void *record) {
    const Addition *a = record;
    operation_begin_private(s);
    current_memo(s, a->undo, a->savepoint);
    add(s, a);
    operation_end_private(s);
    return true;
}

/* Fills in the first slots, and puts a new entry with them at the head of the log. The memo must
 * know no state that the log has not been through. */
static void append(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid, tsp_Word page,
                   tsp_Word *slots, tsp_Tagged meta) {
    const tsp_Word count = page == HEADER_PAGE ? HEADER_ENTRY_SLOTS : PAGE_ENTRY_SLOTS;
    const tsp_OID entry = tsp_newArray(s, tsp_Format_TAGGED, count);
    slots[ENTRY_OBJECT] = oid;
    slots[ENTRY_PAGE] = tsp_valueToImmediate(s, (tsp_Value)page);
    tsp_setWords(s, count, entry, 0, slots);
    tsp_setMeta(s, entry, meta);
    const Addition addition = {undo, savepoint, entry};
    add(s, &addition);
    operation_log_private(s, &(Operation){add_again, &addition, .record_size = sizeof addition});
    INVARIANT(tsp_lastError(s) || (memo_state(known_memo(undo, savepoint)).head == entry &&
                                   memo_has(known_memo(undo, savepoint), oid, page)));
}

void undo_save_header(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid) {
    if (memo_has(current_memo(s, undo, savepoint), oid, HEADER_PAGE))
        return;
    tsp_Word slots[HEADER_ENTRY_SLOTS] = {
        [ENTRY_SIZE] = tsp_valueToImmediate(s, (tsp_Value)tsp_nSlots(s, oid)),
        [ENTRY_FORMAT] = tsp_valueToImmediate(s, (tsp_Value)tsp_getFormat(s, oid)),
        [ENTRY_IMMUTABLE] = tsp_valueToImmediate(s, tsp_isImmutable(s, oid))};
    append(s, undo, savepoint, oid, HEADER_PAGE, slots, tsp_getMeta(s, oid));
}

tsp_OID undo_copy(tsp_Store s, tsp_OID source, tsp_Word start, tsp_Word count) {
    const tsp_Format base = tsp_getFormat(s, source) & tsp_Format_MASK;
    const tsp_OID copy =
        (base == tsp_Format_BYTE ? tsp_newByteArray : tsp_newArray)(s, base, count);
    (base == tsp_Format_BYTE ? tsp_moveBytes : tsp_moveWords)(s, count, source, start, copy, 0);
    return copy;
}

void undo_save_slots(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid, tsp_OID source,
                     tsp_Word start, tsp_Word count) {
    const tsp_Word size = tsp_nSlots(s, source), step = slots_per_page(s, source);
    if (count == 0 || start > size || count > size - start) /* the store will refuse it */
        return;
    for (tsp_Word page = start / step; page * step < start + count && !tsp_lastError(s); page++) {
        if (memo_has(current_memo(s, undo, savepoint), oid, page + 1))
            continue;
        tsp_Word slots[HEADER_ENTRY_SLOTS] = {
            [ENTRY_DATA] = undo_copy(s, source, page * step, min64(step, size - page * step))};
        append(s, undo, savepoint, oid, page + 1, slots, tsp_NIL);
    }
}

static void append_copy(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID entry) {
    const tsp_Word page = number_in(s, entry, ENTRY_PAGE);
    tsp_Word slots[HEADER_ENTRY_SLOTS] = {0};
    tsp_getWords(s, page == HEADER_PAGE ? HEADER_ENTRY_SLOTS : PAGE_ENTRY_SLOTS, entry, 0, slots);
    append(s, undo, savepoint, slots[ENTRY_OBJECT], page, slots, tsp_getMeta(s, entry));
}

/* The work follows the shorter log: a longer one is joined on whole, with anything that it repeats.
 * Its head could come to stand on another log after a rollback, so a copy goes on top. */
void undo_merge(tsp_Store s, Undo *undo, tsp_OID older, tsp_OID newer) {
    if (!undo_memo(s, undo, older))
        return;
    const Memo *memo = current_memo(s, undo, older);
    const LogState log = state_of_log(s, newer);
    if (log.length >= SHORTEST_LOG_TO_JOIN && log.length > number_in(s, older, POINT_LOG_LENGTH)) {
        prepend(s, older, log.head, tsp_getWord(s, newer, POINT_LOG_END), log.length);
        append_copy(s, undo, older, log.head);
        return;
    }
    Words entries = {0};
    undo_list_entries(s, newer, &entries);
    while (entries.count > 0 && !tsp_lastError(s)) {
        const tsp_OID entry = entries.items[--entries.count],
                      oid = tsp_getWord(s, entry, ENTRY_OBJECT);
        if (!was_made_after(s, memo, oid) && !memo_has(memo, oid, number_in(s, entry, ENTRY_PAGE)))
            append_copy(s, undo, older, entry);
    }
    array_free(&entries);
}
