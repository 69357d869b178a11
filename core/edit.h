/* The write set: noting changes so that commit can find them and rollback can undo them.
 *
 * Invariants:
 * 1. There is one edit for each CHANGED object, at the same position.
 * 2. An edit keeps the committed version exactly if the backend has none.
 * 3. An object is marked as open exactly while it has an open count, and is resident meanwhile.
 */
#ifndef CORE_EDIT_H
#define CORE_EDIT_H

#include "core/store.h"

void edit_check(tsp_Store s);

/* Checks that the object may be changed through its OID. */
bool edit_is_allowed(tsp_Store s, const Object *object);

/* Call before changing an object's header, or `size` of its bytes. It checks only that a stored
 * object's handle is writable. */
bool edit_note(tsp_Store s, Object *object, uint64_t offset, uint64_t size);

/* The same for an object that is being opened for writing. */
bool edit_note_opening(tsp_Store s, Object *object);

/* Both of the above, at little cost in the usual case. */
static inline bool edit_begin(tsp_Store s, Object *object, uint64_t offset, uint64_t size) {
    if (object->standing == FRESH && !object->immutable && !object->open &&
        object->position >= s->journal.older)
        return true;
    return edit_is_allowed(s, object) && edit_note(s, object, offset, size);
}

/* Makes the commit treat all bytes from `offset` on as changed, in an object that has been noted.
 */
void edit_widen(tsp_Store s, const Object *object, uint64_t offset);

/* Drops any object from memory, with its entry in the write set. */
void edit_forget(tsp_Store s, Object *object);

/* Undoes the transaction in memory. */
void edit_discard_all(tsp_Store s);

#endif
