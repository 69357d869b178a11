#include "backends/cpoms/dbfile.h"

#include <inttypes.h>

/* Tags of different databases differ by more than any block number, and spread over the buffers. */
#define TAG_STEP ((UINT64_C(1) << 24) + 97)

static void close_files(const Cpoms *cpoms, Database *db) {
    psdir_close_file(&cpoms->psdir, &db->files[DATA]);
    psdir_close_file(&cpoms->psdir, &db->files[INDX]);
}

static void join_pool(Cpoms *cpoms, Database *db) {
    for (size_t i = 0; i < DATABASES_WITH_OPEN_FILES; i++)
        if (cpoms->with_open_files[i] == db)
            return;
    Database **place = &cpoms->with_open_files[cpoms->next_to_close++ % DATABASES_WITH_OPEN_FILES];
    if (*place)
        close_files(cpoms, *place);
    *place = db;
}

bool dbfile_open(Cpoms *cpoms, Database *db, bool writing, tsp_Error *error) {
    if (db->files[INDX].fd >= 0 && (db->files_writable || !writing))
        return true;
    close_files(cpoms, db);
    join_pool(cpoms, db);
    db->files_writable = writing || db->lock == LOCK_EXCLUSIVE;
    for (FileKind kind = DATA; kind <= INDX; kind++) {
        if (!psdir_open_file(&cpoms->psdir, &db->files[kind], db->names[kind].text,
                             db->files_writable ? O_RDWR : O_RDONLY, error)) {
            if (error->code == tsp_Failure_NOT_FOUND)
                error->code = tsp_Failure_CORRUPT;
            return error_prefix(error, "cannot open %s file", kind == DATA ? "data" : "index");
        }
    }
    return true;
}

static FileBuffer *buffer_for(const Cpoms *cpoms, FileKind kind, uint64_t tag) {
    return &cpoms->buffers[kind][tag & (cpoms->buffer_count - 1)];
}

/* Returns the bytes from `at` in a block, and how many there are. The first miss on a block reads
 * only a little of it, which is much cheaper when access is random. */
static const uint8_t *bytes_at(Cpoms *cpoms, Database *db, FileKind kind, uint64_t block, size_t at,
                               size_t wanted, size_t *available, tsp_Error *error) {
    const uint64_t tag = db->buffer_tag + block;
    FileBuffer *buffer = buffer_for(cpoms, kind, tag);
    uint8_t *bytes = cpoms->buffered_bytes[kind] + (buffer - cpoms->buffers[kind]) * BUFFER_BYTES;
    Peek *peek = &cpoms->peeks[kind];
    if (buffer->tag != tag && (peek->tag != tag || at < peek->start || at + wanted > peek->end)) {
        const bool is_earned = buffer->missed_tag == tag || wanted > PEEK_BYTES;
        size_t got = 0;
        *(is_earned ? &buffer->tag : &peek->tag) = 0;
        buffer->missed_tag = tag;
        if (!dbfile_open(cpoms, db, false, error) ||
            !(is_earned ? file_read_some(&db->files[kind], bytes, BUFFER_BYTES,
                                         block * BUFFER_BYTES, &buffer->size, error)
                        : file_read_some(&db->files[kind], peek->bytes,
                                         min64(PEEK_BYTES, BUFFER_BYTES - at),
                                         block * BUFFER_BYTES + at, &got, error)))
            return NULL;
        *(is_earned ? &buffer->tag : &peek->tag) = tag;
        if (!is_earned) {
            peek->start = at;
            peek->end = at + got;
        }
    }
    const size_t end = buffer->tag == tag ? buffer->size : peek->end;
    *available = end > at ? end - at : 0;
    return buffer->tag == tag ? bytes + at : peek->bytes + (at - peek->start);
}

bool dbfile_read(Cpoms *cpoms, Database *db, FileKind kind, uint64_t offset, void *data,
                 size_t size, tsp_Error *error) {
    if (size > BUFFER_BYTES)
        return dbfile_open(cpoms, db, false, error) &&
               file_read(&db->files[kind], data, size, offset, error);
    for (size_t done = 0, available; done < size;) {
        const size_t at = (offset + done) % BUFFER_BYTES,
                     part = min64(size - done, BUFFER_BYTES - at);
        const uint8_t *bytes =
            bytes_at(cpoms, db, kind, (offset + done) / BUFFER_BYTES, at, part, &available, error);
        if (!bytes)
            return false;
        if (available < part)
            return error_set(error, tsp_Failure_CORRUPT, "%s ends before byte %" PRIu64,
                             db->names[kind].text, offset + size);
        memcpy((uint8_t *)data + done, bytes, part);
        done += part;
    }
    return true;
}

void dbfile_invalidate(Cpoms *cpoms, const Database *db, FileKind kind, uint64_t offset,
                       uint64_t size) {
    cpoms->peeks[kind].tag = 0;
    for (uint64_t block = offset / BUFFER_BYTES; block * BUFFER_BYTES < offset + size; block++) {
        FileBuffer *buffer = buffer_for(cpoms, kind, db->buffer_tag + block);
        if (buffer->tag == db->buffer_tag + block)
            buffer->tag = 0;
    }
}

void dbfile_forget(Cpoms *cpoms, Database *db) {
    close_files(cpoms, db);
    bitset_free(&db->free_entries);
    db->buffer_tag = cpoms->last_buffer_tag += TAG_STEP;
}
