/* Invariants:
 * 1. The file has room for a record before it joins the tail, so a full disk fails one append. Any
 *    failure to write or sync the tail breaks the log for good: nobody can say what is stored.
 * 2. A segment ends with an END record, which is durable before the next segment exists.
 * 3. Segments go oldest first, each durably, so those that remain are consecutive.
 */
#include "servers/bags/log.h"

#include <string.h>

enum { ROOM_AT_A_TIME = 256 << 10, LONGEST_TAIL = 256 << 10 };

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

static bool add_segment(Log *log, uint64_t number, tsp_Error *error) {
    char name[SEGMENT_NAME_BYTES];
    File file = FILE_CLOSED;
    segment_name(number, name);
    if (!file_open(&file, log->home->fd, name, O_RDWR | O_CREAT, error) ||
        !file_sync_directory(log->home, error) ||
        !(array_push(&log->segments, (File){file.fd, "the log"}) || error_memory(error))) {
        file_close(&file);
        return false;
    }
    log->end = log->written = log->durable = POSITION(number, 0);
    log->room = 0;
    log->is_sealed = false;
    return true;
}

bool log_open(Log *log, uint64_t segment, tsp_Error *error) {
    log->first_segment = segment;
    return add_segment(log, segment, error);
}

void log_close(Log *log) {
    for (size_t i = 0; i < log->segments.count; i++)
        file_close(&log->segments.items[i]);
    array_free(&log->segments);
    array_free(&log->tail);
}

static bool write_tail(Log *log, tsp_Error *error) {
    if (log->tail.count > 0 && !file_write(last_segment(log), log->tail.items, log->tail.count,
                                           OFFSET_OF(log->written), error))
        return breaks(log, error);
    log->written = log->end;
    log->tail.count = 0;
    return true;
}

/* Zeros that are really written also spare most syncs a change of the file's size. There is always
 * room for an END. */
static bool make_room(Log *log, size_t size, tsp_Error *error) {
    static const uint8_t zeros[ROOM_AT_A_TIME];
    const size_t step = min64(sizeof zeros, log->segment_bytes / 4);
    for (; log->room < OFFSET_OF(log->end) + size; log->room += step)
        if (!file_write(last_segment(log), zeros, step, log->room, error))
            return false;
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
    }
    if (!add_segment(log, segment + 1, error))
        return false;
    log->notify(log->context);
    return true;
}

static bool append(Log *log, Record *record, tsp_Error *error) {
    const bool ok =
        is_sound(log, error) &&
        ((OFFSET_OF(log->end) < log->segment_bytes && !log->is_sealed) || rotate(log, error)) &&
        (log->tail.count < LONGEST_TAIL || write_tail(log, error)) && add(log, record, error);
    if (!ok && log->segments.count > 1) /* a checkpoint may make room */
        log->notify(log->context);
    return ok;
}

static bool unlock(Log *log, bool result) {
    pthread_mutex_unlock(&log->mutex);
    return result;
}

bool log_append(Log *log, Record *record, tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    return unlock(log, append(log, record, error));
}

bool log_rotate(Log *log, tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    return unlock(log, rotate(log, error));
}

/* One that is not synced is at least written, so that it outlives the process. */
bool log_commit(Log *log, uint64_t transaction, bool is_careful,
                void (*publish)(void *context, Position position), void *context,
                tsp_Error *error) {
    pthread_mutex_lock(&log->mutex);
    if (!append(log, &(Record){RECORD_COMMIT, .transaction = transaction}, error) ||
        (!is_careful && !write_tail(log, error)))
        return unlock(log, false);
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
    if (position >= log->written) {
        memcpy(data, log->tail.items + (position - log->written), size);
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
