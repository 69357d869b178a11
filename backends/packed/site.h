/* The files of a packed store: finding and locking the main file, and replacing it atomically. */
#ifndef PACKED_SITE_H
#define PACKED_SITE_H

#include "backends/packed/engine.h"
#include "support/watch.h"

typedef struct {
    const Engine *engine;
    const tsp_Address *address;
    char *directory, *path, *draft_path;
    LockFile *main;  /* NULL while there is only a draft */
    LockFile *draft; /* NULL while there is none */
    bool is_mount_point;
    bool may_be_blank, is_blank; /* an empty file, which a draft may replace */
} Site;

/* Resolves the path. Call site_close whether or not this succeeds. */
bool site_init(Site *site, const Engine *engine, const tsp_Address *address, tsp_Error *error);

/* Removes any draft, and releases the locks. */
void site_close(Site *site);

/* Locks the main file for the address's mode. */
bool site_open(Site *site, tsp_Error *error);

/* The same without waiting. Call site_leave before another try, whether or not this succeeds. */
bool site_try_open(Site *site, tsp_Error *error);
void site_leave(Site *site);

/* Shuts out readers, or lets them in again. */
bool site_exclude_readers(Site *site, tsp_Error *error);
void site_admit_readers(Site *site);

/* For a reader that is present only now and then. Who wants it shut out waits for it to leave. */
bool site_visit(Site *site, tsp_Error *error);
void site_end_visit(Site *site);

/* Adds the store's files to a watch. */
void site_watch(const Site *site, Watch *watch);

/* Fails unless the path still leads to the main file: a commit to any other would not be found. */
bool site_is_in_place(const Site *site, tsp_Error *error);

/* Also fails with UNSUPPORTED if there is another way to that file, by a hard link or as a mount
 * point. The message ends with `consequence`. */
bool site_has_one_name(const Site *site, const char *consequence, tsp_Error *error);

/* Fails with UNSUPPORTED if the main file is bind-mounted alone. */
bool site_is_replaceable(const Site *site, tsp_Error *error);

/* Fails with EXISTS if a new store would clash with anything. */
bool site_is_vacant(const Site *site, tsp_Error *error);

bool site_begin_draft(Site *site, tsp_Error *error);
void site_discard_draft(Site *site);

/* Removes a draft that a dead process left. */
void site_sweep_draft(Site *site);

/* Makes the draft the main file, replacing the one that is open, if any. No engine may have
 * sidecars in use. Readers stay shut out. A failure after the switch is COMMIT_UNKNOWN. */
bool site_install_draft(Site *site, tsp_Error *error);

bool site_sync_names(const Site *site, tsp_Error *error);
bool site_remove(Site *site, tsp_Error *error);
uint64_t site_bytes(const Site *site);

EngineFile site_main_file(const Site *site);
EngineFile site_draft_file(const Site *site);

bool site_recognize(const Engine *engine, const char *path);

#endif
