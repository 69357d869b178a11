/* What all parts of the server share: pages, and failures that the protocol has a code for. */
#ifndef BAGD_COMMON_H
#define BAGD_COMMON_H

#include "support/file.h"

#include <tsp/bags.h>

/* The log holds whole pages. They are as small as an entry of a bag's tables, so that nothing has
 * to be read in order to be written. */
enum { PAGE_BYTES = 16 };

/* What is left free on a disk, for the blocks that small writes round up to. */
enum { LEAST_ROOM = 16 << 10 };

typedef enum { FILE_DAT, FILE_TBL, FILE_HOL, BAG_FILES } BagFile;

static inline uint64_t pages_for(uint64_t bytes) {
    return (bytes + PAGE_BYTES - 1) / PAGE_BYTES;
}

/* A tsp_BagError travels in a tsp_Error, above the library's own codes. */
enum { BAG_ERRORS_FROM = 100 };

#define bag_fail(error, code, ...)                                                                 \
    error_set(error, (tsp_Failure)(BAG_ERRORS_FROM - tsp_BagError_##code), __VA_ARGS__)

static inline tsp_BagError bag_error_of(const tsp_Error *error) {
    if ((int)error->code > BAG_ERRORS_FROM)
        return (tsp_BagError)(BAG_ERRORS_FROM - (int)error->code);
    return error->code == tsp_Failure_OUT_OF_MEMORY ? tsp_BagError_NO_MEMORY
           : error->code == tsp_Failure_STORE_FULL  ? tsp_BagError_FULL
           : error->code == tsp_Failure_CORRUPT     ? tsp_BagError_DAMAGED
                                                    : tsp_BagError_IO;
}

/* So many descriptors, but at most one in `parts` of those that the process may have. */
uint64_t descriptor_share(uint64_t wanted, uint64_t parts);

/* Opens a file. If there is none, it makes one that all may use as they may the file `model`, if
 * there is that: so a server that root or a member of the group runs shuts nobody out. */
bool open_or_make(File *file, int directory, const char *name, int flags, const char *model,
                  tsp_Error *error);

#define STATE_NAME "server.state"  /* the model in the server's directory */
#define MARKER_NAME "directory.id" /* and in the others */

/* Keeps other servers out of a directory, even if its files are removed or replaced. Returns false
 * only if another has it. */
bool directory_claim(const File *directory);
void directory_close(File *directory);

/* The free bytes of a directory's disk, or UINT64_MAX if it does not say; and its size. */
uint64_t disk_room(int directory, uint64_t *size);

/* A name for a temporary file; and such a file, which has already lost its name. */
enum { SCRATCH_NAME_BYTES = 32 };
void scratch_name(char name[SCRATCH_NAME_BYTES]);
bool scratch_file(File *file, int directory, tsp_Error *error);

/* Calls `visit` with each name in a directory. */
bool directory_list(int directory, bool (*visit)(void *context, const char *name, tsp_Error *error),
                    void *context, tsp_Error *error);

/* Removes the temporary files that a crash has left. */
bool scratch_sweep(int directory, tsp_Error *error);

#endif
