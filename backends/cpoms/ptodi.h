/* The PTODI (4.3): partition to database and index map, ordered by partition. */
#ifndef CPOMS_PTODI_H
#define CPOMS_PTODI_H

#include "backends/cpoms/layout.h"
#include "support/array.h"

typedef struct {
    uint32_t partition;
    uint32_t database;
    uint32_t offset; /* of the partition's section of the index file, in entries */
} PtodiEntry;

typedef ARRAY_OF(PtodiEntry) Ptodi;

/* NULL if the pid's partition belongs to no open database. */
const PtodiEntry *ptodi_find(const Ptodi *ptodi, Pid pid);

/* A partition that is already there is CORRUPT. */
bool ptodi_add(Ptodi *ptodi, PtodiEntry entry, tsp_Error *error);

/* Undoes additions: removes a database's entries from this offset on. */
void ptodi_remove(Ptodi *ptodi, uint32_t database, uint32_t first_offset);

/* Partitions ascend, and each starts a section of an index. */
void ptodi_check(const Ptodi *ptodi);

#endif
