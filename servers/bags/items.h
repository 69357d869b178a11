/* A bag's items, in its three files. All calls need the bag's mutex, and the changes its update
 * lock or its SPACE. A change that fails with one of the protocol's own codes has changed nothing.
 */
#ifndef BAGD_ITEMS_H
#define BAGD_ITEMS_H

#include "servers/bags/state.h"

/* Appends the item's bytes, once they are verified. If the budget has no memory for them just now,
 * it sets the session's `lacked`. */
bool items_retrieve(const Use *use, int64_t item, Buffer *out, tsp_Error *error);

/* Readies a reply for so many more bytes, in the same way. */
bool items_make_room(const Use *use, Buffer *out, size_t size, tsp_Error *error);

/* These fail as a put would, for its item and for its length. */
bool items_check(const Use *use, int64_t item, bool must_exist, tsp_Error *error);
bool items_check_length(const Use *use, size_t size, tsp_Error *error);

/* Moves `*item` to the first that is not defined, and changes nothing. That stays quick if whoever
 * then puts it calls the second. */
bool items_next_undefined(const Use *use, uint64_t *item, tsp_Error *error);
bool items_skip_defined(const Use *use, tsp_Error *error);

/* Moves `*item` to the first that is defined, looking at a limited number of entries below `end`.
 * Says whether it found one. */
bool items_seek(const Use *use, uint64_t *item, uint64_t end, bool *is_found, tsp_Error *error);

bool items_insert(Use *use, const void *data, size_t size, int64_t *item, tsp_Error *error);
bool items_put(Use *use, int64_t item, bool must_exist, const void *data, size_t size,
               tsp_Error *error);
bool items_delete(Use *use, int64_t item, tsp_Error *error);

/* Visits the sound entries from `item` and below `end`, with the space that each item takes. The
 * visitor returns false for want of memory. */
bool items_visit(const Use *use, uint64_t item, uint64_t end,
                 bool (*visit)(void *context, uint64_t item, Hole space), void *context,
                 tsp_Error *error);

/* The hole table, or NULL. It needs the update lock. */
const Holes *items_holes(const Use *use, tsp_Error *error);

/* Moves an item's bytes, sound or not, towards the start of the data file if there is room there.
 * An item that is gone, or whose entry is damaged, is passed over. */
bool items_lower(Use *use, uint64_t item, Buffer *bytes, tsp_Error *error);

/* Cuts off a hole at the end of the data file. An item of no bytes must not start in it. */
bool items_cut(Use *use, tsp_Error *error);

/* Forgets where there is room, as after a rollback. */
void items_forget_space(Bag *bag);

#endif
