/* The file of a memory store: a header, an image, and then a frame for each commit since. */
#ifndef MEM_LOG_H
#define MEM_LOG_H

#include "backends/mem/cells.h"
#include "support/lock.h"

#include <tsp/backend.h>

typedef struct {
    LockFile *lock;
    bool is_shared; /* a writer may be adding frames as this one reads */
    uint64_t salt;
    uint64_t end;     /* of the last frame */
    uint64_t sealed;  /* as the header has it: all frames before this are known to be whole */
    uint64_t size;    /* of the file, which holds only zeros after `end` */
    uint64_t trailer; /* the last frame's checksum */
    uint64_t appends; /* through this Log */
    bool in_doubt;    /* a write or sync failed, and what follows `end` is unknown */
} Log;

bool log_recognize(const File *file);

/* For an empty file, which is whole once it has been extended and sealed. */
void log_start(Log *log, LockFile *lock);

/* Replays the file into `cells`, and changes nothing in it. When salvaging it takes what it can
 * from bad frames, and goes on to the next. */
bool log_replay(Log *log, LockFile *lock, const tsp_Address *address, Cells *cells,
                tsp_Error *error);

/* For a reader: replays the frames that have been committed since. With no cells, it only moves
 * past the first. Fails with CONFLICT if the file has been overwritten. */
bool log_follow(Log *log, Cells *cells, tsp_Error *error);

/* Readies a replayed file for appending: drops a torn frame, and makes the rest durable. */
bool log_recover(Log *log, bool sync, tsp_Error *error);

/* Fails with CONFLICT unless the file still ends with the frame that this Log last read or wrote.
 */
bool log_is_current(const Log *log, tsp_Error *error);

/* Fails as tsp_Backend.commit does. */
bool log_extend(Log *log, const CellBatch *batch, bool sync, tsp_Error *error);

/* Notes in the header that all frames are whole, and trims the file. */
bool log_seal(Log *log, tsp_Error *error);

#endif
