/* Changes to single items, of which many transactions can have some pending in one bag.
 *
 * Where an item's bytes go depends on all the others, so a transaction that locks by item keeps its
 * changes here, and places them in the bag's pages as it commits. With the bag's update lock it has
 * no need to, and these calls pass straight on to items.c.
 *
 * All but the first and the last need the bag's mutex. */
#ifndef BAGD_PENDING_H
#define BAGD_PENDING_H

#include "servers/bags/state.h"

/* Whether the budget lets the transaction lock this entity, and keep so many more bytes. */
bool pending_reserve(Use *use, Entity entity, uint64_t bytes);

bool pending_retrieve(const Use *use, int64_t item, Buffer *out, tsp_Error *error);
bool pending_insert(Use *use, const void *data, size_t size, int64_t *item, tsp_Error *error);
bool pending_put(Use *use, int64_t item, bool must_exist, const void *data, size_t size,
                 tsp_Error *error);
bool pending_delete(Use *use, int64_t item, tsp_Error *error);

/* Logs one of the list, which may be repeated. It needs the bag's update lock, or its SPACE. */
bool pending_place(Use *use, size_t index, tsp_Error *error);
void pending_free(Use *use);

#endif
