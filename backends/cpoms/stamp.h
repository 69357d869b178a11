/* What the file system says of a file, for noticing that it has been replaced or written over. */
#ifndef CPOMS_STAMP_H
#define CPOMS_STAMP_H

#include "support/file.h"

typedef struct {
    uint64_t device, inode; /* both 0 if there is no such file */
    uint64_t size, modified, links;
    uint32_t owner, group, mode;
} Stamp;

bool stamp_of_file(const File *file, Stamp *stamp, tsp_Error *error);
bool stamp_of_name(int directory, const char *name, Stamp *stamp, tsp_Error *error);

static inline bool stamp_is_same_file(const Stamp *a, const Stamp *b) {
    return a->device == b->device && a->inode == b->inode;
}

static inline bool stamp_is_unchanged(const Stamp *a, const Stamp *b) {
    return a->size == b->size && a->modified == b->modified;
}

/* Whether two open files have one owner, group and mode, and no access list. */
bool stamp_is_same_access(const File *file, const File *model, const Stamp *of_model);

/* A number that lasts as long as the file, and that a copy is unlikely to share. */
uint64_t stamp_birthmark(const File *file, const Stamp *stamp);

#endif
