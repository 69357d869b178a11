/* The SQLite engine: one table of integer keys and blobs.
 *
 * Reads share a transaction that stays open until the next write or refresh. For a reader that is
 * its snapshot, and for the writer it saves taking locks for every statement. */
#include "backends/packed/packed.h"
#include "backends/sqlite/connection.h"

typedef enum { BEGIN, COMMIT, ROLLBACK, FIND, STORE, REMOVE, STATEMENTS } Statement;

static const char *const texts[STATEMENTS] = {
    "BEGIN",
    "COMMIT",
    "ROLLBACK",
    "SELECT key, value FROM pack WHERE key <= ?1 ORDER BY key DESC LIMIT 1",
    "INSERT INTO pack VALUES(?1, ?2) ON CONFLICT(key) DO UPDATE SET value = ?2",
    "DELETE FROM pack WHERE key = ?1"};

typedef struct {
    Connection connection;
    sqlite3_stmt *statements[STATEMENTS];
    bool is_reader, is_draft;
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
    sqlite3 *db = self->connection.db;
    if (self->is_reader && db) {
        const char *log = sqlite3_filename_wal(sqlite3_db_filename(db, "main"));
        if (log && file_may_exceed(AT_FDCWD, log, 0))
            sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    }
    connection_close(&self->connection);
    free(self);
}

static void *sqlite_attach(const EngineFile *file, tsp_Error *error) {
    Sqlite *self = calloc(1, sizeof *self);
    if (!self) {
        error_memory(error);
        return NULL;
    }
    self->is_reader = file->address->readOnly;
    self->is_draft = file->is_draft;
    bool ok = connection_open(&self->connection, file, error);
    for (int i = 0; ok && i < STATEMENTS; i++)
        ok = sqlite3_prepare_v3(self->connection.db, texts[i], -1, SQLITE_PREPARE_PERSISTENT,
                                &self->statements[i], NULL) == SQLITE_OK ||
             connection_failed(&self->connection, "read the schema", error);
    if (ok)
        return self;
    sqlite_detach(self);
    return NULL;
}

static bool sqlite_refresh(void *engine, tsp_Error *error) {
    return end_transaction(engine, error) && run(engine, BEGIN, "read", error);
}

static bool sqlite_find(void *engine, uint64_t key, Value *value, tsp_Error *error) {
    Sqlite *self = engine;
    sqlite3_stmt *find = self->statements[FIND];
    sqlite3_reset(find);
    if (!in_transaction(self) && self->is_reader)
        return error_set(error, tsp_Failure_IO,
                         "an earlier error ended this reader's snapshot; roll back to go on");
    if (!in_transaction(self) && !run(self, BEGIN, "read", error))
        return false;
    sqlite3_bind_int64(find, 1, (sqlite3_int64)key);
    const int code = sqlite3_step(find);
    if (code != SQLITE_ROW)
        return code == SQLITE_DONE || connection_failed(&self->connection, "read", error);
    value->key = (uint64_t)sqlite3_column_int64(find, 0);
    value->data = sqlite3_column_blob(find, 1);
    if (!value->data && sqlite3_errcode(self->connection.db) == SQLITE_NOMEM)
        return error_memory(error);
    value->size = (size_t)sqlite3_column_bytes(find, 1);
    return true;
}

static bool apply(Sqlite *self, const Put *put, tsp_Error *error) {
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
        sqlite3_db_config(self->connection.db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
    }
    sqlite3_reset(statement);
    return done;
}

static bool sqlite_write(void *engine, const Put *puts, size_t count, tsp_Error *error) {
    Sqlite *self = engine;
    tsp_Error second;
    bool ok = sqlite_refresh(self, error);
    for (size_t i = 0; ok && i < count; i++)
        ok = apply(self, &puts[i], error);
    if (ok && commit(self, error))
        return true;
    /* A draft's journal is in memory, and may itself have failed to play back. */
    if (!end_transaction(self, &second) || self->is_draft)
        error->code = tsp_Failure_COMMIT_UNKNOWN;
    return false;
}

static bool sqlite_settle(void *engine, tsp_Error *error) {
    Sqlite *self = engine;
    if (!end_transaction(self, error))
        return false;
    if (self->is_draft)
        return connection_expect(&self->connection, "PRAGMA journal_mode = WAL", "wal",
                                 tsp_Failure_IO, error);
    return sqlite3_wal_checkpoint_v2(self->connection.db, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL,
                                     NULL) == SQLITE_OK ||
           connection_failed(&self->connection, "empty its log", error);
}

static bool sqlite_verify(void *engine, tsp_Error *error) {
    const Sqlite *self = engine;
    return connection_expect(&self->connection, "PRAGMA quick_check(1)", "ok", tsp_Failure_CORRUPT,
                             error);
}

static const Engine engine = {.noun = "an SQLite database of libtsp",
                              .sidecars = (const char *const[]){"-wal", "-shm", "-journal", NULL},
                              .has_snapshots = true,
                              .has_own_magic = true,
                              .recognize = connection_recognize,
                              .recognize_sidecar = connection_recognize_sidecar,
                              .attach = sqlite_attach,
                              .detach = sqlite_detach,
                              .find = sqlite_find,
                              .write = sqlite_write,
                              .refresh = sqlite_refresh,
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
