/* The redo log, in numbered segments. Any thread may call any of these. */
#ifndef BAGD_LOG_H
#define BAGD_LOG_H

#include "servers/bags/summary.h"

#include <pthread.h>
#include <stdatomic.h>

typedef struct {
    pthread_mutex_t mutex;
    pthread_cond_t synced;
    const File *home;
    uint64_t segment_bytes;
    void (*notify)(void *context); /* of a new segment, or that the log is broken or displaced */
    void *context;

    uint64_t first_segment;
    ARRAY_OF(File) segments;
    Position end, written, durable;
    Position last_hurried, last_careful; /* the last commits without and with a sync */
    uint64_t room;                       /* in the last segment's file */
    ino_t inode;                         /* of that */
    Buffer tail;                         /* up to `end`, from `written` or before */
    Summary summary;                     /* after the last commit */
    uint64_t witness_at, witness;        /* the offset and the checksum of a recent record */
    _Atomic(uint64_t) promised;          /* bytes that commits are yet to add to their bags */
    bool is_syncing, is_sealed, is_broken, is_displaced;
    tsp_Error failure;
} Log;

/* The first fields must be set. It makes the segment, which is new. */
bool log_open(Log *log, uint64_t segment, Summary summary, tsp_Error *error);
void log_close(Log *log);

/* Sets the record's position. A failure leaves no record. */
bool log_append(Log *log, Record *record, tsp_Error *error);

/* Appends a commit, and calls `publish` before anyone can learn of its position. */
bool log_commit(Log *log, uint64_t transaction, Summary change, bool is_careful,
                void (*publish)(void *context, Position position), void *context, tsp_Error *error);

/* Makes all up to a position durable. Those who wait share one sync. A failure breaks the log. */
bool log_sync(Log *log, Position position, tsp_Error *error);

/* The same, but only for the careful commits up to there. */
bool log_await(Log *log, Position position, tsp_Error *error);

/* The newest commit that has been or is about to be acknowledged. */
Position log_acknowledged(Log *log);
Position log_end(Log *log);

/* The caller keeps the position from being discarded meanwhile. */
bool log_read(Log *log, Position position, void *data, size_t size, tsp_Error *error);
bool log_read_record(Log *log, Position position, Buffer *buffer, Record *record, tsp_Error *error);

/* Starts a new segment; and removes those before a position's. */
bool log_rotate(Log *log, tsp_Error *error);
bool log_discard(Log *log, Position before, tsp_Error *error);

/* Both give the reason, if it is. A displaced log has lost its name or been overwritten, and takes
 * no more commits. Each commit looks for that, and so does log_watch. */
bool log_is_broken(Log *log, tsp_Error *error);
bool log_is_displaced(Log *log, tsp_Error *error);
void log_watch(Log *log);

/* The bytes of the last segment's file. */
uint64_t log_room(Log *log);

#endif
