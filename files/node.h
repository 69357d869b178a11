/* The lists that make up a file tree. docs/nfs.md gives their elements. Every call here belongs
 * inside a compound call. */
#ifndef FILES_NODE_H
#define FILES_NODE_H

#include <errno.h>
#include <stdbool.h>
#include <tsp/files.h>
#include <tsp/value.h>

enum { TREE_MAGIC, TREE_FORMAT, TREE_NEXT_ID, TREE_NODES };

enum {
    NODE_TYPE,
    NODE_BIRTH,
    NODE_MODE,
    NODE_UID,
    NODE_GID,
    NODE_LINKS,
    NODE_SIZE,
    NODE_USED,
    NODE_ATIME,
    NODE_MTIME,
    NODE_CTIME,
    NODE_TAG,
    NODE_CONTENTS, /* a table: of chunks by index, or of entries by name */
    NODE_ORDER,    /* this and the rest only in a directory: a table of entries by cookie */
    NODE_NEXT_COOKIE,
    NODE_PARENT
};

enum { FIRST_COOKIE = 3 };

static inline int64_t field_get(tsp_Store s, tsp_OID list, tsp_Word field) {
    return tsp_toInteger(s, tsp_listGet(s, list, field));
}

static inline void field_set(tsp_Store s, tsp_OID list, tsp_Word field, int64_t number) {
    tsp_listSet(s, list, field, tsp_newInteger(s, number));
}

static inline void field_add(tsp_Store s, tsp_OID list, tsp_Word field, int64_t change) {
    field_set(s, list, field, (int64_t)((uint64_t)field_get(s, list, field) + (uint64_t)change));
}

static inline bool node_is_directory(tsp_Store s, tsp_OID node) {
    return field_get(s, node, NODE_TYPE) == tsp_File_DIRECTORY;
}

/* Gives ESTALE if there is none. */
int node_find(tsp_Store s, tsp_OID tree, tsp_FileId id, tsp_OID *node);

/* With no links yet. It fills in `info`. */
tsp_OID node_new(tsp_Store s, tsp_OID tree, tsp_FileInfo *info);

/* Sets its ctime, and its mtime too if its contents have changed. */
void node_touch(tsp_Store s, tsp_OID node, bool is_modified);

/* Leaves the compound call, and gives its result. */
int node_leave(tsp_Store s, int result);

#endif
