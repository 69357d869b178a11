#include "backends/cpoms/ptodi.h"

#include "support/invariant.h"

#include <inttypes.h>

static size_t rank_of(const Ptodi *ptodi, uint32_t partition) {
    size_t low = 0, high = ptodi->count;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (ptodi->items[middle].partition < partition)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const PtodiEntry *ptodi_find(const Ptodi *ptodi, Pid pid) {
    const size_t rank = rank_of(ptodi, pid_partition(pid));
    return (pid & PID_BIT) && rank < ptodi->count &&
                   ptodi->items[rank].partition == pid_partition(pid)
               ? &ptodi->items[rank]
               : NULL;
}

bool ptodi_add(Ptodi *ptodi, PtodiEntry entry, tsp_Error *error) {
    if (entry.partition == 0 || ptodi_find(ptodi, pid_make(entry.partition, 0)))
        return error_set(error, tsp_Failure_CORRUPT, "partition %" PRIu32 " is allocated twice",
                         entry.partition);
    if (!array_reserve(ptodi, 1))
        return error_memory(error);
    const size_t rank = rank_of(ptodi, entry.partition);
    memmove(ptodi->items + rank + 1, ptodi->items + rank, (ptodi->count++ - rank) * sizeof entry);
    ptodi->items[rank] = entry;
    return true;
}

void ptodi_remove(Ptodi *ptodi, uint32_t database, uint32_t first_offset) {
    size_t kept = 0;
    for (size_t i = 0; i < ptodi->count; i++)
        if (ptodi->items[i].database != database || ptodi->items[i].offset < first_offset)
            ptodi->items[kept++] = ptodi->items[i];
    ptodi->count = kept;
}

void ptodi_check(const Ptodi *ptodi) {
    for (size_t i = 0; i < ptodi->count; i++) {
        const PtodiEntry *entry = &ptodi->items[i];
        INVARIANT(entry->partition > (i > 0 ? entry[-1].partition : 0));
        INVARIANT(entry->partition <= MOST_PARTITIONS && entry->database < MOST_DATABASES);
        INVARIANT(entry->offset % PARTITION_OBJECTS == 0);
    }
}
