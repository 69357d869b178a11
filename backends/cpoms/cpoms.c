#include "backends/cpoms/cpoms.h"

#include "backends/cpoms/dbfile.h"
#include "support/text.h"

enum { FEWEST_BUFFERS = 8, MOST_BUFFERS = 4096, CACHE_SHARE = 16 };

/* The rest of the 2 GiB is left for objects that outgrow their places. */
enum { LARGEST_OVERFLOW_BYTES = 1792 << 20 };

bool cpoms_init(Cpoms *cpoms, const tsp_Address *address, bool creating, tsp_Error *error) {
    *cpoms = (Cpoms){.psdir = {.timeout_ms = address->timeoutMs},
                     .directory.tolerates_damage = address->salvage,
                     .syncs_commits = address->sync,
                     .buffer_count = FEWEST_BUFFERS,
                     .salvage = address->salvage};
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
    if (!psdir_open(&cpoms->psdir, address->place, creating, error))
        return false;
    cpoms->buffers[DATA] = calloc(cpoms->buffer_count, sizeof(FileBuffer));
    cpoms->buffers[INDX] = calloc(cpoms->buffer_count, sizeof(FileBuffer));
    return (cpoms->buffers[DATA] && cpoms->buffers[INDX]) || error_memory(error);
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
    free(cpoms->buffers[DATA]);
    free(cpoms->buffers[INDX]);
    psdir_close(&cpoms->psdir);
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
