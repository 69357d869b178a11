#include "backends/cpoms/dbfile.h"

#include <inttypes.h>

/* Tags of different databases differ by more than any block number, and spread over the buffers. */
#define TAG_STEP ((UINT64_C(1) << 24) + 97)

static void close_files(Database *db) {
    file_close(&db->files[DATA]);
    file_close(&db->files[INDX]);
}

static void join_pool(Cpoms *cpoms, Database *db) {
    for (size_t i = 0; i < DATABASES_WITH_OPEN_FILES; i++)
        if (cpoms->with_open_files[i] == db)
            return;
    Database **place = &cpoms->with_open_files[cpoms->next_to_close++ % DATABASES_WITH_OPEN_FILES];
    if (*place)
        close_files(*place);
    *place = db;
}

bool dbfile_open(Cpoms *cpoms, Database *db, bool writing, tsp_Error *error) {
    if (db->files[INDX].fd >= 0 && (db->files_writable || !writing))
        return true;
    close_files(db);
    join_pool(cpoms, db);
    db->files_writable = writing || db->lock == LOCK_EXCLUSIVE;
    for (FileKind kind = DATA; kind <= INDX; kind++) {
        if (!file_open(&db->files[kind], cpoms->psdir.directory.fd, db->names[kind].text,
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

static bool fill(Cpoms *cpoms, Database *db, FileKind kind, uint64_t block, FileBuffer *buffer,
                 tsp_Error *error) {
    buffer->tag = 0;
    if (!dbfile_open(cpoms, db, false, error) ||
        !file_read_some(&db->files[kind], buffer->bytes, BUFFER_BYTES, block * BUFFER_BYTES,
                        &buffer->size, error))
        return false;
    buffer->tag = db->buffer_tag + block;
    return true;
}

bool dbfile_read(Cpoms *cpoms, Database *db, FileKind kind, uint64_t offset, void *data,
                 size_t size, tsp_Error *error) {
    if (size > BUFFER_BYTES)
        return dbfile_open(cpoms, db, false, error) &&
               file_read(&db->files[kind], data, size, offset, error);
    for (size_t done = 0; done < size;) {
        const uint64_t block = (offset + done) / BUFFER_BYTES, at = (offset + done) % BUFFER_BYTES;
        const size_t part = min64(size - done, BUFFER_BYTES - at);
        FileBuffer *buffer = buffer_for(cpoms, kind, db->buffer_tag + block);
        if (buffer->tag != db->buffer_tag + block && !fill(cpoms, db, kind, block, buffer, error))
            return false;
        if (at + part > buffer->size)
            return error_set(error, tsp_Failure_CORRUPT, "%s ends before byte %" PRIu64,
                             db->names[kind].text, offset + size);
        memcpy((uint8_t *)data + done, buffer->bytes + at, part);
        done += part;
    }
    return true;
}

void dbfile_invalidate(Cpoms *cpoms, const Database *db, FileKind kind, uint64_t offset,
                       uint64_t size) {
    for (uint64_t block = offset / BUFFER_BYTES; block * BUFFER_BYTES < offset + size; block++) {
        FileBuffer *buffer = buffer_for(cpoms, kind, db->buffer_tag + block);
        if (buffer->tag == db->buffer_tag + block)
            buffer->tag = 0;
    }
}

void dbfile_forget(Cpoms *cpoms, Database *db) {
    close_files(db);
    bitset_free(&db->free_entries);
    db->buffer_tag = cpoms->last_buffer_tag += TAG_STEP;
}
