/* Database file descriptors (4.2): a bounded pool of open files, and buffers for reading. */
#ifndef CPOMS_DBFILE_H
#define CPOMS_DBFILE_H

#include "backends/cpoms/state.h"

/* Opens db->files. They stay open until those of another database are needed. */
bool dbfile_open(Cpoms *cpoms, Database *db, bool writing, tsp_Error *error);

bool dbfile_read(Cpoms *cpoms, Database *db, FileKind kind, uint64_t offset, void *data,
                 size_t size, tsp_Error *error);

/* Call for every range that is written. */
void dbfile_invalidate(Cpoms *cpoms, const Database *db, FileKind kind, uint64_t offset,
                       uint64_t size);

/* Closes the files and drops their buffers. While it is locked, only the same files will open. */
void dbfile_forget(Cpoms *cpoms, Database *db);

/* Fails unless the files still have their names, and are as this handle left them. */
bool dbfile_confirm(Cpoms *cpoms, Database *db, tsp_Error *error);

/* Fails if what is written in place would also be seen where there is no before-look. */
bool dbfile_confirm_sole_names(const Cpoms *cpoms, Database *db, tsp_Error *error);

/* Follows the writes that dbfile_open allowed. */
bool dbfile_end_writing(Cpoms *cpoms, Database *db, tsp_Error *error);

bool dbfile_was_changed(const Database *db, FileKind kind, tsp_Error *error);

#endif
