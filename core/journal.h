/* Compound calls: a log of what they overwrite, so that a failed one changes nothing. */
#ifndef CORE_JOURNAL_H
#define CORE_JOURNAL_H

#include "core/store.h"

void journal_check(tsp_Store s);

/* Saves the object's header and `size` of its bytes, if a compound call would have to undo them. */
bool journal_save(tsp_Store s, const Object *object, uint64_t offset, uint64_t size);

/* Resizes an object that is not CLEAN, keeping the old one if it might have to come back. */
Object *journal_resize(tsp_Store s, Object *object, uint32_t nSlots);

void journal_free(tsp_Store s);

/* Ends a compound call without troubling the client's handler, and leaves any failure in `cause`.
 */
bool journal_leave_quietly(tsp_Store s);

#endif
