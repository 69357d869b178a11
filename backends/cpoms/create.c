/* The directory is written last, so until then the database does not exist (7.4). What a crash
 * leaves before that is cleared by the next creation, which gets the same number. */
#include "backends/cpoms/create.h"

#include "backends/cpoms/open.h"
#include "backends/cpoms/partitions.h"

#include <stdio.h>

static bool write_file(Cpoms *cpoms, const char *name, const uint8_t *bytes, size_t size,
                       const char *what, tsp_Error *error) {
    File file;
    bool ok = psdir_create(&cpoms->psdir, &file, name, LINKFILE, error) ||
              error_prefix(error, "cannot create %s file", what);
    ok = ok && ((file_write(&file, bytes, size, 0, error) && file_sync(&file, error)) ||
                error_prefix(error, "cannot initialise %s file", what));
    file_close(&file);
    return ok;
}

/* Section 7.2: a root object and a partitions vector, and their two index entries. */
static bool write_files(Cpoms *cpoms, const Database *db, uint32_t partition, tsp_Error *error) {
    const Pid first = pid_make(partition, 0);
    uint8_t data[NEW_DATA_FILE_BYTES], index[2 * INDEX_ENTRY_BYTES] = {0};
    const RootObject root = {.root = PID_NIL,
                             .linked = PID_NIL,
                             .parts = pid_make(partition, 1),
                             .index_size = sizeof index,
                             .data_size = sizeof data};
    root_encode(&root, db->number, data);
    vector_encode(root.parts, PARTS_LOWER_BOUND, &first, 1, data + ROOT_OBJECT_BYTES);
    bytes_put32(index + INDEX_ENTRY_BYTES, ROOT_OBJECT_BYTES);
    return write_file(cpoms, db->names[DATA].text, data, sizeof data, "data", error) &&
           write_file(cpoms, db->names[INDX].text, index, sizeof index, "index", error);
}

/* Section 7.1. Saving the partitions file also makes the new files' names durable. */
static uint32_t make_mappings(Cpoms *cpoms, const Database *db, tsp_Error *error) {
    Partitions partitions;
    if (!partitions_begin(&partitions, &cpoms->psdir, error))
        return 0;
    partitions_release_all(&partitions, db->number);
    const uint32_t partition = partitions_allocate(&partitions, db->number, error);
    const bool made = partition != 0 && write_files(cpoms, db, partition, error) &&
                      partitions_save(&partitions, error);
    partitions_end(&partitions);
    return made ? partition : 0;
}

Database *create_database(Cpoms *cpoms, const char *name, const Details *details,
                          tsp_Error *error) {
    const size_t open_before = cpoms->open.count;
    const int number = directory_allocate(&cpoms->directory, error);
    Database *db = number >= 0 ? cpoms_database(cpoms, (uint32_t)number, error) : NULL;
    tsp_Error ignored;
    Stamp old;
    if (!db || !stamp_of_name(cpoms->psdir.directory.fd, db->names[DATA].text, &old, error))
        return NULL;
    /* An entry with no ticket is past the directory's end, which may have been cut off. */
    if (cpoms->directory.entries.items[number].ticket == 0 && old.size > NEW_DATA_FILE_BYTES) {
        error_set(error, tsp_Failure_CORRUPT, "%s holds data, but is not in " DIRIN,
                  db->names[DATA].text);
        return NULL;
    }
    const uint32_t partition = make_mappings(cpoms, db, error);
    DirectoryEntry *entry = &cpoms->directory.entries.items[number];
    if (partition != 0) {
        entry->root_partition = (int16_t)partition;
        entry->locks = WRITE_LOCKED;
        entry->details = *details;
        entry->details.serial = details->is_overflow ? 0 : directory_next_serial(&cpoms->directory);
        snprintf(entry->name, sizeof entry->name, "%s", name);
        if (open_database(cpoms, db->number, LOCK_EXCLUSIVE, error) &&
            directory_write(&cpoms->directory, &cpoms->psdir, error))
            return db;
    }
    entry->root_partition = FREE_ENTRY;
    open_close_after(cpoms, open_before);
    if (error->code != tsp_Failure_COMMIT_UNKNOWN) {
        psdir_remove(&cpoms->psdir, db->names[DATA].text, &ignored);
        psdir_remove(&cpoms->psdir, db->names[INDX].text, &ignored);
    }
    return NULL;
}
