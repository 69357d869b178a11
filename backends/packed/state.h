/* A handle's state in a packed store, shared by packed.c, reader.c and rewrite.c. */
#ifndef PACKED_STATE_H
#define PACKED_STATE_H

#include "backends/packed/pack.h"
#include "backends/packed/site.h"
#include "support/watch.h"

typedef struct Packed {
    Pack pack;
    Site site; /* unused by a volatile store */
    bool is_volatile;
    bool has_reserved;
    uint64_t fold_after;  /* the size of log at which to try again, after a failure */
    bool is_folding;      /* the site's draft is a new image, in the making */
    uint64_t measured_at; /* the journal's segments, when the files were last measured */

    /* Of a reader: */
    bool is_resting;
    uint64_t place;    /* of its file: see file_birthmark */
    uint64_t stranger; /* the inode of a file that has taken the name, and holds another store */
    Watch watch;
    struct Packed *twin; /* looks at the newest state, where the engine cannot */
    tsp_Address twins_address;
} Packed;

static inline bool packed_has_own_file(const Packed *self) {
    return !self->is_volatile && (!self->site.draft || self->is_folding);
}

#endif
