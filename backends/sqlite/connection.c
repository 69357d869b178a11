/* Invariants:
 * 1. A published file is in WAL mode, and only the writer puts anything into it by checkpointing.
 * 2. A forked child closes the connections that it inherited before it opens its own. SQLite would
 *    otherwise take the parent's locks, which the child does not have, for the child's.
 * 3. A connection that has failed, except in a commit, leaves the log alone when it closes. On a
 *    full disk SQLite may have the log's index only for reading, and would then remove the log
 *    without copying it.
 */
#include "backends/sqlite/connection.h"

#include "support/text.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define APPLICATION_ID "TSP1"
#define APPLICATION_ID_NUMBER "1414746161"

enum { AT_APPLICATION_ID = 68, BUSY_TIMEOUT_MS = 10000, WAL_HEADER_BYTES = 32 };

static Connection *connections;

bool connection_recognize(const File *file) {
    static const char magic[] = "SQLite format 3";
    tsp_Error ignored;
    char header[AT_APPLICATION_ID + 4];
    return file_read(file, header, sizeof header, 0, &ignored) &&
           memcmp(header, magic, sizeof magic) == 0 &&
           memcmp(header + AT_APPLICATION_ID, APPLICATION_ID, 4) == 0;
}

/* A log, its index, or a rollback journal. */
bool connection_recognize_sidecar(const uint8_t *start, size_t size) {
    enum { INDEX_VERSION = 3007000 };
    return memcmp(start, "\x37\x7f\x06", min64(size, 3)) == 0 ||
           memcmp(start, &(uint32_t){INDEX_VERSION}, size) == 0 ||
           memcmp(start, "\xd9\xd5\x05\xf9", size) == 0;
}

bool connection_failed(const Connection *connection, const char *action, tsp_Error *error) {
    const int code = sqlite3_extended_errcode(connection->db);
    int number = connection->db ? sqlite3_system_errno(connection->db) : 0;
    if (number == 0 && code == SQLITE_IOERR_WRITE)
        sqlite3_file_control(connection->db, "main", SQLITE_FCNTL_LAST_ERRNO, &number);
    if (connection->db && (code & 0xff) != SQLITE_BUSY)
        sqlite3_db_config(connection->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    tsp_Failure failure = tsp_Failure_CORRUPT;
    switch (code == SQLITE_IOERR_NOMEM ? SQLITE_NOMEM : code & 0xff) {
    case SQLITE_NOMEM:
        return error_memory(error);
    case SQLITE_FULL:
        return error_system(error, ENOSPC, "SQLite cannot %s", action);
    case SQLITE_IOERR:
    case SQLITE_CANTOPEN:
        if (number != 0 && number != ENOENT)
            return error_system(error, number, "SQLite cannot %s", action);
        failure = tsp_Failure_IO;
        break;
    case SQLITE_BUSY:
    case SQLITE_LOCKED:
    case SQLITE_PROTOCOL:
        failure = tsp_Failure_LOCKED;
        break;
    case SQLITE_READONLY:
        failure = tsp_Failure_READ_ONLY;
        break;
    default:
        break;
    }
    return error_set(error, failure, "SQLite cannot %s: %s", action,
                     sqlite3_errmsg(connection->db));
}

bool connection_run(const Connection *connection, const char *sql, const char *action,
                    tsp_Error *error) {
    return sqlite3_exec(connection->db, sql, NULL, NULL, NULL) == SQLITE_OK ||
           connection_failed(connection, action, error);
}

bool connection_expect(const Connection *connection, const char *sql, const char *expected,
                       tsp_Failure otherwise, tsp_Error *error) {
    sqlite3_stmt *statement;
    const char *answer = NULL;
    if (sqlite3_prepare_v2(connection->db, sql, -1, &statement, NULL) == SQLITE_OK &&
        sqlite3_step(statement) == SQLITE_ROW)
        answer = (const char *)sqlite3_column_text(statement, 0);
    bool ok = answer ? strcmp(answer, expected) == 0 ||
                           error_set(error, otherwise, "SQLite answers %s with: %s", sql, answer)
                     : connection_failed(connection, "use the file", error);
    /* The statement commits when it is finalised. */
    if (sqlite3_finalize(statement) != SQLITE_OK && ok)
        ok = connection_failed(connection, "write", error);
    return ok;
}

static void close_database(sqlite3 *db) {
    for (sqlite3_stmt *statement; db && (statement = sqlite3_next_stmt(db, NULL)) != NULL;)
        sqlite3_finalize(statement);
    sqlite3_close(db);
}

static void enrol(Connection *connection) {
    lock_process();
    connection->epoch = lock_process_epoch();
    for (Connection *other = connections; other; other = other->next) {
        /* One that another thread was writing with would roll the parent's work back. */
        if (other->epoch != connection->epoch && other->db &&
            sqlite3_txn_state(other->db, NULL) != SQLITE_TXN_WRITE) {
            sqlite3_db_config(other->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
            close_database(other->db);
            other->db = NULL;
        }
    }
    connection->next = connections;
    connections = connection;
    unlock_process();
}

void connection_close(Connection *connection) {
    lock_process();
    Connection **link = &connections;
    while (*link != connection)
        link = &(*link)->next;
    *link = connection->next;
    unlock_process();
    close_database(connection->db);
}

static bool open_database(Connection *connection, const char *name, int flags, const char *setup,
                          tsp_Error *error) {
    if (sqlite3_open_v2(name, &connection->db, flags | SQLITE_OPEN_NOMUTEX, NULL) != SQLITE_OK)
        return connection_failed(connection, "open the file", error);
    /* A writable schema is SQLite's switch for reading a file that has been cut short. */
    sqlite3_db_config(
        connection->db,
        connection->salvage ? SQLITE_DBCONFIG_WRITABLE_SCHEMA : SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);
    sqlite3_db_config(connection->db, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
    sqlite3_db_config(connection->db, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
    sqlite3_db_config(connection->db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    sqlite3_busy_timeout(connection->db, BUSY_TIMEOUT_MS);
    return connection_run(connection, "PRAGMA secure_delete = OFF; PRAGMA cell_size_check = ON",
                          "open the file", error) &&
           connection_run(connection, setup, "open the file", error);
}

static char *immutable_uri(const char *path) {
    sqlite3_str *uri = sqlite3_str_new(NULL);
    sqlite3_str_appendall(uri, "file:");
    for (const unsigned char *c = (const unsigned char *)path; *c; c++)
        sqlite3_str_appendf(uri, *c == '/' ? "%c" : "%%%02X", *c);
    sqlite3_str_appendall(uri, "?immutable=1");
    return sqlite3_str_finish(uri);
}

/* With no right to make a log and its index, read the main file alone and keep writers out. */
static bool open_immutable(Connection *connection, const EngineFile *file, tsp_Error *error) {
    char *uri = immutable_uri(file->path);
    const bool opened =
        (uri || error_memory(error)) &&
        open_database(connection, uri, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, "", error);
    sqlite3_free(uri);
    return opened;
}

/* A reader that may write opens for writing, only so that the last to leave removes an empty log.
 */
static bool open_reader(Connection *connection, const EngineFile *file, const char *log,
                        tsp_Error *error) {
    const bool writable = faccessat(AT_FDCWD, file->path, W_OK, AT_EACCESS) == 0;
    if (writable || file_may_exist(AT_FDCWD, log)) {
        if (open_database(connection, file->path,
                          writable ? SQLITE_OPEN_READWRITE : SQLITE_OPEN_READONLY,
                          "PRAGMA query_only = ON; PRAGMA synchronous = FULL;"
                          "PRAGMA wal_autocheckpoint = 0",
                          error))
            return true;
        if (error->code == tsp_Failure_CORRUPT)
            return false;
        close_database(connection->db);
        connection->db = NULL;
    }
    tsp_Error ignored;
    if (lock_set(file->lock, BYTE_WRITER, LOCK_SHARED, &ignored) &&
        !file_may_exceed(AT_FDCWD, log, WAL_HEADER_BYTES))
        return open_immutable(connection, file, error);
    return !writable && error_set(error, tsp_Failure_LOCKED,
                                  "the store is being written or needs recovery, and this user may "
                                  "not use its log");
}

bool connection_open(Connection *connection, const EngineFile *file, tsp_Error *error) {
    enrol(connection);
    connection->salvage = file->address->salvage;
    if (file->is_draft)
        return open_database(connection, file->path, SQLITE_OPEN_READWRITE,
                             "PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY;"
                             "PRAGMA page_size = 4096;"
                             "PRAGMA application_id = " APPLICATION_ID_NUMBER ";"
                             "CREATE TABLE pack(key INTEGER PRIMARY KEY, value BLOB NOT NULL)",
                             error);
    if (!file->address->readOnly)
        return open_database(connection, file->path, SQLITE_OPEN_READWRITE,
                             file->address->sync ? "PRAGMA synchronous = FULL"
                                                 : "PRAGMA synchronous = OFF",
                             error) &&
               connection_run(connection, "PRAGMA journal_size_limit = 8388608", "open the file",
                              error) &&
               connection_expect(connection, "PRAGMA journal_mode = WAL", "wal", tsp_Failure_IO,
                                 error);
    char *log = text_format("%s-wal", file->path);
    const bool opened = log ? open_reader(connection, file, log, error) : error_memory(error);
    free(log);
    return opened;
}
