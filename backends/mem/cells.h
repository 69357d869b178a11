/* An ordered map from keys to values in memory: a sorted array with a movable gap, so that a batch
 * in key order costs one pass at most. */
#ifndef MEM_CELLS_H
#define MEM_CELLS_H

#include "support/array.h"

typedef struct {
    uint64_t key;
    uint8_t *data; /* owned; in a batch, NULL deletes the key */
    size_t size;
} Cell;

typedef ARRAY_OF(Cell) CellBatch;

typedef struct {
    Cell *items;
    size_t count, capacity;
    size_t gap;     /* the unused items come before the cell of this rank */
    uint64_t bytes; /* of all values */
} Cells;

/* Makes sure that cells_apply can take the batch. */
bool cells_reserve(Cells *cells, const CellBatch *batch);

/* Takes over the batch's values, and empties it. */
void cells_apply(Cells *cells, CellBatch *batch);

/* The cell with the greatest key that is at most `key`, or NULL. */
const Cell *cells_floor(const Cells *cells, uint64_t key);

/* The one with the least key that is at least `key`, and the one after a cell; or NULL. */
const Cell *cells_ceiling(const Cells *cells, uint64_t key);
const Cell *cells_next(const Cells *cells, const Cell *cell);

void cells_free(Cells *cells);
void cell_batch_free(CellBatch *batch);

#endif
