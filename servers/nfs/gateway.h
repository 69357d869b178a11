/* The store behind the server: when to commit, what to do about a conflict, and when to collect. */
#ifndef NFS_GATEWAY_H
#define NFS_GATEWAY_H

#include <stdbool.h>
#include <stddef.h>
#include <tsp/files.h>

typedef struct Unstable Unstable;

typedef struct {
    tsp_Store s;
    const char *key;
    bool is_read_only;
    tsp_OID tree;      /* of the present piece of work */
    uint64_t verifier; /* changes whenever unstable writes may have been lost */
    bool is_broken;

    Unstable *first_unstable, *last_unstable, *lost;
    uint64_t unstable_bytes;
    uint64_t discarded_bytes, bytes_to_collect; /* procedures add their garbage to the first */
    int64_t unstable_since_ms;
} Gateway;

/* Opens the store, and makes the tree unless it is read-only. Says why if it fails. */
bool gateway_open(Gateway *g, const char *uri);

/* Commits what is pending. Returns false if anything was lost. */
bool gateway_close(Gateway *g);

/* Work returns 0 or an errno value, and changes nothing if it fails. It may be run again. */
typedef int (*Work)(void *context);

/* The first does not commit. The second has, with all unstable writes, if it succeeds. */
int gateway_run(Gateway *g, Work work, void *context);
int gateway_run_stably(Gateway *g, Work work, void *context);

/* For work that does not commit: writes, and remembers that. */
int gateway_write_unstably(Gateway *g, const tsp_FileInfo *file, uint64_t offset, const void *bytes,
                           size_t size);

/* Whether unstable writes to the file have been lost since this was last asked. */
bool gateway_has_lost(Gateway *g, tsp_FileId file);

/* Call between requests. Returns the milliseconds that may pass before the next call. */
int gateway_tend(Gateway *g, bool is_idle);

#endif
