/* Bringing the objects in hand to the state that the store has come to, in place.
 *
 * If one of these fails, the store is behind: no change can be committed until a rollback works. */
#ifndef PYTHON_REFRESH_H
#define PYTHON_REFRESH_H

#include "bindings/python/store.h"

bool refresh_after_rollback(Store *store);

/* The commit stands whatever happens here, so this raises nothing. */
void refresh_after_commit(Store *store);

/* After a rollback to a savepoint, or a change of rights. Unsaved changes are undone. */
bool refresh_all(Store *store, bool have_rights_changed);

/* Gives the program back the objects that it has put in the store since there were this many
 * entries and drafts, in this transaction. */
void refresh_disown(Store *store, size_t first_entry, Py_ssize_t first_draft);

#endif
