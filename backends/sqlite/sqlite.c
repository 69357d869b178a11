/* The SQLite engine: one table of integer keys and blobs.
 *
 * Reads share a transaction that stays open until the next write or refresh. For a reader that is
 * its snapshot, and for the writer it saves taking locks for every statement. */
#include "backends/packed/packed.h"
#include "backends/sqlite/connection.h"
#include "backends/sqlite/stamp.h"

#include <inttypes.h>
#include <stdio.h>

enum { FRAMES_TO_CHECKPOINT = 1000, FRAME_BYTES = 4096 + 24 };

typedef enum { BEGIN, BEGIN_WRITING, COMMIT, ROLLBACK, FIND, STORE, REMOVE, STATEMENTS } Statement;

static const char *const texts[STATEMENTS] = {
    "BEGIN",
    "BEGIN IMMEDIATE",
    "COMMIT",
    "ROLLBACK",
    "SELECT key, value FROM pack WHERE key <= ?1 ORDER BY key DESC LIMIT 1",
    "INSERT INTO pack VALUES(?1, ?2) ON CONFLICT(key) DO UPDATE SET value = ?2",
    "DELETE FROM pack WHERE key = ?1"};

typedef struct {
    Connection connection;
    sqlite3_stmt *statements[STATEMENTS];
    const tsp_Address *address;
    int frames;           /* in the log, after the last commit */
    int frames_warned_of; /* since it was last emptied */
    uint8_t scratch[ENGINE_LARGEST_VALUE];
} Sqlite;

static bool in_transaction(const Sqlite *self) {
    return !sqlite3_get_autocommit(self->connection.db);
}

static bool run(Sqlite *self, Statement statement, const char *action, tsp_Error *error) {
    const bool done = sqlite3_step(self->statements[statement]) == SQLITE_DONE ||
                      connection_failed(&self->connection, action, error);
    sqlite3_reset(self->statements[statement]);
    return done;
}

static bool end_transaction(Sqlite *self, tsp_Error *error) {
    sqlite3_reset(self->statements[FIND]);
    return !in_transaction(self) || run(self, ROLLBACK, "end a transaction", error);
}

static void sqlite_detach(void *engine) {
    Sqlite *self = engine;
    connection_close(&self->connection);
    free(self);
}

static int count_frames(void *engine, sqlite3 *db, const char *name, int frames) {
    (void)db, (void)name;
    ((Sqlite *)engine)->frames = frames;
    return SQLITE_OK;
}

static void *sqlite_attach(const EngineFile *file, tsp_Error *error) {
    Sqlite *self = calloc(1, sizeof *self);
    if (!self) {
        error_memory(error);
        return NULL;
    }
    self->address = file->address;
    bool ok = connection_open(&self->connection, file, error);
    for (int i = 0; ok && i < STATEMENTS; i++)
        ok = sqlite3_prepare_v3(self->connection.db, texts[i], -1, SQLITE_PREPARE_PERSISTENT,
                                &self->statements[i], NULL) == SQLITE_OK ||
             connection_failed(&self->connection, "read the schema", error);
    if (ok) {
        sqlite3_wal_hook(self->connection.db, count_frames,
                         self); /* in place of its own checkpoints */
        return self;
    }
    sqlite_detach(self);
    return NULL;
}

static bool sqlite_refresh(void *engine, tsp_Error *error) {
    return end_transaction(engine, error) && run(engine, BEGIN, "read", error);
}

static bool sqlite_rest(void *engine) {
    Sqlite *self = engine;
    return end_transaction(self, &(tsp_Error){0}) && !self->connection.keeps_writers_out;
}

static bool sqlite_find(void *engine, uint64_t key, Value *value, tsp_Error *error) {
    Sqlite *self = engine;
    sqlite3_stmt *find = self->statements[FIND];
    sqlite3_reset(find);
    if (!in_transaction(self) && self->connection.role == ROLE_READER)
        return error_set(error, tsp_Failure_IO,
                         "an earlier error ended this reader's snapshot; roll back to go on");
    if (!in_transaction(self) && !run(self, BEGIN, "read", error))
        return false;
    sqlite3_bind_int64(find, 1, (sqlite3_int64)key);
    const int code = sqlite3_step(find);
    if (code != SQLITE_ROW)
        return code == SQLITE_DONE || connection_failed(&self->connection, "read", error);
    const uint64_t found = (uint64_t)sqlite3_column_int64(find, 0);
    if ((found == NOTE_KEY) != (key == NOTE_KEY))
        return true;
    value->key = found;
    value->data = sqlite3_column_blob(find, 1);
    if (!value->data && sqlite3_errcode(self->connection.db) == SQLITE_NOMEM)
        return error_memory(error);
    value->size = (size_t)sqlite3_column_bytes(find, 1);
    return true;
}

static bool apply(Sqlite *self, Put *put, tsp_Error *error) {
    const Statement statement = put->size ? STORE : REMOVE;
    sqlite3_bind_int64(self->statements[statement], 1, (sqlite3_int64)put->key);
    if (put->size) {
        put_fill(put, self->scratch);
        sqlite3_bind_blob(self->statements[STORE], 2, self->scratch, (int)put->size, SQLITE_STATIC);
    }
    return run(self, statement, "write", error);
}

/* A commit that failed while writing the log has no commit frame. After that point it may have. */
static bool commit(Sqlite *self, tsp_Error *error) {
    sqlite3_stmt *statement = self->statements[COMMIT];
    const bool done = sqlite3_step(statement) == SQLITE_DONE;
    if (!done) {
        const int code = sqlite3_extended_errcode(self->connection.db);
        connection_failed(&self->connection, "commit", error);
        if (code != SQLITE_FULL && code != SQLITE_IOERR_WRITE)
            error->code = tsp_Failure_COMMIT_UNKNOWN;
        /* Frames whose sync failed may never reach the disk, so nobody must append to this log. */
        self->connection.is_sound = true;
    }
    sqlite3_reset(statement);
    return done;
}

static bool sqlite_settle(void *engine, tsp_Error *error) {
    Sqlite *self = engine;
    int left;
    if (!end_transaction(self, error))
        return false;
    if (self->connection.role == ROLE_DRAFTER)
        return connection_expect(&self->connection, "PRAGMA journal_mode = WAL", "wal",
                                 tsp_Failure_IO, error);
    if (connection_checkpoint(&self->connection, true, &left, error))
        return true;
    if (error->code == tsp_Failure_CONFLICT)
        error->code = tsp_Failure_IO;
    return false;
}

/* The first steps of stamp.h, if this commit begins a log. Gives the new count, or 0. */
static bool announce_log(Sqlite *self, uint32_t in_file, uint32_t *count, tsp_Error *error) {
    const File *main = &self->connection.vfs.files.main->file;
    char sql[48];
    *count = in_file & STAMP_LOGGED ? 0 : stamp_next(in_file);
    if (*count == 0)
        return true;
    snprintf(sql, sizeof sql, "PRAGMA user_version = %" PRIu32, *count);
    return stamp_write(main, *count | STAMP_STARTING, error) &&
           (!self->address->sync || file_sync(main, error)) &&
           connection_run(&self->connection, sql, "write", error);
}

/* A reader takes the write lock for a moment when it verifies or rebuilds the log's index. SQLite
 * waits for that only in a transaction that has not read yet. */
static bool write_once(Sqlite *self, uint64_t seal, Put *puts, size_t count, tsp_Error *error) {
    Connection *connection = &self->connection;
    const bool is_draft = connection->role == ROLE_DRAFTER;
    uint32_t in_file = STAMP_LOGGED, stamp = 0;
    tsp_Error second;
    Value head = {0};
    bool ok = (is_draft || connection_read_stamp(connection, &in_file, error)) &&
              end_transaction(self, error) && run(self, BEGIN_WRITING, "write", error) &&
              sqlite_find(self, HEAD_KEY, &head, error) && head_continues(&head, seal, error);
    sqlite3_reset(self->statements[FIND]);
    ok = ok && announce_log(self, in_file, &stamp, error);
    for (size_t i = 0; ok && i < count; i++)
        ok = apply(self, &puts[i], error);
    if (!ok || !commit(self, error)) {
        /* A draft's journal is in memory, and may itself have failed to play back. */
        if (!end_transaction(self, &second) || is_draft)
            error->code = tsp_Failure_COMMIT_UNKNOWN;
        return false;
    }
    if (stamp != 0) {
        connection->stamp = stamp;
        stamp_write(&connection->vfs.files.main->file, stamp | STAMP_LOGGED,
                    &second); /* or next time */
    }
    return true;
}

/* One large commit is no waste, so readers are blamed only for what was in the log before it. */
static void checkpoint_if_due(Sqlite *self, int frames_before) {
    tsp_Error warning;
    int left = 0;
    if (self->frames < frames_before)
        self->frames_warned_of = 0;
    if (self->frames < FRAMES_TO_CHECKPOINT)
        return;
    const bool has_run = connection_checkpoint(&self->connection, false, &left, &warning);
    if ((has_run && left == 0) || self->frames / 2 < self->frames_warned_of ||
        ((has_run || warning.code == tsp_Failure_LOCKED) &&
         frames_before < WASTE_TO_WARN_OF / FRAME_BYTES))
        return;
    if (has_run)
        error_set(&warning, tsp_Failure_LOCKED,
                  "a reader is still on an old commit; it should roll back or close");
    error_prefix(&warning, "the log has grown to %" PRIu64 " MiB",
                 (uint64_t)self->frames * FRAME_BYTES >> 20);
    self->frames_warned_of = self->frames;
    tsp_warn(self->address, &warning);
}

/* Emptying the log makes room on a full disk, and saves the commits of one that has lost its name.
 */
static bool sqlite_write(void *engine, uint64_t seal, Put *puts, size_t count, tsp_Error *error) {
    Sqlite *self = engine;
    const int frames_before = self->frames;
    tsp_Error second;
    if (self->connection.role == ROLE_DRAFTER)
        return write_once(self, seal, puts, count, error);
    for (int tries = 0; tries < 2; tries++) {
        if (files_log_is_in_place(&self->connection.vfs.files, error) &&
            write_once(self, seal, puts, count, error)) {
            checkpoint_if_due(self, frames_before);
            return true;
        }
        if ((error->code != tsp_Failure_STORE_FULL && error->code != tsp_Failure_NOT_FOUND) ||
            !sqlite_settle(self, &second))
            break;
    }
    return false;
}

static bool sqlite_verify(void *engine, tsp_Error *error) {
    Sqlite *self = engine;
    return connection_expect(&self->connection, "PRAGMA quick_check(1)", "ok", tsp_Failure_CORRUPT,
                             error);
}

static const Engine engine = {.noun = "an SQLite database of libtsp",
                              .sidecars = (const char *const[]){"-wal", "-shm", "-journal", NULL},
                              .has_log_by_name = true,
                              .has_own_magic = true,
                              .recognize = connection_recognize,
                              .recognize_sidecar = connection_recognize_sidecar,
                              .attach = sqlite_attach,
                              .detach = sqlite_detach,
                              .find = sqlite_find,
                              .write = sqlite_write,
                              .refresh = sqlite_refresh,
                              .rest = sqlite_rest,
                              .settle = sqlite_settle,
                              .verify = sqlite_verify};

static void *sqlite_open(const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    return packed_open(&engine, address, intent, error);
}

static tsp_Bool sqlite_destroy(const tsp_Address *address, tsp_Error *error) {
    return packed_destroy(&engine, address, error);
}

static tsp_Word sqlite_capabilities(const tsp_Address *address) {
    (void)address;
    return tsp_Capability_DURABLE | tsp_Capability_FILES | tsp_Capability_SNAPSHOTS;
}

static tsp_Bool sqlite_recognize(const char *path) {
    return site_recognize(&engine, path);
}

const tsp_Backend sqlite_backend = {
    PACKED_BACKEND_FIELDS,
    .scheme = "sqlite",
    .summary = "sqlite:PATH, an SQLite database; one writer beside readers",
    .open = sqlite_open,
    .destroy = sqlite_destroy,
    .capabilities = sqlite_capabilities,
    .recognize = sqlite_recognize};
