/* The VFS by which one SQLite connection reaches its Files. Anything else, such as the rollback
 * journal of a file that another program has taken out of WAL mode, goes to SQLite's own. */
#ifndef SQLITE_VFS_H
#define SQLITE_VFS_H

#include "backends/sqlite/files.h"

#include <sqlite3.h>

typedef struct {
    sqlite3_vfs base;
    sqlite3_vfs *system; /* NULL unless this one is registered */
    char name[32];
    Files files;
    tsp_Error cause;   /* of the latest failure that SQLite was given */
    uint64_t reserved; /* the main file has room on the disk up to here */
    uint32_t page_bytes;
} Vfs;

/* The Vfs must then stay where it is. */
bool vfs_register(Vfs *vfs, tsp_Error *error);
void vfs_unregister(Vfs *vfs);

#endif
