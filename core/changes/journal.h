/* A log of what a compound call overwrites, so that a failed one changes nothing. Undoing never
 * allocates, and so never fails. Objects made during the call need no log: nothing is collected
 * meanwhile, so they are the latest births.
 *
 * Invariants:
 * 1. Outside a compound call the log is empty.
 * 2. An object that the log names is not CLEAN, and so stays in memory.
 * 3. The log's bytes are those of its longer undos, in their order.
 */
#ifndef CORE_CHANGES_JOURNAL_H
#define CORE_CHANGES_JOURNAL_H

#include "core/changes/births.h"
#include "core/changes/opens.h"

/* How to undo one change: the header as it was, and some bytes or the whole object. */
typedef struct {
    tsp_OID oid;
    tsp_Tagged meta;
    uint32_t slots;
    uint16_t format;
    bool immutable;
    uint32_t offset, size;
    tsp_Word word; /* the bytes, if they fit; or else they are at the end of Journal.bytes */
    Object *whole; /* as it was before it shrank */
} Undo;

typedef struct {
    Births *births;
    Opens *opens;
    unsigned exempting; /* the flags that a change needs to go unlogged: IS_FROM_CALL, or none */
    size_t first_birth;
    ARRAY_OF(Undo) undos;
    Buffer bytes;
} Journal;

void journal_check(const Journal *journal);
void journal_free(Journal *journal);

static inline void journal_begin(Journal *journal) {
    journal->exempting = IS_FROM_CALL;
    journal->first_birth = journal->births->oids.count;
}

/* Takes back all since journal_begin. */
void journal_undo(Journal *journal);
void journal_end(Journal *journal);

/* Saves the object's header and `size` of its bytes, if they might have to come back. */
bool journal_save(Journal *journal, const Object *object, uint64_t offset, uint64_t size);

/* Resizes an object whose header has been saved. Returns its new address, or NULL. */
Object *journal_resize(Journal *journal, Object *object, uint32_t slots);

#endif
