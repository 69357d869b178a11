/* The LogMap: how a bag differs, for each transaction, from its base. All calls need its mutex. */
#ifndef BAGD_LOGMAP_H
#define BAGD_LOGMAP_H

#include "servers/bags/state.h"

/* The bag's existence and sizes, as the transaction sees them. */
Shape logmap_locate_shape(const Use *use);

bool logmap_read(const Use *use, BagFile file, uint64_t page, uint64_t count, void *data,
                 tsp_Error *error);

/* Moves `*page` on, as far as `end`, over some pages that were never written; perhaps none. */
bool logmap_skip_gap(const Use *use, BagFile file, uint64_t *page, uint64_t end, tsp_Error *error);

/* Logs a deferred action of the transaction, and registers it. The record's type, file, number and
 * data must be set. After a failure the transaction must be rolled back. */
bool logmap_register(Use *use, Record record, tsp_Error *error);

/* The same for any number of bytes, from the start of a page. */
bool logmap_write(Use *use, BagFile file, uint64_t page, const void *data, size_t size,
                  tsp_Error *error);

/* And for one page. `old` is what it holds now, or NULL; that spares a read. */
bool logmap_write_page(Use *use, BagFile file, uint64_t page, const uint8_t *data,
                       const uint8_t *old, tsp_Error *error);

/* Shortens the data file. No item or hole may be past the new end. */
bool logmap_cut(Use *use, uint64_t pages, tsp_Error *error);

/* Takes intentions out of the map: because they are carried out, or rolled back. */
void logmap_remove(Bag *bag, Intentions *intentions);

#endif
