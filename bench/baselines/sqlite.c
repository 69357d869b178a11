/* One SQLite row for each part: the id as rowid, prepared statements, one transaction for each
 * piece of work, a cache that holds all, and a synced write-ahead log. */
#include "bench/parts.h"
#include "support/file.h"

#include <sqlite3.h>
#include <unistd.h>

enum { BEGIN, COMMIT, INSERT, SELECT, UPDATE, STATEMENTS };

typedef struct {
    const char *path;
    sqlite3 *db;
    sqlite3_stmt *statements[STATEMENTS];
} Store;

static void check(const Store *self, int code, int expected) {
    if (code != expected)
        _exit(cli_fail("plain SQLite: %s", sqlite3_errmsg(self->db)));
}

static void *open_store(const Job *job, bool creating) {
    static const char *const texts[] = {"BEGIN", "COMMIT",
                                        "INSERT INTO part VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                                        "SELECT x, y, type, a, b, c FROM part WHERE id = ?",
                                        "UPDATE part SET y = ?2 WHERE id = ?1"};
    Store *self = work_allocate(1, sizeof *self);
    self->path = job->path;
    check(self,
          sqlite3_open_v2(job->path, &self->db,
                          SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, NULL),
          SQLITE_OK);
    check(self,
          sqlite3_exec(
              self->db,
              "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -1000000",
              NULL, NULL, NULL),
          SQLITE_OK);
    if (creating)
        check(self,
              sqlite3_exec(self->db,
                           "CREATE TABLE part(id INTEGER PRIMARY KEY, x, y, built, type, a, b, c)",
                           NULL, NULL, NULL),
              SQLITE_OK);
    for (size_t i = 0; i < STATEMENTS; i++)
        check(self, sqlite3_prepare_v2(self->db, texts[i], -1, &self->statements[i], NULL),
              SQLITE_OK);
    return self;
}

static void close_store(void *store) {
    Store *self = store;
    for (size_t i = 0; i < STATEMENTS; i++)
        sqlite3_finalize(self->statements[i]);
    sqlite3_close(self->db);
    free(self);
}

static void destroy(const Job *job) {
    unlink(job->path);
}

static uint64_t disk_bytes(void *store) {
    return file_size_of(AT_FDCWD, ((Store *)store)->path);
}

static sqlite3_stmt *step(const Store *self, int which, const uint64_t *values, int count) {
    sqlite3_stmt *statement = self->statements[which];
    sqlite3_reset(statement);
    for (int i = 0; i < count; i++)
        sqlite3_bind_int64(statement, i + 1, (sqlite3_int64)values[i]);
    check(self, sqlite3_step(statement), which == SELECT ? SQLITE_ROW : SQLITE_DONE);
    return statement;
}

static uint64_t column(sqlite3_stmt *row, int index) {
    return (uint64_t)sqlite3_column_int64(row, index);
}

static uint64_t commit(const Store *self, uint64_t result) {
    sqlite3_reset(self->statements[SELECT]);
    step(self, COMMIT, NULL, 0);
    return result;
}

static void add(void *store, const Part *parts, size_t count) {
    step(store, BEGIN, NULL, 0);
    for (const Part *p = parts; p < parts + count; p++)
        step(store, INSERT,
             (uint64_t[]){p->id, p->x, p->y, p->built, p->type, p->to[0], p->to[1], p->to[2]},
             PART_SLOTS);
    commit(store, 0);
}

static uint64_t look_up(void *store, const uint64_t *ids, size_t count) {
    uint64_t sum = 0;
    step(store, BEGIN, NULL, 0);
    for (size_t i = 0; i < count; i++) {
        sqlite3_stmt *row = step(store, SELECT, &ids[i], 1);
        sum += column(row, 0) + column(row, 1) + column(row, 2);
    }
    return commit(store, sum);
}

static uint64_t visit(const Store *self, uint64_t id, int hops) {
    sqlite3_stmt *row = step(self, SELECT, &id, 1);
    uint64_t sum = column(row, 0), to[CONNECTIONS];
    for (int i = 0; hops > 0 && i < CONNECTIONS; i++)
        to[i] = column(row, 3 + i);
    for (int i = 0; hops > 0 && i < CONNECTIONS; i++)
        sum += visit(self, to[i], hops - 1);
    return sum;
}

static uint64_t traverse(void *store, uint64_t id) {
    step(store, BEGIN, NULL, 0);
    return commit(store, visit(store, id, HOPS));
}

static void set_y(void *store, uint64_t id, uint64_t y) {
    step(store, UPDATE, (uint64_t[]){id, y}, 2);
}

const PartStore sqlite_parts = {"plain SQLite", false,      open_store, close_store,
                                destroy,        disk_bytes, add,        look_up,
                                traverse,       set_y,      false};
