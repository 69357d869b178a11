/* Invariants:
 * 1. All handles that have a LINKFILE have the same one, so their locks meet.
 * 2. A LINKFILE that is made for an existing store has that store's access from its first moment.
 */
#include "backends/cpoms/linkfile.h"

#include <unistd.h>

static bool is_forbidden(const tsp_Error *error) {
    return error->code == tsp_Failure_DENIED || error->code == tsp_Failure_READ_ONLY;
}

static bool has_no_conflict(const Psdir *psdir, tsp_Error *error) {
    return !presence_has_conflict(&psdir->presence) ||
           error_set(error, tsp_Failure_LOCKED,
                     "the store is locked by a process or handle that opened it before " LINKFILE
                     " was deleted or replaced; close it there");
}

static bool join(Psdir *psdir, int creating, tsp_Error *error) {
    const int directory = psdir->directory.fd;
    if (faccessat(directory, ".", W_OK, AT_EACCESS) == 0)
        psdir->linkfile = lock_open(directory, LINKFILE, O_RDWR | creating, error);
    else
        error->code = tsp_Failure_DENIED;
    psdir->writable = psdir->linkfile != NULL;
    if (!psdir->linkfile && is_forbidden(error))
        psdir->linkfile = lock_open(directory, LINKFILE, O_RDONLY, error);
    return psdir->linkfile &&
           presence_begin(&psdir->presence, directory, psdir->linkfile->inode, error) &&
           has_no_conflict(psdir, error);
}

static bool join_without_linkfile(Psdir *psdir, bool only_reads, tsp_Error *error) {
    const int directory = psdir->directory.fd;
    const char *model = psdir_may_have(psdir, DIRIN) ? DIRIN : INFOIN;
    if (!presence_begin(&psdir->presence, directory, NO_LINKFILE, error))
        return false;
    const bool is_alone = has_no_conflict(psdir, error);
    if (psdir_may_have(psdir, LINKFILE) ||
        (is_alone && (file_create_like(directory, LINKFILE, model, error) ||
                      error->code == tsp_Failure_EXISTS))) {
        presence_end(&psdir->presence);
        return join(psdir, 0, error);
    }
    if (only_reads && (is_forbidden(error) || error->code == tsp_Failure_STORE_FULL))
        return true;
    return is_forbidden(error) ? error_prefix(error, "this user may not change the store's files")
                               : false;
}

bool linkfile_open(Psdir *psdir, bool only_reads, tsp_Error *error) {
    const uint64_t deadline = lock_deadline(psdir->timeout_ms);
    for (;;) {
        if (psdir_may_have(psdir, LINKFILE) ? join(psdir, 0, error)
            : psdir->is_new                 ? join(psdir, O_CREAT, error)
                                            : join_without_linkfile(psdir, only_reads, error))
            return true;
        if (error->code != tsp_Failure_LOCKED)
            return false;
        presence_end(&psdir->presence);
        lock_close(psdir->linkfile);
        psdir->linkfile = NULL;
        psdir->writable = false;
        if (!lock_wait(deadline))
            return false;
    }
}
