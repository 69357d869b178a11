/* The persistent store directory: its files in general, and the locks on them (appendix 1). */
#ifndef CPOMS_PSDIR_H
#define CPOMS_PSDIR_H

#include "backends/cpoms/layout.h"
#include "backends/cpoms/presence.h"
#include "backends/cpoms/stamp.h"
#include "support/lock.h"

typedef struct {
    char *path;
    File directory;
    Stamp stamp;        /* of the directory */
    LockFile *linkfile; /* carries the kernel locks; NULL for a reader that could make none */
    Presence presence;
    bool writable; /* this user may change the store's files */

    bool made_directory, had_directory; /* when creating: just now, or in any case */
    bool is_new;                        /* it held no store when it was opened */
    uint64_t timeout_ms;
    void (*announce)(const char *action, const char *name); /* for garbo -f; may be NULL */
} Psdir;

/* The two files that have a lock link. Take the directory's first. */
typedef enum { LOCK_DIRECTORY, LOCK_PARTITIONS } SharedFile;

/* An empty `place` means $PSDIR. With `creating`, makes the directory if need be. Call
 * psdir_close whether or not this succeeds. */
bool psdir_open(Psdir *psdir, const char *place, bool creating, tsp_Error *error);
void psdir_close(Psdir *psdir);
bool psdir_recognize(const char *path);

/* Fails with DENIED unless this user may change the store. */
bool psdir_needs_writing(const Psdir *psdir, tsp_Error *error);

/* Fails unless the store's path still leads to this directory, and LINKFILE is still ours. */
bool psdir_confirm_names(const Psdir *psdir, tsp_Error *error);

/* These fill in the error for a file that has lost its name, and for one that is a mount point. */
bool psdir_lost_name(const char *name, tsp_Error *error);
bool psdir_mounted_alone(const char *name, tsp_Error *error);

/* Whether a new file could not be had, for want of room or rights; an old one may yet be written.
 */
static inline bool psdir_cannot_add_files(const tsp_Error *error) {
    return error->code == tsp_Failure_STORE_FULL || error->code == tsp_Failure_DENIED;
}

bool psdir_lock(Psdir *psdir, SharedFile which, tsp_Error *error);
void psdir_unlock(Psdir *psdir, SharedFile which);

/* The kernel lock behind a database's lock count. Take it only under the directory's lock. */
bool psdir_lock_database(Psdir *psdir, uint32_t database, LockMode mode, tsp_Error *error);
LockMode psdir_others_on(const Psdir *psdir, uint32_t database);

/* Whether anyone else has one of the first so many databases open. */
bool psdir_is_in_use(const Psdir *psdir, size_t databases);

/* Makes an empty file, in place of any of that name, with the access rights of `model`. */
bool psdir_create(const Psdir *psdir, File *file, const char *name, const char *model,
                  tsp_Error *error);
bool psdir_open_file(const Psdir *psdir, File *file, const char *name, int flags, tsp_Error *error);
void psdir_close_file(const Psdir *psdir, File *file);
bool psdir_link(const Psdir *psdir, const char *from, const char *to, tsp_Error *error);
bool psdir_rename(const Psdir *psdir, const char *from, const char *to, tsp_Error *error);
bool psdir_probe(const Psdir *psdir, const char *name, bool *exists, tsp_Error *error);
bool psdir_may_have(const Psdir *psdir, const char *name);
bool psdir_remove(const Psdir *psdir, const char *name, tsp_Error *error);

bool psdir_sync_names(const Psdir *psdir, tsp_Error *error);

/* Reads a small file whole. If only its copy `out` is there, that is the file. */
bool psdir_read(const Psdir *psdir, const char *in, const char *out, Buffer *contents,
                tsp_Error *error);

/* Replaces it, by way of the copy. A failure after the switch is COMMIT_UNKNOWN. */
bool psdir_replace(const Psdir *psdir, const char *in, const char *out, const Buffer *contents,
                   tsp_Error *error);

typedef ARRAY_OF(FileName) FileNames;

/* Whether this is the name that a recycled database's statistics got: `prefix`, and 8 hex digits.
 */
bool psdir_is_keepsake(const char *name, const char *prefix);

/* Lists the names that belong to the store; any others are the user's. */
bool psdir_list(const Psdir *psdir, FileNames *names, tsp_Error *error);
uint64_t psdir_bytes(const Psdir *psdir);

/* Removes all the store's files, and the directory if that leaves it empty. */
bool psdir_destroy(Psdir *psdir, bool keep_directory, tsp_Error *error);

#endif
