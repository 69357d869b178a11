#include "backends/cpoms/cpoms.h"

#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/linkfile.h"
#include "support/invariant.h"
#include "support/memory.h"
#include "support/text.h"

enum {
    FEWEST_BUFFERS = 8,
    MOST_BUFFERS = 65536,
    FEWEST_BUFFERS_FOR_HUGE_PAGES = 8192,
    CACHE_SHARE = 16
};

/* The rest of the 2 GiB is left for objects that outgrow their places. */
enum { LARGEST_OVERFLOW_BYTES = 1792 << 20 };

bool cpoms_init(Cpoms *cpoms, const tsp_Address *address, bool creating, tsp_Error *error) {
    *cpoms = (Cpoms){.psdir = {.timeout_ms = address->timeoutMs},
                     .directory.tolerates_damage = address->salvage,
                     .syncs_commits = address->sync,
                     .buffer_count = FEWEST_BUFFERS,
                     .salvage = address->salvage,
                     .address = address};
    while (cpoms->buffer_count < MOST_BUFFERS &&
           cpoms->buffer_count * BUFFER_BYTES < address->cacheBytes / CACHE_SHARE)
        cpoms->buffer_count *= 2;
    const char *option = address->options ? tsp_addressOption(address, "overflow") : NULL;
    cpoms->psdir.directory = FILE_CLOSED;
    cpoms->overflow_bytes = LARGEST_OVERFLOW_BYTES;
    if (option &&
        (!text_to_number(option, true, &cpoms->overflow_bytes) ||
         cpoms->overflow_bytes < BUFFER_BYTES || cpoms->overflow_bytes > LARGEST_OVERFLOW_BYTES))
        return error_set(error, tsp_Failure_ERROR,
                         "the option overflow must be a size from 4K to 1792M");
    if (!psdir_open(&cpoms->psdir, address->place, creating, error) ||
        !linkfile_open(&cpoms->psdir, address->readOnly, error))
        return false;
    for (FileKind kind = DATA; kind <= INDX; kind++) {
        cpoms->buffers[kind] = calloc(cpoms->buffer_count, sizeof(FileBuffer));
        cpoms->buffered_bytes[kind] = malloc(cpoms->buffer_count * BUFFER_BYTES);
        if (!cpoms->buffers[kind] || !cpoms->buffered_bytes[kind])
            return error_memory(error);
        if (cpoms->buffer_count >= FEWEST_BUFFERS_FOR_HUGE_PAGES)
            memory_prefer_huge_pages(cpoms->buffered_bytes[kind],
                                     cpoms->buffer_count * BUFFER_BYTES);
    }
    return true;
}

void cpoms_free(Cpoms *cpoms) {
    for (size_t i = 0; i < cpoms->by_number.count; i++) {
        Database *db = cpoms->by_number.items[i];
        if (db) {
            dbfile_forget(cpoms, db);
            array_free(&db->parts);
            array_free(&db->linked);
            free(db);
        }
    }
    array_free(&cpoms->by_number);
    array_free(&cpoms->open);
    array_free(&cpoms->ptodi);
    pidlam_free(&cpoms->pidlam);
    directory_free(&cpoms->directory);
    for (FileKind kind = DATA; kind <= INDX; kind++) {
        free(cpoms->buffers[kind]);
        free(cpoms->buffered_bytes[kind]);
    }
    psdir_close(&cpoms->psdir);
}

void cpoms_warn(const Cpoms *cpoms, const char *consequence, const tsp_Error *cause) {
    tsp_Error warning;
    error_format(&warning, cause->code, "%s: %s", consequence, cause->message);
    if (cpoms->warn)
        cpoms->warn(cpoms->address, &warning);
}

static void database_check(const Cpoms *cpoms, const Database *db) {
    INVARIANT(db->lock != LOCK_NONE && cpoms->by_number.items[db->number] == db);
    INVARIANT(!db->participant || (cpoms->commit && db->lock == LOCK_EXCLUSIVE));
    INVARIANT(!db->is_prepared || db->participant || cpoms->needs_restoring);
    INVARIANT(database_entries(db) <= db->parts.count * PARTITION_OBJECTS);
    for (uint32_t i = 0; i < db->parts.count; i++) {
        const PtodiEntry *mapping = ptodi_find(&cpoms->ptodi, db->parts.items[i]);
        INVARIANT(mapping && mapping->database == db->number &&
                  mapping->offset == i * PARTITION_OBJECTS);
    }
    seal_check(&db->seal, db->number);
}

void cpoms_check(const Cpoms *cpoms) {
    size_t locked = 0, partitions = 0;
    for (uint32_t i = 0; i < cpoms->by_number.count; i++)
        locked += cpoms_lock_on(cpoms, i) != LOCK_NONE;
    for (size_t i = 0; i < cpoms->open.count; i++) {
        database_check(cpoms, cpoms->open.items[i]);
        partitions += cpoms->open.items[i]->parts.count;
    }
    INVARIANT(locked == cpoms->open.count && partitions == cpoms->ptodi.count);
    ptodi_check(&cpoms->ptodi);
    pidlam_check(&cpoms->pidlam);
}

Database *cpoms_database(Cpoms *cpoms, uint32_t number, tsp_Error *error) {
    Databases *all = &cpoms->by_number;
    while (all->count <= number && array_push(all, NULL))
        continue;
    if (all->count > number && all->items[number])
        return all->items[number];
    Database *db = all->count > number ? malloc(sizeof *db) : NULL;
    if (!db) {
        error_memory(error);
        return NULL;
    }
    *db = (Database){.number = number,
                     .names = {layout_file_name("DATA", number), layout_file_name("INDX", number)},
                     .files = {FILE_CLOSED, FILE_CLOSED}};
    dbfile_forget(cpoms, db);
    all->items[number] = db;
    return db;
}
