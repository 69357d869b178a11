/* Kernel locks on the directory itself, which show who has the store open whatever becomes of
 * LINKFILE. A directory takes only shared locks, so these are flags: each handle raises its own and
 * then looks for the others', and of two that arrive together at least one sees the other. */
#ifndef CPOMS_PRESENCE_H
#define CPOMS_PRESENCE_H

#include "support/file.h"

typedef struct Presence {
    File directory;
    struct Presence *next;
    bool is_raised;
    uint64_t flag;
} Presence;

/* Stands in place of an inode for a reader that has no LINKFILE. */
enum { NO_LINKFILE = 0 };

/* Says that this handle takes its locks on the LINKFILE with this inode. The Presence must stay
 * where it is until it ends. A forked child does not inherit it. */
bool presence_begin(Presence *presence, int directory, uint64_t inode, tsp_Error *error);

/* Ignores one that is zeroed, or has ended. */
void presence_end(Presence *presence);

/* Whether another handle takes its locks on a LINKFILE that is not ours. */
bool presence_has_conflict(const Presence *presence);

/* Whether another handle is reading with no LINKFILE. */
bool presence_has_lockless_reader(const Presence *presence);

#endif
