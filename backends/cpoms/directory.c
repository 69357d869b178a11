/* An entry's password field holds no password, but a ticket that selects its record in TSPINFO, and
 * a checksum of the entry. TSPINFO is replaced first, with the records of both old and new tickets.
 */
#include "backends/cpoms/directory.h"

#include "support/checksum.h"
#include "support/invariant.h"
#include "support/map.h"

#include <inttypes.h>

#define INFO_MAGIC "TSPCPOMS"

enum {
    AT_LOCKS = 2,
    AT_OWNER = 4,
    AT_NAME = 6,
    AT_TICKET = 20,
    AT_CHECKSUM = 24,
    ENTRY_BYTES = 32
};
enum {
    FORMAT_VERSION = 1,
    AT_VERSION = 8,
    AT_LAST_TICKET = 12,
    AT_MADE_DIRECTORY = 16,
    INFO_HEADER_BYTES = 20
};
enum {
    AT_WIDE_OWNER = 4,
    AT_FLAGS = 8,
    AT_FAMILY = 12,
    AT_HASH = 16,
    RECORD_BYTES = AT_HASH + PASSWORD_HASH_BYTES
};
enum { IS_DRAFT = 1, IS_OVERFLOW = 2, WIDE_OWNER = 0xffff };

/* A serial takes the place of the family, which release 1.0.0 keeps for as long as the database
 * lasts, and no longer. */
#define IS_SERIAL UINT32_C(0x80000000)
enum { HAS_ROOT = 1 << 30, SERIAL_MASK = HAS_ROOT - 1 };

static uint64_t entry_checksum(const uint8_t *bytes, size_t database) {
    return checksum_of(bytes + AT_OWNER, AT_CHECKSUM - AT_OWNER,
                       database << 16 | bytes_get16(bytes));
}

static void encode_entry(const DirectoryEntry *entry, size_t database, uint8_t *bytes) {
    memset(bytes, 0, ENTRY_BYTES);
    bytes_put16(bytes, (uint16_t)entry->root_partition);
    bytes_put16(bytes + AT_LOCKS, (uint16_t)entry->locks);
    bytes_put16(bytes + AT_OWNER, (uint16_t)min64(entry->details.owner, WIDE_OWNER));
    memcpy(bytes + AT_NAME, entry->name, strlen(entry->name));
    bytes_put32(bytes + AT_TICKET, entry->ticket);
    bytes_put64(bytes + AT_CHECKSUM, entry_checksum(bytes, database));
}

static bool decode_entry(DirectoryEntry *entry, size_t database, const uint8_t *bytes) {
    *entry = (DirectoryEntry){.root_partition = (int16_t)bytes_get16(bytes),
                              .locks = (int16_t)bytes_get16(bytes + AT_LOCKS),
                              .ticket = bytes_get32(bytes + AT_TICKET)};
    memcpy(entry->name, bytes + AT_NAME, LONGEST_DATABASE_NAME);
    return bytes_get64(bytes + AT_CHECKSUM) == entry_checksum(bytes, database) &&
           (entry->root_partition > 0 || entry->root_partition == FREE_ENTRY);
}

static void encode_details(const Details *details, uint32_t ticket, uint8_t *record) {
    memset(record, 0, RECORD_BYTES);
    bytes_put32(record, ticket);
    bytes_put32(record + AT_WIDE_OWNER, details->owner);
    bytes_put32(record + AT_FLAGS,
                (details->is_draft ? IS_DRAFT : 0) | (details->is_overflow ? IS_OVERFLOW : 0));
    bytes_put32(record + AT_FAMILY,
                details->serial ? IS_SERIAL | (details->has_root ? HAS_ROOT : 0) | details->serial
                                : details->family);
    memcpy(record + AT_HASH, details->password_hash, strlen(details->password_hash));
}

static Details decode_details(const uint8_t *record) {
    Details details = {.owner = bytes_get32(record + AT_WIDE_OWNER),
                       .is_draft = bytes_get32(record + AT_FLAGS) & IS_DRAFT,
                       .is_overflow = bytes_get32(record + AT_FLAGS) & IS_OVERFLOW,
                       .family = bytes_get32(record + AT_FAMILY)};
    if (!details.is_overflow && (details.family & IS_SERIAL)) {
        details.serial = details.family & SERIAL_MASK;
        details.has_root = details.family & HAS_ROOT;
        details.family = 0;
    }
    memcpy(details.password_hash, record + AT_HASH, PASSWORD_HASH_BYTES - 1);
    return details;
}

static bool damaged(const char *name, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "%s is damaged", name);
}

static bool check_info(const Buffer *info, tsp_Error *error) {
    if (info->count < INFO_HEADER_BYTES + 8 || memcmp(info->items, INFO_MAGIC, AT_VERSION) != 0 ||
        bytes_get64(info->items + info->count - 8) != checksum_of(info->items, info->count - 8, 0))
        return damaged(INFOIN, error);
    return bytes_get32(info->items + AT_VERSION) <= FORMAT_VERSION ||
           error_set(error, tsp_Failure_UNSUPPORTED,
                     "the store has format version %" PRIu32 "; it needs a newer libtsp",
                     bytes_get32(info->items + AT_VERSION));
}

static bool decode(Directory *directory, const Buffer *entries, const Buffer *info, Map *offsets,
                   tsp_Error *error) {
    const size_t count = entries->count / ENTRY_BYTES;
    if (entries->count % ENTRY_BYTES != 0 || count > MOST_DATABASES)
        return damaged(DIRIN, error);
    if (!directory->lacks_details) {
        directory->made_own_directory = bytes_get32(info->items + AT_MADE_DIRECTORY);
        directory->last_ticket = bytes_get32(info->items + AT_LAST_TICKET);
    }
    for (size_t at = INFO_HEADER_BYTES;
         !directory->lacks_details && at + RECORD_BYTES + 8 <= info->count; at += RECORD_BYTES)
        if (!map_put(offsets, bytes_get32(info->items + at), at))
            return error_memory(error);
    if (!array_reserve(&directory->entries, count))
        return error_memory(error);
    for (size_t i = 0; i < count; i++) {
        DirectoryEntry *entry = &directory->entries.items[directory->entries.count++];
        if (!decode_entry(entry, i, entries->items + i * ENTRY_BYTES))
            return damaged(DIRIN, error);
        const uint64_t at = map_get(offsets, entry->ticket);
        if (directory->lacks_details)
            continue;
        if (at == 0)
            return error_set(error, tsp_Failure_CORRUPT, INFOIN " does not match " DIRIN);
        entry->saved_details = entry->details = decode_details(info->items + at);
    }
    return true;
}

bool directory_read(Directory *directory, const Psdir *psdir, tsp_Error *error) {
    Buffer entries = {0}, info = {0};
    Map offsets = {0};
    directory->entries.count = 0;
    directory->lacks_details =
        !psdir_read(psdir, INFOIN, INFOIN, &info, error) || !check_info(&info, error);
    const bool ok = (!directory->lacks_details ||
                     (directory->tolerates_damage && error->code == tsp_Failure_CORRUPT)) &&
                    psdir_read(psdir, DIRIN, DIROUT, &entries, error) &&
                    decode(directory, &entries, &info, &offsets, error);
    array_free(&entries);
    array_free(&info);
    map_free(&offsets);
    return ok || error_prefix(error, "cannot read directory file");
}

static bool has_new_details(const DirectoryEntry *entry) {
    uint8_t now[RECORD_BYTES], before[RECORD_BYTES];
    encode_details(&entry->details, 0, now);
    encode_details(&entry->saved_details, 0, before);
    return entry->ticket == 0 || memcmp(now, before, RECORD_BYTES) != 0;
}

static bool write_info(Directory *directory, const Psdir *psdir, bool even_if_unchanged,
                       tsp_Error *error) {
    const uint32_t last_ticket = directory->last_ticket;
    Buffer info = {0};
    if (!buffer_extend(&info, INFO_HEADER_BYTES + 2 * directory->entries.count * RECORD_BYTES + 8))
        return error_memory(error);
    uint8_t *at = info.items + INFO_HEADER_BYTES;
    for (size_t i = 0; i < directory->entries.count; i++) {
        DirectoryEntry *entry = &directory->entries.items[i];
        if (entry->ticket != 0) {
            encode_details(&entry->saved_details, entry->ticket, at);
            at += RECORD_BYTES;
        }
        if (has_new_details(entry)) {
            entry->ticket = ++directory->last_ticket;
            entry->saved_details = entry->details;
            encode_details(&entry->details, entry->ticket, at);
            at += RECORD_BYTES;
        }
    }
    memcpy(info.items, INFO_MAGIC, AT_VERSION);
    bytes_put32(info.items + AT_VERSION, FORMAT_VERSION);
    bytes_put32(info.items + AT_MADE_DIRECTORY, directory->made_own_directory);
    bytes_put32(info.items + AT_LAST_TICKET, directory->last_ticket);
    bytes_put64(at, checksum_of(info.items, (size_t)(at - info.items), 0));
    info.count = (size_t)(at - info.items) + 8;
    const bool ok = (directory->last_ticket == last_ticket && !even_if_unchanged) ||
                    psdir_replace(psdir, INFOIN, INFOOUT, &info, error);
    array_free(&info);
    if (!ok && error->code == tsp_Failure_COMMIT_UNKNOWN)
        error->code = tsp_Failure_IO; /* either version serves the old DIRIN */
    return ok;
}

void directory_check(const Directory *directory) {
    INVARIANT(directory->entries.count <= MOST_DATABASES && !directory->lacks_details);
    for (size_t i = 0; i < directory->entries.count; i++) {
        const DirectoryEntry *entry = &directory->entries.items[i];
        INVARIANT(entry->root_partition > 0 || entry->root_partition == FREE_ENTRY);
        INVARIANT(!has_new_details(entry) && entry->name[LONGEST_DATABASE_NAME] == '\0');
    }
}

bool directory_write(Directory *directory, const Psdir *psdir, tsp_Error *error) {
    Buffer bytes = {0};
    bool ok =
        (!directory->lacks_details || damaged(INFOIN, error)) &&
        (buffer_extend(&bytes, directory->entries.count * ENTRY_BYTES) || error_memory(error)) &&
        write_info(directory, psdir, false, error);
    if (ok)
        RUN_CHECK(directory_check(directory));
    for (size_t i = 0; ok && i < directory->entries.count; i++)
        encode_entry(&directory->entries.items[i], i, bytes.items + i * ENTRY_BYTES);
    ok = ok && psdir_replace(psdir, DIRIN, DIROUT, &bytes, error);
    array_free(&bytes);
    return ok || error_prefix(error, "cannot write directory file");
}

/* An entry lies within one sector, so this too is atomic. */
bool directory_write_in_place(const Directory *directory, const Psdir *psdir, uint32_t database,
                              tsp_Error *error) {
    File file;
    uint8_t bytes[ENTRY_BYTES];
    encode_entry(&directory->entries.items[database], database, bytes);
    const bool is_written =
        file_open(&file, psdir->directory.fd, DIRIN, O_WRONLY, error) &&
        file_write(&file, bytes, sizeof bytes, (uint64_t)database * ENTRY_BYTES, error);
    const bool is_synced = is_written && file_sync(&file, error);
    if (is_written && !is_synced)
        error->code = tsp_Failure_COMMIT_UNKNOWN;
    file_close(&file);
    return is_synced;
}

bool directory_write_entry(Directory *directory, const Psdir *psdir, uint32_t database,
                           tsp_Error *error) {
    const uint32_t last_ticket = directory->last_ticket;
    return directory_write(directory, psdir, error) ||
           (psdir_cannot_add_files(error) && directory->last_ticket == last_ticket &&
            directory_write_in_place(directory, psdir, database, error));
}

static bool create_empty(const Psdir *psdir, const char *name, tsp_Error *error) {
    return psdir_remove(psdir, name, error) &&
           file_create_like(psdir->directory.fd, name, LINKFILE, error) &&
           psdir_sync_names(psdir, error);
}

static bool sync_parent(const Psdir *psdir, tsp_Error *error) {
    File parent = FILE_CLOSED;
    const bool ok = (file_open(&parent, psdir->directory.fd, "..", O_RDONLY, error)
                         ? file_sync_directory(&parent, error)
                         : error->code == tsp_Failure_DENIED && !psdir->made_directory);
    file_close(&parent);
    return ok;
}

bool directory_bootstrap(const Psdir *psdir, tsp_Error *error) {
    if (psdir_may_have(psdir, DIRIN) || psdir_may_have(psdir, DIROUT))
        return true;
    bool has_data;
    if (!psdir_probe(psdir, layout_file_name("DATA", 0).text, &has_data, error))
        return false;
    if (has_data)
        return error_set(error, tsp_Failure_CORRUPT,
                         "the store has data, but " DIRIN " is missing");
    return psdir_sync_names(psdir, error) && sync_parent(psdir, error) &&
           write_info(&(Directory){.made_own_directory = psdir->made_directory}, psdir, true,
                      error) &&
           create_empty(psdir, PARTSIN, error) && create_empty(psdir, DIRIN, error);
}

/* A new entry may not be in the file yet, and writing part of it there would damage the file. */
void directory_note_locks(Directory *directory, const Psdir *psdir, uint32_t database, int locks) {
    File file = FILE_CLOSED;
    tsp_Error ignored;
    uint8_t bytes[2];
    uint64_t size;
    if (!directory_has(directory, database) || directory->entries.items[database].locks == locks)
        return;
    directory->entries.items[database].locks = (int16_t)locks;
    bytes_put16(bytes, (uint16_t)locks);
    if (psdir->writable && file_open(&file, psdir->directory.fd, DIRIN, O_WRONLY, &ignored) &&
        file_size(&file, &size, &ignored) && size > (uint64_t)database * ENTRY_BYTES)
        file_write(&file, bytes, sizeof bytes, (uint64_t)database * ENTRY_BYTES + AT_LOCKS,
                   &ignored);
    file_close(&file);
}

void directory_free(Directory *directory) {
    array_free(&directory->entries);
}

int directory_find(const Directory *directory, const char *name) {
    for (uint32_t i = 0; *name && i < directory->entries.count; i++)
        if (directory_has(directory, i) && strcmp(directory->entries.items[i].name, name) == 0)
            return (int)i;
    return -1;
}

/* A new serial changes the details, and so uses up a ticket. */
uint32_t directory_next_serial(const Directory *directory) {
    return directory->last_ticket % SERIAL_MASK + 1;
}

bool directory_has_names(const Directory *directory) {
    for (uint32_t i = 0; i < directory->entries.count; i++)
        if (directory_has(directory, i) && *directory->entries.items[i].name)
            return true;
    return false;
}

int directory_allocate(Directory *directory, tsp_Error *error) {
    uint32_t number = 0;
    while (directory_has(directory, number))
        number++;
    if (number == MOST_DATABASES) {
        error_set(error, tsp_Failure_STORE_FULL, "cannot add directory entry: there are already %d",
                  MOST_DATABASES);
        return -1;
    }
    if (number == directory->entries.count &&
        !array_push(&directory->entries, (DirectoryEntry){.root_partition = FREE_ENTRY})) {
        error_memory(error);
        return -1;
    }
    return (int)number;
}

bool directory_check_name(const char *name, tsp_Error *error) {
    bool printable = true;
    for (const unsigned char *c = (const unsigned char *)name; c && *c; c++)
        printable &= *c >= ' ' && *c != 0x7f;
    return (name && *name && strlen(name) <= LONGEST_DATABASE_NAME && printable) ||
           error_set(error, tsp_Failure_ERROR,
                     "a database's name has 1 to %d bytes, and no control characters",
                     LONGEST_DATABASE_NAME);
}
