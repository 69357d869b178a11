/* Locks keep out only those who take them. So that a restored backup is never mixed with what the
 * handle has read:
 * 1. While a database is locked, its files are those that were first opened, or that we collected
 * to.
 * 2. No bytes are used from a data file that anyone else has written since. Every object has a
 *    checksum that is tied to its pid, so a wrong index can only give an error.
 */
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

bool dbfile_was_changed(const Database *db, FileKind kind, tsp_Error *error) {
    return error_set(error, tsp_Failure_IO,
                     "%s has been changed by another program since the store was opened; open the "
                     "store again",
                     db->names[kind].text);
}

static bool matches(const Database *db, FileKind kind, const Stamp *now, tsp_Error *error) {
    if (!stamp_is_same_file(now, &db->stamps[kind]))
        return psdir_lost_name(db->names[kind].text, error);
    return db->is_being_written || stamp_is_unchanged(now, &db->stamps[kind]) ||
           dbfile_was_changed(db, kind, error);
}

static bool is_as_left(const Database *db, FileKind kind, tsp_Error *error) {
    Stamp now;
    return !db->is_stamped ||
           (stamp_of_file(&db->files[kind], &now, error) && matches(db, kind, &now, error));
}

static bool take_stamps(Database *db, tsp_Error *error) {
    Stamp data, index;
    if (!stamp_of_file(&db->files[DATA], &data, error) ||
        !stamp_of_file(&db->files[INDX], &index, error))
        return false;
    db->stamps[DATA] = data;
    db->stamps[INDX] = index;
    db->is_being_written = false;
    return true;
}

static bool open_file(const Cpoms *cpoms, Database *db, FileKind kind, tsp_Error *error) {
    if (psdir_open_file(&cpoms->psdir, &db->files[kind], db->names[kind].text,
                        db->files_writable ? O_RDWR : O_RDONLY, error))
        return is_as_left(db, kind, error);
    if (error->code == tsp_Failure_NOT_FOUND && db->is_stamped)
        return psdir_lost_name(db->names[kind].text, error);
    if (error->code == tsp_Failure_NOT_FOUND)
        error->code = tsp_Failure_CORRUPT;
    return error_prefix(error, "cannot open %s file", kind == DATA ? "data" : "index");
}

static bool meet_files(Database *db, tsp_Error *error) {
    if (db->is_stamped || db->lock == LOCK_NONE)
        return true;
    if (!take_stamps(db, error))
        return false;
    db->is_stamped = true;
    db->birthmark = stamp_birthmark(&db->files[DATA], &db->stamps[DATA]);
    for (FileKind kind = DATA; kind <= INDX; kind++)
        db->is_mounted[kind] = file_is_mount_point(&db->files[kind]);
    return true;
}

bool dbfile_open(Cpoms *cpoms, Database *db, bool writing, tsp_Error *error) {
    if (db->files[INDX].fd < 0 || (writing && !db->files_writable)) {
        close_files(cpoms, db);
        join_pool(cpoms, db);
        db->files_writable = writing || db->lock == LOCK_EXCLUSIVE;
        if (!open_file(cpoms, db, DATA, error) || !open_file(cpoms, db, INDX, error) ||
            !meet_files(db, error)) {
            close_files(cpoms, db);
            return false;
        }
    }
    db->is_being_written |= writing;
    return true;
}

bool dbfile_end_writing(Cpoms *cpoms, Database *db, tsp_Error *error) {
    return dbfile_open(cpoms, db, false, error) && take_stamps(db, error);
}

bool dbfile_confirm(Cpoms *cpoms, Database *db, tsp_Error *error) {
    for (FileKind kind = DATA; db->is_stamped && kind <= INDX; kind++) {
        Stamp named;
        if (!stamp_of_name(cpoms->psdir.directory.fd, db->names[kind].text, &named, error) ||
            !matches(db, kind, &named, error))
            return false;
        db->stamps[kind] = named;
    }
    return true;
}

/* A collection that could not tidy up leaves such a link. */
static bool remove_own_link(const Cpoms *cpoms, Database *db, FileKind kind, tsp_Error *error) {
    const FileName name = layout_file_name(kind == DATA ? "BEFDATA" : "BEFINDX", db->number);
    Stamp backup;
    if (!stamp_of_name(cpoms->psdir.directory.fd, name.text, &backup, error))
        return false;
    if (!stamp_is_same_file(&backup, &db->stamps[kind]))
        return true;
    db->stamps[kind].links--;
    return psdir_remove(&cpoms->psdir, name.text, error);
}

bool dbfile_confirm_sole_names(const Cpoms *cpoms, Database *db, tsp_Error *error) {
    for (FileKind kind = DATA; kind <= INDX; kind++) {
        if (db->is_mounted[kind])
            return psdir_mounted_alone(db->names[kind].text, error);
        if (db->stamps[kind].links > 1 && !remove_own_link(cpoms, db, kind, error))
            return false;
        if (db->stamps[kind].links > 1)
            return error_set(error, tsp_Failure_IO,
                             "%s has another hard link, which a crash would leave damaged; remove "
                             "that, or run `tsp gc` to give this store files of its own",
                             db->names[kind].text);
    }
    return true;
}

static bool read_some(Cpoms *cpoms, Database *db, FileKind kind, void *data, size_t size,
                      uint64_t offset, size_t *got, tsp_Error *error) {
    return dbfile_open(cpoms, db, false, error) &&
           file_read_some(&db->files[kind], data, size, offset, got, error) &&
           (kind == INDX || is_as_left(db, kind, error));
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
        if (!(is_earned
                  ? read_some(cpoms, db, kind, bytes, BUFFER_BYTES, block * BUFFER_BYTES,
                              &buffer->size, error)
                  : read_some(cpoms, db, kind, peek->bytes, min64(PEEK_BYTES, BUFFER_BYTES - at),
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

static bool ends_before(const Database *db, FileKind kind, uint64_t end, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "%s is cut short: it ends before byte %" PRIu64,
                     db->names[kind].text, end);
}

bool dbfile_read(Cpoms *cpoms, Database *db, FileKind kind, uint64_t offset, void *data,
                 size_t size, tsp_Error *error) {
    size_t available;
    if (size > BUFFER_BYTES)
        return read_some(cpoms, db, kind, data, size, offset, &available, error) &&
               (available == size || ends_before(db, kind, offset + size, error));
    for (size_t done = 0; done < size;) {
        const size_t at = (offset + done) % BUFFER_BYTES,
                     part = min64(size - done, BUFFER_BYTES - at);
        const uint8_t *bytes =
            bytes_at(cpoms, db, kind, (offset + done) / BUFFER_BYTES, at, part, &available, error);
        if (!bytes)
            return false;
        if (available < part)
            return ends_before(db, kind, offset + size, error);
        memmove((uint8_t *)data + done, bytes, part); /* GCC would inline a slow memcpy */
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
    db->is_stamped &= db->lock != LOCK_NONE;
    bitset_free(&db->free_entries);
    db->buffer_tag = cpoms->last_buffer_tag += TAG_STEP;
}
