/* A tree of files in a store, made of dynamic values. tsp-nfs serves the same tree.
 *
 * A call returns 0, or an errno value for what a file system would refuse; it has then changed
 * nothing, and no failure handler is called. A failure of the store is handled as usual, and with
 * no handler gives EIO. Nothing here commits, collects or checks permissions.
 *
 * A file is known by its id, which lasts through commits, collection and copies. Any call fails
 * with ESTALE if there is no such file. A name has 1 to 255 bytes, and no "/".
 */
#ifndef TSP_FILES_H
#define TSP_FILES_H

#include <tsp.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef int64_t tsp_FileId;

enum { tsp_TOP_DIRECTORY = 1, tsp_MAX_NAME_BYTES = 255, tsp_MAX_TARGET_BYTES = 4096 };

#define tsp_MAX_FILE_BYTES (UINT64_C(1) << 60)

typedef enum { tsp_File_REGULAR = 1, tsp_File_DIRECTORY = 2, tsp_File_SYMLINK = 3 } tsp_FileType;

/* Times are nanoseconds since 1970. */
typedef struct {
    tsp_FileId id;
    int64_t birth; /* tells it from a file that has its id after a rollback */
    tsp_FileType type;
    uint32_t mode, uid, gid, links;
    uint64_t size, used; /* bytes, of which a sparse file uses fewer; or a directory's entries */
    int64_t atime, mtime, ctime;
    int64_t tag;          /* 0, or the verifier of NFS's exclusive creation */
    uint64_t reserved[4]; /* zeros */
} tsp_FileInfo;

/* The tree under a key of the root map; NULL means "files". If there is none it returns tsp_NIL, or
 * with `create` makes one, and the root map too in an empty store. Its top directory then belongs
 * to this process's user. Fails with ERROR if something else is in the way. */
TSP_API tsp_OID tsp_fileTree(tsp_Store s, const char *key, tsp_Bool create);

TSP_API int tsp_getFileInfo(tsp_Store s, tsp_OID tree, tsp_FileId file, tsp_FileInfo *info);

/* Sets all of the mode, uid, gid, atime, mtime and tag of the file `info->id`; so get them first.
 */
TSP_API int tsp_setFileInfo(tsp_Store s, tsp_OID tree, const tsp_FileInfo *info);

/* Follows a path from a directory, even if it starts with "/". It takes "." and "..", which stops
 * at the top, but does not follow symbolic links. */
TSP_API int tsp_findFile(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *path,
                         tsp_FileId *file);

/* Makes an empty file with the type, mode, uid, gid and tag of `info`, and fills in the rest. A
 * symbolic link's target is its contents. */
TSP_API int tsp_makeFile(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name,
                         tsp_FileInfo *info);

/* As link, remove and rename do. A file goes with its last name. */
TSP_API int tsp_linkFile(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name,
                         tsp_FileId file);
TSP_API int tsp_removeFile(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name);
TSP_API int tsp_renameFile(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name,
                           tsp_FileId newDirectory, const char *newName);

typedef struct {
    int64_t cookie; /* 0 before the first; an entry keeps its own, from 3 up */
    tsp_FileId file;
    char name[tsp_MAX_NAME_BYTES + 1];
} tsp_DirectoryEntry;

/* Moves to the entry after the cookie; or fails with ENOENT. New entries come last, but one that
 * is replaced, or renamed within its directory, keeps its place. The directory may
 * change in any way between calls. */
TSP_API int tsp_nextEntry(tsp_Store s, tsp_OID tree, tsp_FileId directory,
                          tsp_DirectoryEntry *entry);

/* `*size` is the room, and then the bytes read: fewer only at the end. What was never written reads
 * as zeros, and takes no space. */
TSP_API int tsp_readFile(tsp_Store s, tsp_OID tree, tsp_FileId file, uint64_t offset, void *bytes,
                         tsp_Word *size);
TSP_API int tsp_writeFile(tsp_Store s, tsp_OID tree, tsp_FileId file, uint64_t offset,
                          const void *bytes, tsp_Word size);
TSP_API int tsp_truncateFile(tsp_Store s, tsp_OID tree, tsp_FileId file, uint64_t size);

#ifdef __cplusplus
}
#endif

#endif
