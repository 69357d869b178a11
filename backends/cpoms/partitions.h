/* The partitions file (3.4): which database each partition is allocated to. */
#ifndef CPOMS_PARTITIONS_H
#define CPOMS_PARTITIONS_H

#include "backends/cpoms/psdir.h"
#include "backends/cpoms/ptodi.h"

enum { UNALLOCATED = -1 };

typedef struct {
    Psdir *psdir;
    Buffer bytes;
    uint32_t lowest_free; /* none below it is free */
    bool changed, has_allocated;
} Partitions;

/* Locks and reads the file. Unless it fails, call partitions_end. */
bool partitions_begin(Partitions *partitions, Psdir *psdir, tsp_Error *error);
bool partitions_save(Partitions *partitions, tsp_Error *error);
void partitions_end(Partitions *partitions);

/* Returns the partition's number, or 0. */
uint32_t partitions_allocate(Partitions *partitions, uint32_t database, tsp_Error *error);

/* Frees the partition only if it is still that database's. */
void partitions_release(Partitions *partitions, uint32_t partition, uint32_t database);
void partitions_release_all(Partitions *partitions, uint32_t database);

/* Checks the file against what the partitions vectors of the open databases say. */
bool partitions_agree(Psdir *psdir, const Ptodi *ptodi, tsp_Error *error);

/* No partition below `lowest_free` is free. */
void partitions_check(const Partitions *partitions);

#endif
