/* Opening and closing SQLite connections safely, and describing their errors. */
#ifndef SQLITE_CONNECTION_H
#define SQLITE_CONNECTION_H

#include "backends/sqlite/vfs.h"

typedef struct {
    sqlite3 *db;
    Vfs vfs;
    Role role;
    uint32_t stamp; /* as SQLite reads it, through the log */
    bool is_sound;  /* so that it may move the log into the main file when it closes */
    bool keeps_writers_out;
} Connection;

bool connection_recognize(const File *file);
bool connection_recognize_sidecar(const uint8_t *start, size_t size);

/* Call connection_close whether or not this succeeds. It also finalises all statements. */
bool connection_open(Connection *connection, const EngineFile *file, tsp_Error *error);
void connection_close(Connection *connection);

/* Reads the main file's own stamp. Fails with CONFLICT if the log no longer continues that file. */
bool connection_read_stamp(Connection *connection, uint32_t *stamp, tsp_Error *error);

/* Moves the log into the main file as far as readers allow, and waits for none. With `empties`, it
 * fails with LOCKED unless it can also empty the log. Gives the frames that are left to move. */
bool connection_checkpoint(Connection *connection, bool empties, int *left, tsp_Error *error);

bool connection_run(Connection *connection, const char *sql, const char *action, tsp_Error *error);

/* Runs a statement whose first result must be the text `expected`. */
bool connection_expect(Connection *connection, const char *sql, const char *expected,
                       tsp_Failure otherwise, tsp_Error *error);

/* Describes the connection's last error, and returns false. */
bool connection_failed(Connection *connection, const char *action, tsp_Error *error);

#endif
