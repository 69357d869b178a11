/* Invariants:
 * 1. A published file is in WAL mode, and only the writer checkpoints while others have it open.
 * 2. A log goes into the main file only if the stamp says that it continues that very file.
 * 3. A connection that has met damage or a failed read leaves the log alone when it closes.
 */
#include "backends/sqlite/connection.h"

#include "backends/sqlite/forks.h"
#include "backends/sqlite/stamp.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define APPLICATION_ID "TSP1"
#define APPLICATION_ID_NUMBER "1414746161"

enum { AT_APPLICATION_ID = 68, BUSY_TIMEOUT_MS = 10000, WRITER_SETTLES_MS = 1000 };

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

bool connection_failed(Connection *connection, const char *action, tsp_Error *error) {
    const int code = sqlite3_extended_errcode(connection->db);
    const tsp_Error cause = connection->vfs.cause;
    connection->vfs.cause.code = tsp_Failure_NONE;
    connection->is_sound &= (code & 0xff) == SQLITE_BUSY || code == SQLITE_IOERR_WRITE;
    tsp_Failure failure = tsp_Failure_CORRUPT;
    switch (code == SQLITE_IOERR_NOMEM ? SQLITE_NOMEM : code & 0xff) {
    case SQLITE_NOMEM:
        return error_memory(error);
    case SQLITE_FULL:
        return error_system(error, ENOSPC, "SQLite cannot %s", action);
    case SQLITE_IOERR:
    case SQLITE_CANTOPEN:
        if (cause.code != tsp_Failure_NONE && cause.code != tsp_Failure_LOCKED)
            return error_set(error, cause.code, "SQLite cannot %s: %s", action, cause.message);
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

bool connection_run(Connection *connection, const char *sql, const char *action, tsp_Error *error) {
    return sqlite3_exec(connection->db, sql, NULL, NULL, NULL) == SQLITE_OK ||
           connection_failed(connection, action, error);
}

bool connection_expect(Connection *connection, const char *sql, const char *expected,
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

static bool read_stamp_through_log(Connection *connection, tsp_Error *error) {
    sqlite3_stmt *statement;
    const bool is_read = (sqlite3_prepare_v2(connection->db, "PRAGMA user_version", -1, &statement,
                                             NULL) == SQLITE_OK &&
                          sqlite3_step(statement) == SQLITE_ROW) ||
                         connection_failed(connection, "open the file", error);
    if (is_read)
        connection->stamp = (uint32_t)sqlite3_column_int(statement, 0);
    sqlite3_finalize(statement);
    return is_read;
}

/* If the main file's stamp changes meanwhile, a writer is at work, and has verified it. */
static bool verify_pairing(Connection *connection, tsp_Error *error) {
    const Files *files = &connection->vfs.files;
    uint32_t before, after;
    if (!stamp_read(&files->main->file, &before, error) ||
        !read_stamp_through_log(connection, error) ||
        !stamp_read(&files->main->file, &after, error))
        return false;
    if (before == after && (connection->stamp & STAMP_LOGGED))
        return error_set(
            error, tsp_Failure_CORRUPT,
            "the last commits are in a log that is missing or damaged: the file was copied or "
            "moved without it; put it back as %s, or rescue the rest with `tsp dump --salvage`",
            error_short_path(files->log_path));
    return before != after || stamp_matches(before, connection->stamp) ||
           error_set(
               error, tsp_Failure_CORRUPT,
               "the log %s continues another version of this file; if the file is a backup that "
               "was made while the store was closed, move that log away",
               error_short_path(files->log_path));
}

bool connection_read_stamp(Connection *connection, uint32_t *stamp, tsp_Error *error) {
    return stamp_read(&connection->vfs.files.main->file, stamp, error) &&
           (stamp_matches(*stamp, connection->stamp) || file_was_overwritten(error));
}

bool connection_checkpoint(Connection *connection, bool empties, int *left, tsp_Error *error) {
    int frames = 0, moved = 0;
    uint32_t stamp;
    if (!connection_read_stamp(connection, &stamp, error))
        return false;
    sqlite3_busy_timeout(connection->db, 0);
    const bool done =
        sqlite3_wal_checkpoint_v2(connection->db, NULL,
                                  empties ? SQLITE_CHECKPOINT_TRUNCATE : SQLITE_CHECKPOINT_PASSIVE,
                                  &frames, &moved) == SQLITE_OK ||
        connection_failed(connection, "move its log into the file", error);
    sqlite3_busy_timeout(connection->db, BUSY_TIMEOUT_MS);
    *left = frames - moved;
    return done;
}

/* A reader leaves the log to the next writer, unless that would not find it. */
static bool may_checkpoint_at_close(Connection *connection) {
    tsp_Error ignored;
    uint32_t stamp;
    int left;
    if (!connection->is_sound || connection->role == ROLE_DRAFTER)
        return false;
    const bool has_parted = files_have_parted(&connection->vfs.files);
    if (connection->role == ROLE_READER)
        return has_parted && verify_pairing(connection, &ignored);
    if (has_parted)
        connection_checkpoint(connection, false, &left, &ignored);
    return connection_read_stamp(connection, &stamp, &ignored);
}

void connection_close(Connection *connection) {
    sqlite3 *db = connection->db;
    for (sqlite3_stmt *statement; db && (statement = sqlite3_next_stmt(db, NULL)) != NULL;)
        sqlite3_finalize(statement);
    if (db && !sqlite3_get_autocommit(db))
        sqlite3_exec(db, "ROLLBACK", NULL, NULL, NULL);
    if (db)
        sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE,
                          !may_checkpoint_at_close(connection), NULL);
    sqlite3_close(db);
    vfs_unregister(&connection->vfs);
    files_close(&connection->vfs.files);
    *connection = (Connection){.role = connection->role};
}

static bool open_database(Connection *connection, const EngineFile *file, const char *setup,
                          tsp_Error *error) {
    if (!vfs_register(&connection->vfs, error))
        return false;
    if (sqlite3_open_v2(file->path, &connection->db,
                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_PRIVATECACHE,
                        connection->vfs.name) != SQLITE_OK)
        return connection_failed(connection, "open the file", error);
    /* A writable schema is SQLite's switch for reading a file that has been cut short. */
    sqlite3_db_config(connection->db,
                      file->address->salvage ? SQLITE_DBCONFIG_WRITABLE_SCHEMA
                                             : SQLITE_DBCONFIG_DEFENSIVE,
                      1, NULL);
    sqlite3_db_config(connection->db, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
    sqlite3_db_config(connection->db, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
    sqlite3_db_config(connection->db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    sqlite3_busy_timeout(connection->db, BUSY_TIMEOUT_MS);
    return (file->role == ROLE_DRAFTER || file->address->salvage ||
            verify_pairing(connection, error)) &&
           connection_run(connection, "PRAGMA secure_delete = OFF; PRAGMA cell_size_check = ON",
                          "open the file", error) &&
           connection_run(connection, setup, "open the file", error);
}

static bool open_draft(Connection *connection, const EngineFile *file, tsp_Error *error) {
    return files_open_private(&connection->vfs.files, file, error) &&
           open_database(connection, file,
                         "PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY;"
                         "PRAGMA page_size = 4096;"
                         "PRAGMA application_id = " APPLICATION_ID_NUMBER ";"
                         "CREATE TABLE pack(key INTEGER PRIMARY KEY, value BLOB NOT NULL)",
                         error);
}

static bool open_writer(Connection *connection, const EngineFile *file, tsp_Error *error) {
    return files_open_shared(&connection->vfs.files, file, error) &&
           open_database(connection, file,
                         file->address->sync ? "PRAGMA synchronous = FULL"
                                             : "PRAGMA synchronous = OFF",
                         error) &&
           connection_run(connection, "PRAGMA journal_size_limit = 8388608", "open the file",
                          error) &&
           connection_expect(connection, "PRAGMA journal_mode = WAL", "wal", tsp_Failure_IO, error);
}

/* With no right or no room to share the log's index, a reader keeps writers out and makes its own.
 */
static bool try_reader(Connection *connection, const EngineFile *file, tsp_Error *error) {
    static const char setup[] = "PRAGMA query_only = ON; PRAGMA synchronous = FULL";
    tsp_Error ignored;
    if (files_open_shared(&connection->vfs.files, file, error) &&
        open_database(connection, file, setup, error))
        return true;
    connection_close(connection);
    if (error->code == tsp_Failure_CORRUPT)
        return false;
    if (!lock_set(file->lock, BYTE_WRITER, LOCK_SHARED, &ignored))
        return error->code != tsp_Failure_LOCKED &&
               error_set(error, tsp_Failure_LOCKED,
                         "the store is being written, and this reader cannot use its log: %s",
                         error->message);
    connection->keeps_writers_out = true;
    return files_open_private(&connection->vfs.files, file, error) &&
           open_database(connection, file, setup, error);
}

/* One that may not make the log itself finds none while a writer is just opening or closing. */
static bool open_reader(Connection *connection, const EngineFile *file, tsp_Error *error) {
    const uint64_t deadline = lock_deadline(WRITER_SETTLES_MS);
    while (!try_reader(connection, file, error)) {
        connection_close(connection);
        if (error->code != tsp_Failure_LOCKED ||
            faccessat(AT_FDCWD, file->path, W_OK, AT_EACCESS) == 0 || !lock_wait(deadline))
            return false;
    }
    return true;
}

bool connection_open(Connection *connection, const EngineFile *file, tsp_Error *error) {
    *connection = (Connection){.role = file->role};
    connection->is_sound = forks_prepare_sqlite(error) &&
                           (file->role == ROLE_DRAFTER  ? open_draft
                            : file->role == ROLE_WRITER ? open_writer
                                                        : open_reader)(connection, file, error);
    return connection->is_sound;
}
