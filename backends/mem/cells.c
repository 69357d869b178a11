#include "backends/mem/cells.h"

#include "support/invariant.h"

#include <string.h>

static size_t gap_size(const Cells *cells) {
    return cells->capacity - cells->count;
}

static Cell *cell_at(const Cells *cells, size_t rank) {
    return &cells->items[rank < cells->gap ? rank : rank + gap_size(cells)];
}

/* The number of cells whose key is at most `key`. */
static size_t rank_after(const Cells *cells, uint64_t key) {
    size_t low = 0, high = cells->count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (cell_at(cells, middle)->key <= key)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void move_gap(Cells *cells, size_t rank) {
    Cell *items = cells->items;
    if (rank < cells->gap)
        memmove(items + rank + gap_size(cells), items + rank, (cells->gap - rank) * sizeof *items);
    else if (rank > cells->gap)
        memmove(items + cells->gap, items + cells->gap + gap_size(cells),
                (rank - cells->gap) * sizeof *items);
    cells->gap = rank;
}

const Cell *cells_floor(const Cells *cells, uint64_t key) {
    const size_t rank = rank_after(cells, key);
    return rank > 0 ? cell_at(cells, rank - 1) : NULL;
}

const Cell *cells_ceiling(const Cells *cells, uint64_t key) {
    const size_t rank = key > 0 ? rank_after(cells, key - 1) : 0;
    return rank < cells->count ? cell_at(cells, rank) : NULL;
}

const Cell *cells_next(const Cells *cells, const Cell *cell) {
    const size_t index = (size_t)(cell - cells->items),
                 rank = 1 + (index < cells->gap ? index : index - gap_size(cells));
    return rank < cells->count ? cell_at(cells, rank) : NULL;
}

bool cells_reserve(Cells *cells, const CellBatch *batch) {
    if (gap_size(cells) < batch->count)
        move_gap(cells, cells->count);
    return array_reserve(cells, batch->count);
}

static void apply_one(Cells *cells, Cell cell) {
    const size_t rank = rank_after(cells, cell.key);
    Cell *old =
        rank > 0 && cell_at(cells, rank - 1)->key == cell.key ? cell_at(cells, rank - 1) : NULL;
    cells->bytes += cell.size - (old ? old->size : 0);
    if (old)
        free(old->data); /* NOLINT(clang-analyzer-unix.Malloc): it is replaced or removed below */
    if (old && cell.data) {
        *old = cell;
    } else if (old) {
        move_gap(cells, rank);
        cells->gap--;
        cells->count--;
    } else if (cell.data) {
        move_gap(cells, rank);
        cells->items[cells->gap++] = cell;
        cells->count++;
    }
}

static void cells_check(const Cells *cells, const CellBatch *batch) {
    INVARIANT(cells->gap <= cells->count && cells->count <= cells->capacity);
    INVARIANT((cells->count == 0) == (cells->bytes == 0));
    for (size_t i = 0; i < batch->count; i++) {
        const size_t rank = rank_after(cells, batch->items[i].key);
        INVARIANT(rank < 2 || cell_at(cells, rank - 2)->key < cell_at(cells, rank - 1)->key);
        INVARIANT(rank == 0 ||
                  (cell_at(cells, rank - 1)->data && cell_at(cells, rank - 1)->size > 0));
    }
}

void cells_apply(Cells *cells, CellBatch *batch) {
    for (size_t i = 0; i < batch->count; i++)
        apply_one(cells, batch->items[i]);
    RUN_CHECK(cells_check(cells, batch));
    batch->count = 0;
}

void cells_free(Cells *cells) {
    for (size_t i = 0; i < cells->count; i++)
        free(cell_at(cells, i)->data);
    free(cells->items);
}

void cell_batch_free(CellBatch *batch) {
    for (size_t i = 0; i < batch->count; i++)
        free(batch->items[i].data);
    array_free(batch);
}
