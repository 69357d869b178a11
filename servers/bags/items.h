/* A bag's items, in its three files. All calls need the bag's mutex, and the changes its update
 * lock. A change that fails with one of the protocol's own codes has changed nothing. */
#ifndef BAGD_ITEMS_H
#define BAGD_ITEMS_H

#include "servers/bags/state.h"

/* Appends the item's bytes, once they are verified. */
bool items_retrieve(const Use *use, int64_t item, Buffer *out, tsp_Error *error);

/* Moves `*item` to the first that is defined, looking at a limited number of entries below `end`.
 * Says whether it found one. */
bool items_seek(const Use *use, uint64_t *item, uint64_t end, bool *is_found, tsp_Error *error);

bool items_insert(Use *use, const void *data, size_t size, int64_t *item, tsp_Error *error);
bool items_put(Use *use, int64_t item, bool must_exist, const void *data, size_t size,
               tsp_Error *error);
bool items_delete(Use *use, int64_t item, tsp_Error *error);

/* Forgets where there is room, as after a rollback. */
void items_forget_space(Bag *bag);

#endif
