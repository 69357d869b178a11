/* The format is figure 9.4's, with a checksum after the saved objects:
 *
 *   number of databases, status, file size    4 bytes each
 *   the databases' numbers                    4 bytes each
 *   saved bytes: size, database, address      4 bytes each, then the bytes
 *   checksum                                  8 bytes, ending at "file size"
 *   new partitions: partition, database       4 bytes each
 */
#include "backends/cpoms/beforelook.h"

#include "backends/cpoms/dbfile.h"
#include "support/checksum.h"
#include "support/invariant.h"

#define OF_INDEX_FILE UINT32_C(0x80000000) /* in an entry's database number */

enum { HEADER_BYTES = 12, ENTRY_HEADER_BYTES = 12, CHECKSUM_BYTES = 8, PAIR_BYTES = 8 };
enum { LARGEST_ENTRY = 128 * 1024 }; /* a larger object is saved in pieces */

/* The first database's number goes with it, which spares most commits a write. */
static bool write_header(BeforeLook *look, tsp_Error *error) {
    uint8_t header[HEADER_BYTES + 4];
    bytes_put32(header, look->status == STATUS_CREATED ? 1 : (uint32_t)look->databases.count);
    bytes_put32(header + 4, look->status);
    bytes_put32(header + 8, look->size);
    bytes_put32(header + HEADER_BYTES, look->databases.items[0]);
    return file_write(&look->file, header, sizeof header, 0, error);
}

static bool write_failed(tsp_Error *error) {
    return error_prefix(error, "write failed to the before look file");
}

static bool append(BeforeLook *look, const void *bytes, size_t size, tsp_Error *error) {
    if (!writer_append(&look->writer, bytes, size, error))
        return write_failed(error);
    return true;
}

static bool append_checked(BeforeLook *look, const void *bytes, size_t size, tsp_Error *error) {
    look->checksum = checksum_of(bytes, size, look->checksum);
    return append(look, bytes, size, error);
}

/* As psdir_create, in the fewest calls for the usual case: every commit comes this way. */
static bool create(BeforeLook *look, Cpoms *cpoms, Database *db, tsp_Error *error) {
    const Psdir *psdir = &cpoms->psdir;
    if (!psdir_open_file(psdir, &look->file, look->name.text, O_RDWR | O_CREAT | O_EXCL, error))
        return error->code == tsp_Failure_EXISTS &&
               psdir_create(psdir, &look->file, look->name.text, db->names[DATA].text, error);
    return (db->files[DATA].fd >= 0 &&
            stamp_is_same_access(&look->file, &db->files[DATA], &db->stamps[DATA])) ||
           file_copy_access(&look->file, psdir->directory.fd, db->names[DATA].text, error);
}

static bool add_name(const BeforeLook *look, const Cpoms *cpoms, const char *name,
                     tsp_Error *error) {
    if (!psdir_remove(&cpoms->psdir, name, error) ||
        !file_link(cpoms->psdir.directory.fd, look->name.text, name, error))
        return error_prefix(error, "cannot create links to before look file");
    return true;
}

bool beforelook_add_database(BeforeLook *look, Cpoms *cpoms, Database *db, tsp_Error *error) {
    const FileName name = layout_file_name("BFRE", db->number);
    uint8_t number[4];
    bytes_put32(number, db->number);
    if (!integers_add(&look->databases, db->number, error))
        return false;
    if (look->databases.count > 1)
        return add_name(look, cpoms, name.text, error) &&
               append_checked(look, number, sizeof number, error);
    look->name = name;
    look->skips_syncs = !cpoms->syncs_commits;
    look->writer = (FileWriter){.file = &look->file, .offset = HEADER_BYTES + sizeof number};
    look->checksum = checksum_of(number, sizeof number, 0);
    if (!create(look, cpoms, db, error))
        return error_prefix(error, "cannot create before look file");
    return write_header(look, error) || error_prefix(error, "cannot initialise before look file");
}

bool beforelook_add_bytes(BeforeLook *look, const SavedBytes *saved, tsp_Error *error) {
    uint8_t header[ENTRY_HEADER_BYTES];
    INVARIANT(look->status == STATUS_LINKED && saved->size > 0 && saved->size <= LARGEST_ENTRY);
    bytes_put32(header, saved->size);
    bytes_put32(header + 4, saved->db->number | (saved->kind == INDX ? OF_INDEX_FILE : 0));
    bytes_put32(header + 8, saved->address);
    return append_checked(look, header, sizeof header, error) &&
           append_checked(look, saved->bytes, saved->size, error);
}

bool beforelook_save(BeforeLook *look, Cpoms *cpoms, Database *db, FileKind kind, uint32_t address,
                     uint32_t size, tsp_Error *error) {
    uint8_t small[BUFFER_BYTES];
    uint8_t *bytes = size > sizeof small ? malloc(min64(size, LARGEST_ENTRY)) : small;
    if (!bytes)
        return error_memory(error);
    bool ok = true;
    for (uint32_t done = 0, part; ok && done < size; done += part) {
        part = (uint32_t)min64(size - done, LARGEST_ENTRY);
        ok =
            dbfile_read(cpoms, db, kind, address + done, bytes, part, error) &&
            beforelook_add_bytes(look, &(SavedBytes){db, kind, address + done, part, bytes}, error);
    }
    if (bytes != small)
        free(bytes);
    return ok;
}

bool beforelook_add_partition(BeforeLook *look, uint32_t partition, uint32_t database,
                              tsp_Error *error) {
    uint8_t pair[PAIR_BYTES];
    bytes_put32(pair, partition);
    bytes_put32(pair + 4, database);
    return append(look, pair, sizeof pair, error);
}

static bool end_saved_bytes(BeforeLook *look, tsp_Error *error) {
    uint8_t checksum[CHECKSUM_BYTES];
    const uint64_t size = writer_position(&look->writer) + sizeof checksum;
    if (size > UINT32_MAX)
        return error_set(error, tsp_Failure_STORE_FULL, "one commit may overwrite at most 4 GiB");
    look->size = (uint32_t)size;
    bytes_put64(checksum, look->checksum);
    return writer_append(&look->writer, checksum, sizeof checksum, error);
}

bool beforelook_sync(BeforeLook *look, tsp_Error *error) {
    if (!writer_flush(&look->writer, error) ||
        (!look->skips_syncs && !file_sync(&look->file, error)))
        return write_failed(error);
    return true;
}

void beforelook_check(const BeforeLook *look) {
    const uint64_t end = writer_position(&look->writer);
    INVARIANT(look->status <= STATUS_COPYING && look->file.fd >= 0 && look->databases.count > 0);
    INVARIANT(look->writer.offset >= HEADER_BYTES + 4 * look->databases.count);
    INVARIANT((look->size != 0) == (look->status >= STATUS_ALLOCATING));
    INVARIANT(look->size <= look->writer.offset);
    INVARIANT(look->size == 0 || (end - look->size) % PAIR_BYTES == 0);
}

bool beforelook_advance(BeforeLook *look, const Cpoms *cpoms, tsp_Error *error) {
    const CommitStatus next = look->status + 1;
    if ((next == STATUS_ALLOCATING && !end_saved_bytes(look, error)) ||
        !writer_flush(&look->writer, error))
        return write_failed(error);
    look->status = next;
    RUN_CHECK(beforelook_check(look));
    if (!write_header(look, error))
        return write_failed(error);
    return next < STATUS_ALLOCATING ||
           (beforelook_sync(look, error) && (next == STATUS_COPYING || look->skips_syncs ||
                                             psdir_sync_names(&cpoms->psdir, error)));
}

bool beforelook_guards(const BeforeLook *look, const Cpoms *cpoms, uint32_t database, bool *guards,
                       tsp_Error *error) {
    *guards = false;
    return database >= MOST_DATABASES ||
           file_is_named(&look->file, cpoms->psdir.directory.fd,
                         layout_file_name("BFRE", database).text, guards, error);
}

static bool damaged(const BeforeLook *look, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "%s is damaged", look->name.text);
}

static const uint8_t *take_checked(FileReader *reader, size_t size, uint64_t *checksum,
                                   tsp_Error *error) {
    const uint8_t *bytes = reader_take(reader, size, error);
    if (bytes)
        *checksum = checksum_of(bytes, size, *checksum);
    return bytes;
}

static bool read_saved(const BeforeLook *look, Cpoms *cpoms, FileReader *reader, uint64_t *checksum,
                       SavedBytesVisitor *visit, void *context, tsp_Error *error) {
    const uint8_t *header = take_checked(reader, ENTRY_HEADER_BYTES, checksum, error);
    if (!header)
        return false;
    const uint32_t database = bytes_get32(header + 4) & ~OF_INDEX_FILE;
    SavedBytes saved = {.kind = bytes_get32(header + 4) & OF_INDEX_FILE ? INDX : DATA,
                        .address = bytes_get32(header + 8),
                        .size = bytes_get32(header)};
    if (saved.size == 0 || saved.size > LARGEST_ENTRY)
        return damaged(look, error);
    saved.bytes = take_checked(reader, saved.size, checksum, error);
    bool guards = false;
    if (!saved.bytes || (visit && !beforelook_guards(look, cpoms, database, &guards, error)))
        return false;
    if (!guards)
        return true;
    saved.db = cpoms_database(cpoms, database, error);
    return saved.db && visit(context, &saved, error);
}

bool beforelook_visit(const BeforeLook *look, Cpoms *cpoms, SavedBytesVisitor *visit, void *context,
                      tsp_Error *error) {
    FileReader reader = {.file = &look->file, .offset = HEADER_BYTES};
    uint64_t checksum = 0;
    bool ok = true;
    for (size_t i = 0; ok && i < look->databases.count; i++)
        ok = take_checked(&reader, 4, &checksum, error);
    while (ok && reader.offset + CHECKSUM_BYTES < look->size)
        ok = read_saved(look, cpoms, &reader, &checksum, visit, context, error);
    const uint8_t *stored = ok ? reader_take(&reader, CHECKSUM_BYTES, error) : NULL;
    ok = stored && (bytes_get64(stored) == checksum || damaged(look, error));
    reader_free(&reader);
    return ok;
}

/* Reads whole integers from `offset` to the end of the file, but no more than `most`. */
static bool read_integers(const BeforeLook *look, uint64_t offset, uint64_t most,
                          Integers *integers, tsp_Error *error) {
    FileReader reader = {.file = &look->file, .offset = offset};
    uint64_t size;
    bool ok = file_size(&look->file, &size, error);
    while (ok && integers->count < most && reader.offset + 4 <= size) {
        const uint8_t *bytes = reader_take(&reader, 4, error);
        ok = bytes && integers_add(integers, bytes_get32(bytes), error);
    }
    reader_free(&reader);
    return ok;
}

bool beforelook_read_partitions(const BeforeLook *look, Integers *pairs, tsp_Error *error) {
    return read_integers(look, look->size, 2 * (uint64_t)MOST_PARTITIONS, pairs, error);
}

bool beforelook_open(BeforeLook *look, Cpoms *cpoms, uint32_t database, tsp_Error *error) {
    uint8_t header[HEADER_BYTES] = {0};
    size_t got;
    *look = (BeforeLook){.name = layout_file_name("BFRE", database)};
    if (!file_open(&look->file, cpoms->psdir.directory.fd, look->name.text,
                   cpoms->psdir.writable ? O_RDWR : O_RDONLY, error) ||
        !file_read_some(&look->file, header, sizeof header, 0, &got, error) ||
        !read_integers(look, HEADER_BYTES, min64(bytes_get32(header), MOST_DATABASES),
                       &look->databases, error))
        return false;
    const uint32_t status = bytes_get32(header + 4);
    if (got == sizeof header && status > STATUS_COPYING)
        return damaged(look, error);
    look->size = bytes_get32(header + 8);
    look->status = got == sizeof header ? (CommitStatus)status : STATUS_CREATED;
    if (look->status < STATUS_ALLOCATING || beforelook_visit(look, cpoms, NULL, NULL, error))
        return true;
    /* Status 3 is written only once the rest is durable. Status 2 can reach the disk before it. */
    if (error->code != tsp_Failure_CORRUPT || look->status == STATUS_COPYING)
        return false;
    look->status = STATUS_CREATED;
    return true;
}

bool beforelook_destroy(BeforeLook *look, const Cpoms *cpoms, tsp_Error *error) {
    const int directory = cpoms->psdir.directory.fd;
    tsp_Error ignored; /* a name that stays is an empty file, which guards nothing */
    if (!file_truncate(&look->file, 0, error))
        return false;
    if (!look->skips_syncs && !file_sync(&look->file, error)) {
        error->code = tsp_Failure_COMMIT_UNKNOWN;
        return false;
    }
    for (size_t i = 0; i < look->databases.count; i++) {
        const FileName name = layout_file_name("BFRE", look->databases.items[i]);
        bool guards;
        if (strcmp(name.text, look->name.text) != 0 &&
            beforelook_guards(look, cpoms, look->databases.items[i], &guards, &ignored) && guards)
            file_remove(directory, name.text, &ignored);
    }
    file_remove(directory, look->name.text, &ignored);
    return true;
}

void beforelook_close(BeforeLook *look) {
    file_close(&look->file);
    array_free(&look->databases);
    writer_free(&look->writer);
}
