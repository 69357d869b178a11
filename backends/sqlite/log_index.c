#include "backends/sqlite/log_index.h"

#include "support/invariant.h"

#include <sys/mman.h>
#include <unistd.h>

enum { FIRST_LOCK_BYTE = 120, LOCKS = 8, BYTE_IN_USE = FIRST_LOCK_BYTE + LOCKS };
#define BYTE_JOINING (LOCK_CLAIM_BYTES - 1)

/* Its room is claimed first: on a full disk, a mapped hole would end in SIGBUS. */
static bool extend(const LogIndex *index, uint64_t from, uint64_t to, tsp_Error *error) {
    return file_reserve(&index->lock->file, from, to - from, error) &&
           file_truncate(&index->lock->file, to, error);
}

/* Of two that came at once, each would take the other for a sign that the index is current. */
static bool attach_for_writing(LogIndex *index, tsp_Error *error) {
    LockFile *lock = index->lock;
    if (!lock_await(lock, BYTE_JOINING, 1, LOCK_EXCLUSIVE, error) ||
        !lock_await(lock, BYTE_IN_USE, 1, LOCK_SHARED, error))
        return false;
    if (lock_set(lock, BYTE_IN_USE, LOCK_EXCLUSIVE, error)
            ? !(file_truncate(&lock->file, 0, error) &&
                extend(index, 0, LOG_INDEX_REGION_BYTES, error) &&
                lock_set(lock, BYTE_IN_USE, LOCK_SHARED, error))
            : error->code != tsp_Failure_LOCKED)
        return false;
    lock_release(lock, BYTE_JOINING);
    return true;
}

bool log_index_attach(LogIndex *index, bool may_write, tsp_Error *error) {
    LockFile *lock = index->lock;
    index->is_read_only = !may_write;
    if (may_write)
        return attach_for_writing(index, error);
    const bool attached = lock_await(lock, BYTE_JOINING, 1, LOCK_SHARED, error) &&
                          (lock_held_by_others(lock, BYTE_IN_USE) == LOCK_SHARED ||
                           error_set(error, tsp_Failure_DENIED, "this user may not write %s",
                                     error_short_path(lock->file.name))) &&
                          lock_set(lock, BYTE_IN_USE, LOCK_SHARED, error);
    lock_release(lock, BYTE_JOINING);
    return attached;
}

/* A mapping starts at a page, which may be larger than a region. */
static size_t lead_of(size_t number) {
    return number * LOG_INDEX_REGION_BYTES % (size_t)sysconf(_SC_PAGESIZE);
}

static bool map_shared(const LogIndex *index, size_t number, bool may_extend, void **region,
                       tsp_Error *error) {
    const uint64_t start = (uint64_t)number * LOG_INDEX_REGION_BYTES,
                   end = start + LOG_INDEX_REGION_BYTES;
    const size_t lead = lead_of(number);
    uint64_t size;
    if (!file_size(&index->lock->file, &size, error))
        return false;
    if (size < end && !may_extend)
        return true;
    if (size < end && !extend(index, size, end, error))
        return false;
    uint8_t *memory = lock_map(index->lock, start - lead, lead + LOG_INDEX_REGION_BYTES,
                               !index->is_read_only, error);
    *region = memory ? memory + lead : NULL;
    return memory != NULL;
}

bool log_index_map(LogIndex *index, size_t number, bool may_extend, void **region,
                   tsp_Error *error) {
    *region = NULL;
    while (index->regions.count <= number)
        if (!array_push(&index->regions, NULL))
            return error_memory(error);
    void **known = &index->regions.items[number];
    if (!*known &&
        !(index->lock ? map_shared(index, number, may_extend, known, error)
                      : (*known = calloc(1, LOG_INDEX_REGION_BYTES)) || error_memory(error)))
        return false;
    *region = *known;
    return true;
}

void log_index_unmap(LogIndex *index) {
    for (size_t i = 0; i < index->regions.count; i++) {
        uint8_t *region = index->regions.items[i];
        if (!index->lock)
            free(region);
        else if (region)
            munmap(region - lead_of(i), lead_of(i) + LOG_INDEX_REGION_BYTES);
    }
    array_free(&index->regions);
}

/* The kernel would raise our own shared lock, where SQLite expects it to be in the way. */
bool log_index_lock(LogIndex *index, unsigned first, unsigned count, LockMode mode,
                    tsp_Error *error) {
    const unsigned bits = ((1U << count) - 1) << first;
    INVARIANT(first + count <= LOCKS && (count == 1 || mode != LOCK_SHARED));
    if (mode == LOCK_EXCLUSIVE && ((index->shared & bits) || index->is_read_only))
        return error_set(error, tsp_Failure_LOCKED, "the log is being read");
    if (index->lock && !lock_set_range(index->lock, FIRST_LOCK_BYTE + first, count, mode, error))
        return false;
    index->shared = mode == LOCK_SHARED ? index->shared | bits : index->shared & ~bits;
    return true;
}

void log_index_close(LogIndex *index) {
    log_index_unmap(index);
    lock_close(index->lock);
    *index = (LogIndex){0};
}
