/* The layout is that of LMDB's lock format 1, which LMDB verifies when the writer opens the file.
 *
 * Invariants:
 * 1. Every user shares byte 0, and the table is set up only by one that has that byte alone. A kill
 *    leaves the header as it was or whole, and the next to come sets it up again.
 * 2. A slot's id is also a byte that its holder has locked, which shows LMDB that it is alive.
 * 3. One table serves one main file, even if another has taken that one's name.
 */
#include "backends/lmdb/lock_table.h"

#include "backends/lmdb/pages.h"
#include "support/invariant.h"
#include "support/text.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { LOCK_FORMAT = 0x10001, CACHE_LINE = 64 };

/* Process ids end at the first, so ids from the second up are never a process's. */
enum { LARGEST_PROCESS_ID = 1 << 22, FIRST_SLOT_ID = 1 << 30 };

enum { BYTE_IN_USE = 0 };
#define BYTE_JOINING (LOCK_CLAIM_BYTES - 1)
#define CLAIM_ON_MAIN_FILE LOCK_CLAIM_BYTES

typedef struct TableSlot {
    _Alignas(CACHE_LINE) volatile size_t transaction;
    volatile pid_t id; /* 0 if the slot is free */
    volatile pthread_t thread;
} TableSlot;

typedef struct TableHeader {
    uint32_t magic, format;
    pthread_mutex_t readers_mutex;
    volatile size_t newest;
    volatile unsigned slots_used;
    _Alignas(CACHE_LINE) pthread_mutex_t writer_mutex;
    TableSlot slots[];
} TableHeader;

enum { TABLE_BYTES = sizeof(TableHeader) + MOST_READERS * sizeof(TableSlot) };

static size_t capacity_of(const LockTable *table) {
    return (table->bytes - sizeof(TableHeader)) / sizeof(TableSlot);
}

static size_t slots_used(const LockTable *table) {
    return min64(table->header->slots_used, capacity_of(table));
}

static bool open_table(LockTable *table, const EngineFile *file, int flags, tsp_Error *error) {
    if (!table->path && !(table->path = text_format("%s-lock", file->path)))
        return error_memory(error);
    table->lock = lock_open(AT_FDCWD, table->path, flags, error);
    return table->lock != NULL;
}

/* One that shuts the writer out, as after a chown of the store alone, is replaced if it is idle. */
static bool open_or_create(LockTable *table, const EngineFile *file, tsp_Error *error) {
    if (open_table(table, file, O_RDWR, error))
        return true;
    const bool is_in_the_way = error->code == tsp_Failure_DENIED && file->role == ROLE_WRITER &&
                               lock_held_by_others(file->lock, BYTE_PRESENCE) == LOCK_NONE &&
                               unlink(table->path) == 0;
    return (is_in_the_way || error->code == tsp_Failure_NOT_FOUND) &&
           (faccessat(AT_FDCWD, file->path, W_OK, AT_EACCESS) == 0 ||
            error_system(error, errno, "cannot create %s", error_short_path(table->path))) &&
           (file_create_like(AT_FDCWD, table->path, file->path, error) ||
            error->code == tsp_Failure_EXISTS) &&
           open_table(table, file, O_RDWR, error);
}

static bool make_mutexes(TableHeader *header) {
    pthread_mutexattr_t kind;
    if (pthread_mutexattr_init(&kind) != 0)
        return false;
    const bool made = pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED) == 0 &&
                      pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST) == 0 &&
                      pthread_mutex_init(&header->readers_mutex, &kind) == 0 &&
                      pthread_mutex_init(&header->writer_mutex, &kind) == 0;
    pthread_mutexattr_destroy(&kind);
    return made;
}

/* Its room is claimed first: on a full disk, a mapped hole would end in SIGBUS. */
static bool set_up(const LockTable *table, const EngineFile *file, tsp_Error *error) {
    const File *lock_file = &table->lock->file;
    TableHeader header;
    size_t newest;
    uint64_t size;
    if (!pages_newest(&file->lock->file, &newest, error))
        return false;
    memset(&header, 0, sizeof header);
    header.magic = LMDB_MAGIC;
    header.format = LOCK_FORMAT;
    header.newest = newest;
    return (make_mutexes(&header) || error_memory(error)) && file_size(lock_file, &size, error) &&
           file_reserve(lock_file, 0, TABLE_BYTES, error) &&
           (size == TABLE_BYTES || file_truncate(lock_file, TABLE_BYTES, error)) &&
           file_write(lock_file, &header, sizeof header, 0, error);
}

static bool start_using(LockTable *table, const EngineFile *file, tsp_Error *error) {
    if (!lock_claim(table->lock, CLAIM_ON_MAIN_FILE, lock_identity(file->lock), error))
        return error->code == tsp_Failure_LOCKED &&
               error_set(
                   error, error->code,
                   "a process still has the file open that this one replaced; close it there");
    if (!lock_await(table->lock, BYTE_IN_USE, 1, LOCK_SHARED, error))
        return false;
    if (!lock_set(table->lock, BYTE_IN_USE, LOCK_EXCLUSIVE, error))
        return error->code == tsp_Failure_LOCKED;
    return set_up(table, file, error) && lock_set(table->lock, BYTE_IN_USE, LOCK_SHARED, error);
}

static bool is_damaged(const LockTable *table, tsp_Error *error) {
    return error_set(
        error, tsp_Failure_CORRUPT,
        "%s is damaged, or in use by another version of LMDB; close the store everywhere",
        error_short_path(table->path));
}

static bool map_table(LockTable *table, tsp_Error *error) {
    uint64_t size;
    if (!file_size(&table->lock->file, &size, error))
        return false;
    if (size < sizeof(TableHeader) + sizeof(TableSlot) || size > FIRST_SLOT_ID)
        return is_damaged(table, error);
    table->bytes = size;
    table->header = lock_map(table->lock, 0, size, true, error);
    return table->header &&
           ((table->header->magic == LMDB_MAGIC && table->header->format == LOCK_FORMAT) ||
            is_damaged(table, error));
}

/* A process of LMDB's own kind may have taken the slot since we looked. */
static bool occupy(LockTable *table, size_t index, tsp_Error *error) {
    TableHeader *header = table->header;
    TableSlot *slot = &header->slots[index];
    const int code = pthread_mutex_lock(&header->readers_mutex);
    if (code != 0 && (code != EOWNERDEAD || pthread_mutex_consistent(&header->readers_mutex) != 0))
        return is_damaged(table, error);
    if (index >= header->slots_used || slot->id == 0 || slot->id >= FIRST_SLOT_ID) {
        slot->transaction = NO_TRANSACTION;
        slot->id = (pid_t)(FIRST_SLOT_ID + index);
        header->slots_used = (unsigned)max64(header->slots_used, index + 1);
        table->slot = slot;
    }
    pthread_mutex_unlock(&header->readers_mutex);
    return true;
}

static bool try_slot(LockTable *table, size_t index, tsp_Error *error) {
    if (!lock_set(table->lock, FIRST_SLOT_ID + index, LOCK_EXCLUSIVE, error))
        return error->code == tsp_Failure_LOCKED;
    if (!occupy(table, index, error))
        return false;
    if (!table->slot)
        lock_release(table->lock, FIRST_SLOT_ID + index);
    return true;
}

/* Free slots come first. One of ours whose byte can be locked was a dead process's. */
static bool take_slot(LockTable *table, tsp_Error *error) {
    for (int is_desperate = 0; is_desperate < 2; is_desperate++)
        for (size_t i = 0; !table->slot && i < capacity_of(table) && i <= slots_used(table); i++)
            if ((is_desperate || i == slots_used(table) || table->header->slots[i].id == 0) &&
                !try_slot(table, i, error))
                return false;
    return table->slot ||
           error_set(error, tsp_Failure_LOCKED,
                     "the store is open in %zu handles, which is the most", capacity_of(table));
}

static void lock_table_check(const LockTable *table) {
    INVARIANT(table->slot >= table->header->slots &&
              table->slot < table->header->slots + capacity_of(table));
    INVARIANT(table->slot->id == FIRST_SLOT_ID + (table->slot - table->header->slots));
}

bool lock_table_join(LockTable *table, const EngineFile *file, tsp_Error *error) {
    if (!open_or_create(table, file, error) ||
        !lock_await(table->lock, BYTE_JOINING, 1, LOCK_EXCLUSIVE, error) ||
        !start_using(table, file, error) || !map_table(table, error) || !take_slot(table, error))
        return false;
    RUN_CHECK(lock_table_check(table));
    lock_release(table->lock, BYTE_JOINING);
    return true;
}

/* LMDB cannot read without locking the byte of its process id. */
bool lock_table_close_to_others(LockTable *table, const EngineFile *file, tsp_Error *error) {
    return open_table(table, file, O_RDONLY, error) &&
           lock_set_range(table->lock, 1, LARGEST_PROCESS_ID, LOCK_SHARED, error);
}

void lock_table_leave(LockTable *table) {
    if (table->slot)
        table->slot->id = 0;
    if (table->header)
        munmap(table->header, table->bytes);
    lock_close(table->lock);
    free(table->path);
    *table = (LockTable){0};
}

void lock_table_hold(LockTable *table, size_t transaction) {
    if (table->slot)
        table->slot->transaction = transaction;
    atomic_thread_fence(memory_order_seq_cst);
}

void lock_table_set_newest(LockTable *table, size_t transaction) {
    table->header->newest = transaction;
}

size_t lock_table_oldest_of_others(const LockTable *table) {
    size_t oldest = NO_TRANSACTION;
    for (const TableSlot *slot = table->header->slots;
         slot < table->header->slots + slots_used(table); slot++)
        if (slot != table->slot && slot->id != 0)
            oldest = min64(oldest, slot->transaction);
    return oldest;
}
