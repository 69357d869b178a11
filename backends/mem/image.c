#include "backends/mem/image.h"

enum { BYTES_FOR_A_BYTE_BESIDE = 3 };

void image_note(Image *image, const CellBatch *batch) {
    for (size_t i = 0; image->log.lock && i < batch->count; i++) {
        image->written_beside += batch->items[i].size;
        if (batch->items[i].key < image->next_key)
            image->is_starved |= !array_push(&image->touched, batch->items[i].key);
    }
}

/* The frame only borrows the cells' values. */
static bool fill_frame(Image *image, const Cells *cells, uint64_t bytes, CellBatch *frame,
                       bool *is_done) {
    for (size_t i = 0; i < image->touched.count; i++) {
        const uint64_t key = image->touched.items[i];
        const Cell *cell = cells_floor(cells, key);
        if (!array_push(frame, cell && cell->key == key ? *cell : (Cell){.key = key}))
            return false;
    }
    const Cell *cell = cells_ceiling(cells, image->next_key);
    for (uint64_t taken = 0; cell && taken < bytes; cell = cells_next(cells, cell)) {
        taken += cell->size;
        if (!array_push(frame, *cell))
            return false;
    }
    *is_done = !cell;
    image->next_key = cell ? cell->key : image->next_key;
    return true;
}

bool image_extend(Image *image, LockFile *file, const Cells *cells, uint64_t bytes, bool sync,
                  bool *is_done, tsp_Error *error) {
    CellBatch frame = {0};
    bytes = max64(bytes, BYTES_FOR_A_BYTE_BESIDE * image->written_beside);
    if (!image->log.lock)
        log_start(&image->log, file);
    const bool ok =
        ((!image->is_starved && fill_frame(image, cells, bytes, &frame, is_done)) ||
         error_memory(error)) &&
        log_extend(&image->log, &frame, false, error) &&
        (*is_done ? log_seal(&image->log, error) : !sync || file_sync(&file->file, error));
    image->touched.count = image->written_beside = 0;
    array_free(&frame);
    return ok;
}

void image_free(Image *image) {
    array_free(&image->touched);
    *image = (Image){.next_key = 0};
}
