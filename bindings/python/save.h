/* Finding what the program has changed, and giving it to the library. */
#ifndef PYTHON_SAVE_H
#define PYTHON_SAVE_H

#include "bindings/python/store.h"

/* If it fails, what is still unsaved will be found again. Call it outside any other call. */
bool save_from(Store *store, size_t first_entry);

static inline bool save_all(Store *store) {
    return save_from(store, 0);
}

/* Whether a rollback would discard anything; or -1. */
int save_is_needed(Store *store);

#endif
