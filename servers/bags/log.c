/* Invariants:
 * 1. The file has room for a record before it joins the tail, so a full disk fails one append. Any
 *    failure to write or sync the tail breaks the log for good: nobody can say what is stored.
 * 2. A segment ends with an END record, which is durable before the next segment exists.
 * 3. Segments go oldest first, each durably, so those that remain are consecutive.
 * 4. No commit is added to a file that the next boot would not find.
 * 5. The log leaves free the room that commits have been promised.
 */
#include "servers/bags/log.h"

#include "support/bytes.h"
#include "support/invariant.h"

#include <errno.h>
#include <string.h>

enum { ROOM_AT_A_TIME = 256 << 10, LONGEST_TAIL = 256 << 10, KEPT_TAIL = 64 << 10 };
enum { ROOM_WHEN_SHORT = 4096, AMPLE_ROOM = 4 * ROOM_AT_A_TIME };

static size_t unwritten(const Log *log) {
    return log->end - log->written;
}

static void log_check(const Log *log) {
    if (log->segments.count == 0)
        return;
    INVARIANT(log->durable <= log->written && log->tail.count >= unwritten(log));
    INVARIANT(SEGMENT_OF(log->durable) == SEGMENT_OF(log->end));
    INVARIANT(SEGMENT_OF(log->end) == log->first_segment + log->segments.count - 1);
    INVARIANT(OFFSET_OF(log->end) <= log->room);
    INVARIANT(log->last_careful <= log->end && log->last_hurried <= log->written);
    INVARIANT(!log->is_sealed || log->durable == log->end);
}

static File *last_segment(const Log *log) {
    return &log->segments.items[log->segments.count - 1];
}

static bool is_sound(const Log *log, tsp_Error *error) {
    if (log->is_broken)
        *error = log->failure;
    return !log->is_broken;
}

static bool breaks(Log *log, const tsp_Error *error) {
    log->is_broken = true;
    log->failure = *error;
    pthread_cond_broadcast(&log->synced);
    log->notify(log->context);
    return false;
}

static void take_witness(Log *log, const uint8_t *record) {
    log->witness_at = OFFSET_OF(log->written);
    log->witness = bytes_get64(record);
}

/* A segment begins with an empty commit, so that even one with no other has a summary. With no room
 * it does without. */
static void write_summary(Log *log) {
    uint8_t bytes[RECORD_HEADER_BYTES];
    Record record = summary_record(log->summary, 0);
    record.position = log->end;
    record_encode(&record, bytes);
    log->room = log->witness = 0;
    if (!file_write(last_segment(log), bytes, sizeof bytes, 0, &(tsp_Error){0}))
        return;
    take_witness(log, bytes);
    log->room = sizeof bytes;
    log->written = log->end += sizeof bytes;
}

static bool add_segment(Log *log, uint64_t number, tsp_Error *error) {
    char name[SEGMENT_NAME_BYTES];
    File file = FILE_CLOSED;
    struct stat status;
    segment_name(number, name);
    if (!open_or_make(&file, log->home->fd, name, O_RDWR, STATE_NAME, error) ||
        (fstat(file.fd, &status) != 0 && !error_system(error, errno, "cannot examine %s", name)) ||
        !file_sync_directory(log->home, error) ||
        !(array_push(&log->segments, (File){file.fd, "the log"}) || error_memory(error))) {
        file_close(&file);
        return false;
    }
    log->end = log->written = log->durable = POSITION(number, 0);
    log->tail.count = 0;
    log->inode = status.st_ino;
    log->is_sealed = false;
    write_summary(log);
    return true;
}

bool log_open(Log *log, uint64_t segment, Summary summary, tsp_Error *error) {
    log->summary = summary;
    log->first_segment = segment;
    return add_segment(log, segment, error);
}

void log_close(Log *log) {
    for (size_t i = 0; i < log->segments.count; i++)
        file_close(&log->segments.items[i]);
    array_free(&log->segments);
    array_free(&log->tail);
}

/* What has just been committed is what other writers read next, so some stays in memory. */
static bool write_tail(Log *log, tsp_Error *error) {
    Buffer *tail = &log->tail;
    const size_t size = unwritten(log);
    if (size == 0)
        return true;
    const uint8_t *records = tail->items + tail->count - size;
    if (!file_write(last_segment(log), records, size, OFFSET_OF(log->written), error))
        return breaks(log, error);
    take_witness(log, records);
    log->written = log->end;
    if (tail->count >= LONGEST_TAIL) {
        memmove(tail->items, tail->items + tail->count - KEPT_TAIL, KEPT_TAIL);
        tail->count = KEPT_TAIL;
    }
    return true;
}

/* Zeros that are really written also spare most syncs a change of the file's size. There is always
 * room for an END. */
static bool make_room(Log *log, size_t size, tsp_Error *error) {
    static const uint8_t zeros[ROOM_AT_A_TIME];
    while (log->room < OFFSET_OF(log->end) + size) {
        uint64_t disk_size;
        const uint64_t promised = log->promised, left = disk_room(log->home->fd, &disk_size);
        const size_t step = min64(left >= promised + AMPLE_ROOM ? sizeof zeros : ROOM_WHEN_SHORT,
                                  log->segment_bytes / 4);
        if (size > RECORD_HEADER_BYTES && left < promised + step + LEAST_ROOM)
            return error_set(error, tsp_Failure_STORE_FULL, "the log's disk is full");
        if (!file_write(last_segment(log), zeros, step, log->room, error))
            return false;
        log->room += step;
    }
    return true;
}

static bool add(Log *log, Record *record, tsp_Error *error) {
    const size_t size = record_bytes(record);
    if (!make_room(log, size + (record->type == RECORD_END ? 0 : RECORD_HEADER_BYTES), error))
        return false;
    uint8_t *at = buffer_extend(&log->tail, size);
    if (!at)
        return error_memory(error);
    record->position = log->end;
    record_encode(record, at);
    log->end += size;
    return true;
}

/* It may wait, so another thread may have done it meanwhile. */
static bool rotate(Log *log, tsp_Error *error) {
    const uint64_t segment = SEGMENT_OF(log->end);
    while (log->is_syncing)
        pthread_cond_wait(&log->synced, &log->mutex);
    if (!is_sound(log, error) || SEGMENT_OF(log->end) != segment)
        return !log->is_broken;
    if (!log->is_sealed) {
        if (!add(log, &(Record){.type = RECORD_END}, error) || !write_tail(log, error))
            return false;
        if (!file_sync(last_segment(log), error))
            return breaks(log, error);
        log->durable = log->end;
        log->is_sealed = true;
        /* The checkpoint may need the room. */
        file_truncate(last_segment(log), OFFSET_OF(log->end), &(tsp_Error){0});
    }
    if (!add_segment(log, segment + 1, error))
        return false;
    log->notify(log->context);
    return true;
}

/* Readies the log for one more record. Other threads may use it meanwhile. */
static bool make_way(Log *log, tsp_Error *error) {
    return is_sound(log, error) &&
           ((OFFSET_OF(log->end) < log->segment_bytes && !log->is_sealed) || rotate(log, error)) &&
           (unwritten(log) < LONGEST_TAIL || write_tail(log, error));
}

static bool say_displaced(tsp_Error *error) {
    return error_set(error, tsp_Failure_IO,
                     "the log (redo.*) was removed, renamed or replaced beneath the server, which "
                     "takes no more commits; restart it");
}

static bool is_in_place(Log *log, tsp_Error *error) {
    char name[SEGMENT_NAME_BYTES];
    uint8_t found[8] = {0};
    size_t got;
    struct statx named;
    if (log->is_displaced)
        return say_displaced(error);
    segment_name(SEGMENT_OF(log->end), name);
    /* Asking for a file's times can make each write change them, which slows the sync. */
    const bool exists = statx(log->home->fd, name, 0, STATX_INO, &named) == 0;
    if (!exists && errno != ENOENT)
        return error_system(error, errno, "cannot examine %s", name);
    if (!file_read_some(last_segment(log), found, sizeof found, log->witness_at, &got, error))
        return false;
    if (exists && named.stx_ino == log->inode &&
        (!log->witness || bytes_get64(found) == log->witness))
        return true;
    log->is_displaced = true;
    log->notify(log->context);
    return say_displaced(error);
}

static bool unlock(Log *log, bool result) {
    RUN_CHECK(log_check(log));
    pthread_mutex_unlock(&log->mutex);
    return result;
}

bool log_append(Log *log, Record *record, tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    return unlock(log, make_way(log, error) && add(log, record, error));
}

bool log_rotate(Log *log, tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    return unlock(log, rotate(log, error));
}

/* It is written before anyone can see it, so that it outlives the process. A client that has seen
 * it under a lock could not go on if a restart took it back. */
bool log_commit(Log *log, uint64_t transaction, Summary change, bool is_careful,
                void (*publish)(void *context, Position position), void *context,
                tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    if (!make_way(log, error) || !is_in_place(log, error))
        return unlock(log, false);
    summary_add(&change, log->summary);
    if (!add(log, (Record[]){summary_record(change, transaction)}, error) ||
        !write_tail(log, error))
        return unlock(log, false);
    log->summary = change;
    *(is_careful ? &log->last_careful : &log->last_hurried) = log->end;
    publish(context, log->end);
    return unlock(log, true);
}

static bool sync_to(Log *log, Position position, tsp_Error *error) {
    while (log->durable < position && is_sound(log, error)) {
        if (log->is_syncing) {
            pthread_cond_wait(&log->synced, &log->mutex);
        } else if (write_tail(log, error)) {
            const File file = *last_segment(log);
            const Position covered = log->written;
            log->is_syncing = true;
            pthread_mutex_unlock(&log->mutex);
            const bool ok = file_sync(&file, error);
            pthread_mutex_lock(&log->mutex);
            log->is_syncing = false;
            if (ok)
                log->durable = covered;
            else
                breaks(log, error);
            pthread_cond_broadcast(&log->synced);
        }
    }
    return log->durable >= position;
}

bool log_sync(Log *log, Position position, tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    return unlock(log, sync_to(log, min64(position, log->end), error));
}

bool log_await(Log *log, Position position, tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    return unlock(log, sync_to(log, min64(position, log->last_careful), error));
}

Position log_acknowledged(Log *log) {
    pthread_mutex_lock(&log->mutex);
    const Position position = max64(log->durable, log->last_hurried);
    pthread_mutex_unlock(&log->mutex);
    return position;
}

Position log_end(Log *log) {
    pthread_mutex_lock(&log->mutex);
    const Position position = log->end;
    pthread_mutex_unlock(&log->mutex);
    return position;
}

bool log_read(Log *log, Position position, void *data, size_t size, tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    const Position first_kept = log->end - log->tail.count;
    if (position >= first_kept) {
        memcpy(data, log->tail.items + (position - first_kept), size);
        return unlock(log, true);
    }
    const File file = log->segments.items[SEGMENT_OF(position) - log->first_segment];
    pthread_mutex_unlock(&log->mutex);
    return file_read(&file, data, size, OFFSET_OF(position), error);
}

bool log_read_record(Log *log, Position position, Buffer *buffer, Record *record,
                     tsp_Error *error) {
    uint8_t header[RECORD_HEADER_BYTES];
    if (!log_read(log, position, header, sizeof header, error))
        return false;
    const size_t size = record_claimed_bytes(header);
    return (buffer_reset(buffer, size) || error_memory(error)) &&
           log_read(log, position, buffer->items, size, error) &&
           (record_decode(record, buffer->items, position) ||
            error_set(error, tsp_Failure_CORRUPT, "the log is damaged"));
}

/* Only one thread discards. */
bool log_discard(Log *log, Position before, tsp_Error *error) {
    while (log->first_segment < SEGMENT_OF(before)) {
        char name[SEGMENT_NAME_BYTES];
        segment_name(log->first_segment, name);
        if (!file_remove(log->home->fd, name, error) || !file_sync_directory(log->home, error))
            return false;
        pthread_mutex_lock(&log->mutex);
        File file = log->segments.items[0];
        memmove(log->segments.items, log->segments.items + 1, --log->segments.count * sizeof file);
        log->first_segment++;
        pthread_mutex_unlock(&log->mutex);
        file_close(&file);
    }
    return true;
}

bool log_is_broken(Log *log, tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    return unlock(log, !is_sound(log, error));
}

bool log_is_displaced(Log *log, tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    return unlock(log, log->is_displaced && !say_displaced(error));
}

void log_watch(Log *log) {
    pthread_mutex_lock(&log->mutex);
    unlock(log, is_in_place(log, &(tsp_Error){0}));
}

uint64_t log_room(Log *log) {
    pthread_mutex_lock(&log->mutex);
    const uint64_t room = log->room;
    pthread_mutex_unlock(&log->mutex);
    return room;
}
