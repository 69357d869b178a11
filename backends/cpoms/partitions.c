#include "backends/cpoms/partitions.h"

#include "support/invariant.h"

enum { ENTRY_BYTES = 2 };

static uint32_t highest(const Partitions *partitions) {
    return (uint32_t)(partitions->bytes.count / ENTRY_BYTES);
}

static void set_owner(Partitions *partitions, uint32_t partition, int database) {
    bytes_put16(partitions->bytes.items + (size_t)(partition - 1) * ENTRY_BYTES,
                (uint16_t)database);
    partitions->changed = true;
}

static int partitions_owner(const Partitions *partitions, uint32_t partition) {
    if (partition == 0 || partition > highest(partitions))
        return UNALLOCATED;
    return (int16_t)bytes_get16(partitions->bytes.items + (size_t)(partition - 1) * ENTRY_BYTES);
}

bool partitions_begin(Partitions *partitions, Psdir *psdir, tsp_Error *error) {
    *partitions = (Partitions){.psdir = psdir, .lowest_free = 1};
    if (!psdir_lock(psdir, LOCK_PARTITIONS, error))
        return false;
    if (psdir_read(psdir, PARTSIN, PARTSOUT, &partitions->bytes, error) &&
        ((partitions->bytes.count % ENTRY_BYTES == 0 && highest(partitions) <= MOST_PARTITIONS) ||
         error_set(error, tsp_Failure_CORRUPT, PARTSIN " is damaged")))
        return true;
    partitions_end(partitions);
    return false;
}

void partitions_check(const Partitions *partitions) {
    INVARIANT(partitions->bytes.count % ENTRY_BYTES == 0 && highest(partitions) <= MOST_PARTITIONS);
    INVARIANT(partitions->changed || !partitions->has_allocated);
    for (uint32_t partition = 1; partition < partitions->lowest_free; partition++)
        INVARIANT(partitions_owner(partitions, partition) != UNALLOCATED);
}

/* It needs no room. Whichever releases a crash keeps, the rest can be made again. */
static bool release_in_place(const Partitions *partitions, size_t size, tsp_Error *error) {
    File file;
    const bool ok = psdir_open_file(partitions->psdir, &file, PARTSIN, O_WRONLY, error) &&
                    file_write(&file, partitions->bytes.items, size, 0, error) &&
                    file_sync(&file, error);
    psdir_close_file(partitions->psdir, &file);
    return ok;
}

bool partitions_save(Partitions *partitions, tsp_Error *error) {
    const size_t size = partitions->bytes.count;
    RUN_CHECK(partitions_check(partitions));
    while (highest(partitions) > 0 &&
           partitions_owner(partitions, highest(partitions)) == UNALLOCATED)
        partitions->bytes.count -= ENTRY_BYTES;
    /* Unchanged, it may yet be the unsynced work of a process that died. */
    if (partitions->changed
            ? psdir_replace(partitions->psdir, PARTSIN, PARTSOUT, &partitions->bytes, error)
            : psdir_sync_names(partitions->psdir, error))
        return true;
    if (partitions->changed && !partitions->has_allocated && psdir_cannot_add_files(error))
        return release_in_place(partitions, size, error);
    if (error->code == tsp_Failure_COMMIT_UNKNOWN)
        error->code = tsp_Failure_IO; /* every caller can repeat or undo its change */
    return false;
}

void partitions_end(Partitions *partitions) {
    psdir_unlock(partitions->psdir, LOCK_PARTITIONS);
    array_free(&partitions->bytes);
}

uint32_t partitions_allocate(Partitions *partitions, uint32_t database, tsp_Error *error) {
    uint32_t partition = partitions->lowest_free;
    while (partitions_owner(partitions, partition) != UNALLOCATED)
        partition++;
    if (partition > MOST_PARTITIONS)
        return error_set(error, tsp_Failure_STORE_FULL, "all %d partitions are allocated",
                         MOST_PARTITIONS);
    if (partition > highest(partitions) && !buffer_extend(&partitions->bytes, ENTRY_BYTES))
        return error_memory(error);
    set_owner(partitions, partition, (int)database);
    partitions->lowest_free = partition + 1;
    partitions->has_allocated = true;
    return partition;
}

void partitions_release(Partitions *partitions, uint32_t partition, uint32_t database) {
    if (database < MOST_DATABASES && partitions_owner(partitions, partition) == (int)database) {
        set_owner(partitions, partition, UNALLOCATED);
        partitions->lowest_free = (uint32_t)min64(partitions->lowest_free, partition);
    }
}

void partitions_release_all(Partitions *partitions, uint32_t database) {
    for (uint32_t partition = 1; partition <= highest(partitions); partition++)
        partitions_release(partitions, partition, database);
}

bool partitions_agree(Psdir *psdir, const Ptodi *ptodi, tsp_Error *error) {
    Partitions partitions;
    if (!partitions_begin(&partitions, psdir, error))
        return false;
    bool ok = true;
    for (size_t i = 0; ok && i < ptodi->count; i++)
        ok = partitions_owner(&partitions, ptodi->items[i].partition) ==
                 (int)ptodi->items[i].database ||
             error_set(error, tsp_Failure_CORRUPT,
                       PARTSIN " disagrees with a partitions vector about partition %u",
                       ptodi->items[i].partition);
    partitions_end(&partitions);
    return ok;
}
