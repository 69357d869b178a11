/* Opening and closing SQLite connections safely, and describing their errors. */
#ifndef SQLITE_CONNECTION_H
#define SQLITE_CONNECTION_H

#include "backends/packed/engine.h"

#include <sqlite3.h>

typedef struct Connection {
    sqlite3 *db;
    bool salvage;
    unsigned epoch;
    struct Connection *next;
} Connection;

bool connection_recognize(const File *file);
bool connection_recognize_sidecar(const uint8_t *start, size_t size);

/* Call connection_close whether or not this succeeds. It also finalises all statements. */
bool connection_open(Connection *connection, const EngineFile *file, tsp_Error *error);
void connection_close(Connection *connection);

bool connection_run(const Connection *connection, const char *sql, const char *action,
                    tsp_Error *error);

/* Runs a statement whose first result must be the text `expected`. */
bool connection_expect(const Connection *connection, const char *sql, const char *expected,
                       tsp_Failure otherwise, tsp_Error *error);

/* Describes the connection's last error, and returns false. */
bool connection_failed(const Connection *connection, const char *action, tsp_Error *error);

#endif
