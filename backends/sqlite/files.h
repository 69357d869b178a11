/* The files of one SQLite connection: the main file, its write-ahead log, and the log's index.
 *
 * They are opened here and lent to SQLite, because its own way goes by names, and by POSIX locks
 * that any close of a file drops and that a forked child takes for its own. The locks are on the
 * bytes that SQLite documents, so other programs, and release 1.0.0, can share the files. */
#ifndef SQLITE_FILES_H
#define SQLITE_FILES_H

#include "backends/packed/engine.h"
#include "backends/sqlite/log_index.h"

typedef struct {
    LockFile *main;
    LockFile *log; /* NULL stands for an empty one that cannot be written */
    LogIndex index;
    char *log_path, *index_path;
    bool may_write_main, may_write_log;
    int level; /* SQLite's lock on the main file */
} Files;

/* Joins those who share the log. A reader that cannot write the index can only follow others that
 * have it open. Call files_close whether or not this succeeds. */
bool files_open_shared(Files *files, const EngineFile *file, tsp_Error *error);

/* For a draft, or a reader that keeps writers out: it changes nothing beside the main file. */
bool files_open_private(Files *files, const EngineFile *file, tsp_Error *error);

/* The last to leave removes an empty log. */
void files_close(Files *files);

/* Moves to one of SQLite's lock levels; never below SHARED. Fails at once with LOCKED. */
bool files_set_level(Files *files, int level, tsp_Error *error);
bool files_are_reserved(const Files *files);

/* Removes a log that is all in the main file, and its index. It needs the level EXCLUSIVE. */
bool files_remove_log(Files *files, tsp_Error *error);

/* Fails with NOT_FOUND unless the log still has its name. */
bool files_log_is_in_place(const Files *files, tsp_Error *error);

/* Whether the next to open the main file would not find the log. */
bool files_have_parted(const Files *files);

#endif
