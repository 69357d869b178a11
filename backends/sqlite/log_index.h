/* The index of SQLite's write-ahead log: memory that all connections share through the file
 * PATH-shm, with eight locks. A connection that nobody writes beside can have one of its own
 * instead. */
#ifndef SQLITE_LOG_INDEX_H
#define SQLITE_LOG_INDEX_H

#include "support/lock.h"

enum { LOG_INDEX_REGION_BYTES = 32768 };

/* All zeros is a private index. */
typedef struct {
    LockFile *lock;
    bool is_read_only;
    ARRAY_OF(void *) regions;
    unsigned shared; /* a bit for each lock that is held so */
} LogIndex;

/* Starts using the file `lock`. What nobody else is using is stale, and is emptied; so a connection
 * that cannot write needs another to be there. */
bool log_index_attach(LogIndex *index, bool may_write, tsp_Error *error);

/* Gives NULL for a region that the file does not have yet, unless it `may_extend` it. */
bool log_index_map(LogIndex *index, size_t number, bool may_extend, void **region,
                   tsp_Error *error);
void log_index_unmap(LogIndex *index);

/* Fails at once with LOCKED. */
bool log_index_lock(LogIndex *index, unsigned first, unsigned count, LockMode mode,
                    tsp_Error *error);
void log_index_close(LogIndex *index);

#endif
