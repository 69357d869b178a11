/* Writing the cells to a new file in steps, while they go on changing.
 *
 * Invariant: replaying the file gives each key below `next_key` as it is in the cells, unless it is
 * among the touched. */
#ifndef MEM_IMAGE_H
#define MEM_IMAGE_H

#include "backends/mem/log.h"

/* Zeroed, it has not begun. */
typedef struct {
    Log log;
    uint64_t next_key;
    Words touched;
    uint64_t written_beside; /* the bytes of the commits since the last step */
    bool is_starved;
} Image;

/* Call for each batch that is applied to the cells. */
void image_note(Image *image, const CellBatch *batch);

/* Adds a frame. It syncs all but the last, so that little is left for the end. */
bool image_extend(Image *image, LockFile *file, const Cells *cells, uint64_t bytes, bool sync,
                  bool *is_done, tsp_Error *error);

void image_free(Image *image);

#endif
