/* The stamp that ties an SQLite file to its log, which SQLite pairs by name alone.
 *
 * The stamp is the header's user_version: a count, and two bits of state. Before the first commit
 * of a log, the writer puts the next count straight into the main file, as STARTING, and syncs. The
 * commit puts the bare count into the log. Then the main file is marked LOGGED, until a checkpoint
 * writes the bare count over that. So a main file with another count is not the one that the log
 * continues, and one that is LOGGED lacks commits without its log. A writer that keeps no stamps,
 * such as release 1.0.0, leaves them true. */
#ifndef SQLITE_STAMP_H
#define SQLITE_STAMP_H

#include "support/file.h"

#define STAMP_STARTING (UINT32_C(1) << 29)
#define STAMP_LOGGED (UINT32_C(1) << 30)

/* Of the main file itself, whatever the log says. */
bool stamp_read(const File *main, uint32_t *stamp, tsp_Error *error);
bool stamp_write(const File *main, uint32_t stamp, tsp_Error *error);

/* The bare count for the next log. The first is random, so that stores differ; and so is each step,
 * so that copies which go separate ways do. */
uint32_t stamp_next(uint32_t in_file);

/* Whether a log through which SQLite reads the stamp `seen` continues this main file. */
bool stamp_matches(uint32_t in_file, uint32_t seen);

/* Call before removing a log that is all in the main file. */
bool stamp_forget_log(const File *main, tsp_Error *error);

#endif
