/* What has been written of a batch ahead of the lock. Zeroed, it is empty. */
#ifndef PAGED_STAGED_H
#define PAGED_STAGED_H

#include "backends/paged/remote.h"
#include "support/map.h"

typedef struct {
    Words ranges; /* the first and the last key of each range of pages, in ascending order */
    Map chunks;   /* from the OID of an object in another page, to its first chunk */
    Map seals;    /* from each value's key to its checksum, made odd */
    Map homes;    /* from each large object's OID to its chunks' numbers, as write.c packs them */
    Map earlier;  /* `seals` of the attempt before, less the keys that this one has written */
} Staged;

void staged_check(const Staged *staged);
void staged_free(Staged *staged);

/* Begins an attempt whose transaction still has the values of the one before. */
void staged_start_over(Staged *staged);

/* Notes sealed items, and keeps of them only those that the server lacks. Fails for want of
 * memory. */
bool staged_sift(Staged *staged, Item *items, size_t *count);

#endif
