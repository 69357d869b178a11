/* A savepoint's undo log: the first version of each header and page that has changed since it was
 * set.
 *
 * Invariants:
 * 1. Before a header or page changes, it is in the newest savepoint's log, unless its object was
 *    made after that savepoint, or by a reader. Shrinking changes the pages that are cut; a change
 *    between TAGGED and WORD changes all.
 * 2. A log may hold the same thing twice. The older entry is the right one.
 * 3. Every change to a log gives it a newly made head, and leaves what it had behind that. So
 *    while an entry that was once its head is in a log, so is all that the log held then.
 * 4. The memos only spare work. Before each use, one is cut back to a head that is in the log; so
 *    it need not be told of rollbacks, failed calls, collections or other writers.
 * 5. Writers that add to one log do not conflict. What a writer has read of it stays true, since it
 * only grows; and no two log the same page, since both would change that.
 */
#ifndef SAVEPOINT_UNDO_H
#define SAVEPOINT_UNDO_H

#include "core/operation.h"
#include "layers/names.h"
#include "layers/savepoint/memo.h"

/* The slots of the layer's root, of a savepoint, and of the entries of its log, newest first. */
enum { ROOT_NAMES, ROOT_OLDEST, ROOT_NEWEST, ROOT_UNUSED, ROOT_SLOTS };
enum {
    POINT_NAME,
    POINT_OLDER,
    POINT_NEWER,
    POINT_ROOT,
    POINT_LOG,
    POINT_LOG_END,
    POINT_LOG_LENGTH,
    POINT_SLOTS
};
enum { ENTRY_NEXT, ENTRY_OBJECT, ENTRY_PAGE, ENTRY_DATA, PAGE_ENTRY_SLOTS };
/* A header's old meta value is its entry's own, where a layer that wraps those looks for them. */
enum { ENTRY_SIZE = ENTRY_DATA, ENTRY_FORMAT, ENTRY_IMMUTABLE, HEADER_ENTRY_SLOTS };

/* Pages are numbered from 1; page 0 is the header. */
enum { HEADER_PAGE = 0, PAGE_BYTES = 512 };

typedef struct {
    Map memos;    /* by savepoint */
    Words recent; /* savepoints that got their memo in this transaction, since the last sweep */
    size_t until_sweep; /* the memos that may be made before those of lost savepoints are freed */
} Undo;

void undo_free(Undo *undo);
Memo *undo_memo(tsp_Store s, Undo *undo, tsp_OID savepoint);
void undo_forget(Undo *undo, tsp_OID savepoint);

/* Whether changes to this object must be logged for the savepoint. */
bool undo_concerns(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid);

void undo_save_header(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid);

/* Saves the pages of `oid` that hold some slots. Their contents are read from `source`. */
void undo_save_slots(tsp_Store s, Undo *undo, tsp_OID savepoint, tsp_OID oid, tsp_OID source,
                     tsp_Word start, tsp_Word count);

/* Gives the savepoint `older` what it needs of the log of the one after it. */
void undo_merge(tsp_Store s, Undo *undo, tsp_OID older, tsp_OID newer);

/* Appends a savepoint's entries, newest first. */
void undo_list_entries(tsp_Store s, tsp_OID savepoint, Words *entries);

/* restore.c: applies entries that are listed newest first. */
void undo_restore(tsp_Store s, const Words *entries);

static inline bool is_bytes(tsp_Store s, tsp_OID oid) {
    return (tsp_getFormat(s, oid) & tsp_Format_MASK) == tsp_Format_BYTE;
}

static inline tsp_Word slots_per_page(tsp_Store s, tsp_OID oid) {
    return is_bytes(s, oid) ? PAGE_BYTES : PAGE_BYTES / sizeof(tsp_Word);
}

static inline tsp_Word number_in(tsp_Store s, tsp_OID oid, tsp_Word index) {
    return (tsp_Word)tsp_immediateToValue(s, tsp_getWord(s, oid, index));
}

/* A new object with some of another's slots, and its built-in format. */
tsp_OID undo_copy(tsp_Store s, tsp_OID source, tsp_Word start, tsp_Word count);

#endif
