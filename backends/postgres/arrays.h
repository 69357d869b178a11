/* Arrays as parameters, in PostgreSQL's binary form. */
#ifndef POSTGRES_ARRAYS_H
#define POSTGRES_ARRAYS_H

#include "backends/paged/remote.h"

/* Each fills empty buffers, which are to be freed even if there is no memory. */
bool arrays_of_numbers(Buffer *array, const uint64_t *numbers, size_t count);

/* An item with no data is given as NULL, or else left out. */
bool arrays_of_items(Buffer *keys, Buffer *data, const Item *items, size_t count, bool has_nulls);

#define ARRAY(buffer) BYTES((buffer).items, (buffer).count)

#endif
