/* Reading an LMDB file's own pages with pread, to refuse a file that would crash LMDB. */
#ifndef LMDB_PAGES_H
#define LMDB_PAGES_H

#include "support/file.h"

#define LMDB_MAGIC 0xBEEFC0DEU

bool pages_recognize(const File *file);
bool pages_recognize_lock_file(const uint8_t *start, size_t size);

/* The newest transaction in the file. */
bool pages_newest(const File *file, size_t *transaction, tsp_Error *error);

/* Checks the two meta pages, and that the file has not been cut short. */
bool pages_check(const File *file, tsp_Error *error);

#endif
