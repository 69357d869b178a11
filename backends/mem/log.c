/* docs/formats.md gives the layout.
 *
 * Invariants:
 * 1. A frame is whole sectors, so tearing one never harms the frames before it.
 * 2. A frame's last bytes are its checksum, so one that was not written to its end is invalid.
 * 3. A frame is durable before the next is written. So only the last can be torn, and a bad frame
 *    that is sealed, or has a frame after it, is damage.
 * 4. Until a frame is durable its writer locks a byte that stands for it, and readers stop there.
 */
#include "backends/mem/log.h"

#include "backends/packed/engine.h"
#include "support/bytes.h"
#include "support/checksum.h"
#include "support/invariant.h"

#include <inttypes.h>
#include <sys/random.h>
#include <time.h>

#define MAGIC "TSPIMAGE"

enum { FORMAT_VERSION = 1, SECTOR = 512, PREALLOCATED_BYTES = 256 * 1024 };
enum { AT_VERSION = 8, AT_SALT = 16, AT_SEALED = 24, AT_CHECKSUM = 32, HEADER_BYTES = 40 };
enum { AT_COUNT = 8, AT_FRAME_CHECKSUM = 16, FRAME_HEADER_BYTES = 24, TRAILER_BYTES = 8 };
enum { AT_SIZE = 8, CELL_HEADER_BYTES = 12 };

bool log_recognize(const File *file) {
    tsp_Error ignored;
    char magic[AT_VERSION];
    return file_read(file, magic, sizeof magic, 0, &ignored) &&
           memcmp(magic, MAGIC, sizeof magic) == 0;
}

static bool write_header(Log *log, tsp_Error *error) {
    uint8_t header[HEADER_BYTES] = MAGIC;
    bytes_put64(header + AT_VERSION, FORMAT_VERSION);
    bytes_put64(header + AT_SALT, log->salt);
    bytes_put64(header + AT_SEALED, log->end);
    bytes_put64(header + AT_CHECKSUM, checksum_of(header, AT_CHECKSUM, 0));
    log->sealed = log->end;
    return file_write(&log->lock->file, header, sizeof header, 0, error);
}

static bool read_header(Log *log, tsp_Error *error) {
    uint8_t header[HEADER_BYTES];
    if (!file_read(&log->lock->file, header, sizeof header, 0, error))
        return false;
    log->salt = bytes_get64(header + AT_SALT);
    if (bytes_get64(header + AT_CHECKSUM) != checksum_of(header, AT_CHECKSUM, 0))
        return error_set(error, tsp_Failure_CORRUPT, "the image's header is damaged");
    log->sealed = bytes_get64(header + AT_SEALED);
    return bytes_get64(header + AT_VERSION) <= FORMAT_VERSION ||
           error_set(error, tsp_Failure_UNSUPPORTED,
                     "the image has format version %" PRIu64 "; it needs a newer libtsp",
                     bytes_get64(header + AT_VERSION));
}

static uint64_t frame_size(const Cell *cells, size_t count) {
    uint64_t size = FRAME_HEADER_BYTES + TRAILER_BYTES;
    for (size_t i = 0; i < count; i++)
        size += CELL_HEADER_BYTES + cells[i].size;
    return (size + SECTOR - 1) / SECTOR * SECTOR;
}

static uint64_t frame_checksum(const Log *log, const uint8_t *header, uint64_t offset) {
    return checksum_of(header, AT_FRAME_CHECKSUM, log->salt + offset);
}

static uint64_t chain_cell(uint64_t chain, const Cell *cell) {
    return checksum_of(cell->data, cell->size, chain + cell->key);
}

static bool write_frame(const Log *log, const Cell *cells, size_t count, uint64_t *trailer,
                        tsp_Error *error) {
    const uint64_t size = frame_size(cells, count);
    FileWriter writer = {.file = &log->lock->file, .offset = log->end};
    uint8_t header[FRAME_HEADER_BYTES], tail[SECTOR + TRAILER_BYTES] = {0};
    bytes_put64(header, size);
    bytes_put64(header + AT_COUNT, count);
    uint64_t chain = frame_checksum(log, header, log->end);
    bytes_put64(header + AT_FRAME_CHECKSUM, chain);
    bool ok = writer_append(&writer, header, sizeof header, error);
    for (size_t i = 0; ok && i < count; i++) {
        bytes_put64(header, cells[i].key);
        bytes_put32(header + AT_SIZE, (uint32_t)cells[i].size);
        chain = chain_cell(chain, &cells[i]);
        ok = writer_append(&writer, header, CELL_HEADER_BYTES, error) &&
             writer_append(&writer, cells[i].data, cells[i].size, error);
    }
    if (ok) {
        const size_t rest = log->end + size - writer_position(&writer);
        bytes_put64(tail + rest - TRAILER_BYTES, chain);
        ok = writer_append(&writer, tail, rest, error) && writer_flush(&writer, error);
    }
    writer_free(&writer);
    *trailer = chain;
    return ok;
}

void log_start(Log *log, LockFile *lock) {
    *log = (Log){.lock = lock, .end = SECTOR};
    /* The salt keeps a user's stored bytes from passing for a frame. */
    if (getrandom(&log->salt, sizeof log->salt, GRND_NONBLOCK) != sizeof log->salt)
        log->salt = (uint64_t)time(NULL);
}

static bool bad_frame(tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "bad frame");
}

static bool read_cell(FileReader *reader, uint64_t end, CellBatch *batch, uint64_t *chain,
                      tsp_Error *error) {
    const uint8_t *bytes = reader_take(reader, CELL_HEADER_BYTES, error);
    if (!bytes)
        return false;
    Cell cell = {.key = bytes_get64(bytes), .size = bytes_get32(bytes + AT_SIZE)};
    if (cell.size > ENGINE_LARGEST_VALUE || reader->offset + cell.size > end)
        return bad_frame(error);
    bytes = reader_take(reader, cell.size, error);
    if (!bytes)
        return false;
    if (!array_reserve(batch, 1))
        return error_memory(error);
    if (cell.size > 0) {
        cell.data = malloc(cell.size);
        if (!cell.data)
            return error_memory(error);
        memcpy(cell.data, bytes, cell.size);
    }
    batch->items[batch->count++] = cell;
    *chain = chain_cell(*chain, &cell);
    return true;
}

static bool starts_frame(const Log *log, const uint8_t *header, uint64_t offset) {
    return bytes_get64(header) >= SECTOR && bytes_get64(header) % SECTOR == 0 &&
           bytes_get64(header + AT_FRAME_CHECKSUM) == frame_checksum(log, header, offset);
}

/* Reads the frame at log->end, and leaves the reader after it. A bad one is CORRUPT. */
static bool read_frame(Log *log, FileReader *reader, CellBatch *batch, tsp_Error *error) {
    reader->offset = log->end;
    const uint8_t *bytes = reader_take(reader, FRAME_HEADER_BYTES, error);
    if (!bytes)
        return false;
    if (!starts_frame(log, bytes, log->end) || bytes_get64(bytes) > INT64_MAX - log->end)
        return bad_frame(error);
    const uint64_t trailer = log->end + bytes_get64(bytes) - TRAILER_BYTES;
    uint64_t chain = bytes_get64(bytes + AT_FRAME_CHECKSUM);
    for (uint64_t count = bytes_get64(bytes + AT_COUNT); count > 0; count--)
        if (!read_cell(reader, trailer, batch, &chain, error))
            return false;
    reader->offset = trailer;
    bytes = reader_take(reader, TRAILER_BYTES, error);
    if (!bytes || bytes_get64(bytes) != chain)
        return bytes && bad_frame(error);
    log->trailer = chain;
    return true;
}

/* Finds the first frame after the bad one at log->end; or gives 0. */
static bool find_later_frame(const Log *log, FileReader *reader, uint64_t *found,
                             tsp_Error *error) {
    *found = 0;
    for (uint64_t at = log->end + SECTOR; *found == 0 && at + SECTOR <= log->size; at += SECTOR) {
        reader->offset = at;
        const uint8_t *header = reader_take(reader, FRAME_HEADER_BYTES, error);
        if (!header) /* a writer may have trimmed the file */
            return log->is_shared && error->code == tsp_Failure_CORRUPT;
        *found = starts_frame(log, header, at) ? at : 0;
    }
    return true;
}

static uint64_t byte_of_frame(uint64_t offset) {
    return FIRST_ENGINE_BYTE + offset / SECTOR;
}

typedef struct {
    Log *log;
    Cells *cells;
    bool salvages;
    FileReader reader;
    CellBatch batch;
} Replay;

typedef enum { FRAME_FAILED, FRAME_WHOLE, FRAME_BAD, FRAME_WITHHELD } Frame;

/* Reads the frame at log->end into the batch, and gives the offset of the next one, or 0. */
static Frame next_frame(Replay *replay, uint64_t *next, tsp_Error *error) {
    Log *log = replay->log;
    const uint64_t trailer = log->trailer;
    uint64_t locked = 1;
    if (!read_frame(log, &replay->reader, &replay->batch, error))
        return error->code == tsp_Failure_CORRUPT &&
                       find_later_frame(log, &replay->reader, next, error)
                   ? FRAME_BAD
                   : FRAME_FAILED;
    *next = replay->reader.offset;
    if (log->is_shared && log->end >= log->sealed &&
        !lock_find_lowest(log->lock, byte_of_frame(log->end), 1, &locked, error))
        return FRAME_FAILED;
    log->trailer = locked == 0 ? trailer : log->trailer;
    return locked == 0 ? FRAME_WITHHELD : FRAME_WHOLE;
}

/* A frame that was being written is whole by the time that a later one is seen. */
static Frame settled_frame(Replay *replay, uint64_t *next, tsp_Error *error) {
    const Frame frame = next_frame(replay, next, error);
    if (frame != FRAME_BAD || *next == 0 || !replay->log->is_shared)
        return frame;
    cell_batch_free(&replay->batch);
    reader_free(&replay->reader);
    return next_frame(replay, next, error);
}

static bool replay_frames(Replay *replay, tsp_Error *error) {
    Log *log = replay->log;
    for (uint64_t next;; log->end = next) {
        const Frame frame = settled_frame(replay, &next, error);
        if (frame == FRAME_FAILED || frame == FRAME_WITHHELD)
            return frame == FRAME_WITHHELD;
        if (frame == FRAME_BAD && !replay->salvages)
            return (next == 0 && log->end >= log->sealed) ||
                   error_set(error, tsp_Failure_CORRUPT,
                             "the image is damaged or cut short after byte %" PRIu64, log->end);
        if (!replay->cells) {
            log->end = next;
            return true;
        }
        if (!cells_reserve(replay->cells, &replay->batch))
            return error_memory(error);
        cells_apply(replay->cells, &replay->batch);
        if (next == 0)
            return true;
    }
}

static bool replay_rest(Log *log, Cells *cells, bool salvages, tsp_Error *error) {
    Replay replay = {log, cells, salvages, .reader.file = &log->lock->file};
    const bool replayed =
        file_size(&log->lock->file, &log->size, error) && replay_frames(&replay, error);
    cell_batch_free(&replay.batch);
    reader_free(&replay.reader);
    return replayed;
}

/* A reader can catch the header as a writer that is closing rewrites it. */
bool log_replay(Log *log, LockFile *lock, const tsp_Address *address, Cells *cells,
                tsp_Error *error) {
    *log = (Log){.lock = lock, .is_shared = address->readOnly, .end = SECTOR};
    const bool has_header =
        read_header(log, error) ||
        (log->is_shared && error->code == tsp_Failure_CORRUPT && read_header(log, error));
    return (has_header || (address->salvage && error->code == tsp_Failure_CORRUPT)) &&
           replay_rest(log, cells, address->salvage, error);
}

/* Fails with CONFLICT unless the last frame is still there. */
static bool look_past_end(const Log *log, bool *has_more, tsp_Error *error) {
    uint8_t bytes[2 * TRAILER_BYTES] = {0};
    size_t got;
    if (!file_read_some(&log->lock->file, bytes, sizeof bytes, log->end - TRAILER_BYTES, &got,
                        error))
        return false;
    *has_more = bytes_get64(bytes + TRAILER_BYTES) != 0;
    return bytes_get64(bytes) == log->trailer || file_was_overwritten(error);
}

bool log_follow(Log *log, Cells *cells, tsp_Error *error) {
    bool has_more;
    return look_past_end(log, &has_more, error) &&
           (!has_more || replay_rest(log, cells, false, error));
}

static bool drop_tail(Log *log, tsp_Error *error) {
    if (log->size > log->end && !file_truncate(&log->lock->file, log->end, error))
        return false;
    log->size = log->end;
    return true;
}

/* After a failed sync the kernel may show frames that it will never write, so write them again. */
static bool rewrite_unsealed(const Log *log, tsp_Error *error) {
    FileReader reader = {.file = &log->lock->file, .offset = log->sealed};
    bool ok = true;
    while (ok && reader.offset < log->end) {
        const uint64_t offset = reader.offset, size = min64(log->end - offset, PREALLOCATED_BYTES);
        const uint8_t *bytes = reader_take(&reader, size, error);
        ok = bytes && file_write(&log->lock->file, bytes, size, offset, error);
    }
    reader_free(&reader);
    return ok;
}

bool log_recover(Log *log, bool sync, tsp_Error *error) {
    if (log->size == log->sealed)
        return true;
    return drop_tail(log, error) &&
           (!sync || (rewrite_unsealed(log, error) && file_sync(&log->lock->file, error)));
}

/* A sync is much cheaper when the file does not grow. Running out of room here does no harm. */
static void preallocate(Log *log) {
    static const uint8_t zeros[PREALLOCATED_BYTES / 4];
    tsp_Error ignored;
    const uint64_t start = log->size;
    for (; log->size < start + PREALLOCATED_BYTES; log->size += sizeof zeros)
        if (!file_write(&log->lock->file, zeros, sizeof zeros, log->size, &ignored))
            break;
}

bool log_is_current(const Log *log, tsp_Error *error) {
    bool has_more;
    return look_past_end(log, &has_more, error) &&
           (log->in_doubt || !has_more || file_was_overwritten(error));
}

static void log_check(const Log *log) {
    INVARIANT(log->end % SECTOR == 0 && log->end > SECTOR && log->end <= log->size);
    INVARIANT(log->sealed <= log->end && !log->in_doubt);
}

static bool append(Log *log, const CellBatch *batch, bool sync, tsp_Error *error) {
    const uint64_t size = frame_size(batch->items, batch->count);
    uint64_t trailer;
    tsp_Error ignored;
    if (log->in_doubt && !drop_tail(log, error))
        return false;
    log->in_doubt = false;
    if (sync && log->appends++ > 0 && log->end + size > log->size && size < PREALLOCATED_BYTES / 8)
        preallocate(log);
    log->size = max64(log->size, log->end + size);
    if (!write_frame(log, batch->items, batch->count, &trailer, error)) {
        log->in_doubt = !drop_tail(log, &ignored);
        return false;
    }
    if (sync && !file_sync(&log->lock->file, error)) {
        log->in_doubt = true;
        error->code = tsp_Failure_COMMIT_UNKNOWN;
        return false;
    }
    log->end += size;
    log->trailer = trailer;
    RUN_CHECK(log_check(log));
    return true;
}

/* Without the lock a reader could only see a commit a moment before it is acknowledged. One that is
 * in doubt stays locked until the handle closes. */
bool log_extend(Log *log, const CellBatch *batch, bool sync, tsp_Error *error) {
    const uint64_t byte = byte_of_frame(log->end);
    if (sync)
        lock_set(log->lock, byte, LOCK_EXCLUSIVE, &(tsp_Error){0});
    const bool appended = append(log, batch, sync, error);
    if (sync && !log->in_doubt)
        lock_release(log->lock, byte);
    return appended;
}

bool log_seal(Log *log, tsp_Error *error) {
    return drop_tail(log, error) && (log->sealed == log->end || write_header(log, error));
}
