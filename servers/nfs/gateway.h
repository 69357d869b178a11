/* The store behind the server: when to commit, what to do about a conflict, and when to collect. */
#ifndef NFS_GATEWAY_H
#define NFS_GATEWAY_H

#include <stdbool.h>
#include <stddef.h>
#include <tsp/files.h>

enum { CHUNK_BYTES = 65536 }; /* in which files are stored */

typedef struct Unstable Unstable;
typedef struct Loss Loss;

typedef struct {
    tsp_FileId file;
    uint64_t offset, end;
} Extent;

typedef struct {
    tsp_Store s;
    const char *key;
    bool is_read_only;
    tsp_OID tree;      /* of the present piece of work */
    uint64_t verifier; /* changes whenever unstable writes may have been lost */
    bool is_broken;

    Unstable *first_unstable, *last_unstable;
    Loss *losses;
    uint64_t unstable_bytes;
    int64_t unstable_since_ms;

    Extent ahead; /* what a procedure expects to be read next */

    uint64_t discarded_bytes; /* procedures add their garbage to this */
    uint64_t disk_bytes;      /* after the last collection */
    bool has_collected;
    int64_t full_until_ms, resting_until_ms;
} Gateway;

/* Opens the store, and makes the tree unless it is read-only. Says why if it fails. */
bool gateway_open(Gateway *g, const char *uri);

/* Commits what is pending. Returns false if anything was lost. */
bool gateway_close(Gateway *g);

/* Work returns 0 or an errno value, and changes nothing if it fails. It may be run again. */
typedef int (*Work)(void *context);

/* For work that changes nothing; it sees the newest state. */
int gateway_run(Gateway *g, Work work, void *context);

/* If this succeeds it has committed, with all unstable writes. */
int gateway_run_stably(Gateway *g, Work work, void *context);

/* This does not commit. While unstable writes are pending, it sees no other writer's commits. */
int gateway_run_unstably(Gateway *g, Work work, void *context);

/* For the work of that last: writes, and remembers that. */
int gateway_write_unstably(Gateway *g, const tsp_FileInfo *file, uint64_t offset, const void *bytes,
                           size_t size);

/* The error that has lost unstable writes to the file, or 0. It is forgotten after this request. */
int gateway_report_loss(Gateway *g, tsp_FileId file);

/* Call between requests. Returns the milliseconds that may pass before the next call. */
int gateway_tend(Gateway *g, bool is_idle);

#endif
