/* The links by which garbo marks its progress, and recovery from them (PPRR-29, section 5). */
#ifndef CPOMS_FIXUP_H
#define CPOMS_FIXUP_H

#include "backends/cpoms/cpoms.h"

/* Makes the BEF links, then the DOING link. From here a crash rolls the database back. */
bool fixup_begin_compaction(Cpoms *cpoms, uint32_t database, bool with_statistics,
                            tsp_Error *error);

/* Puts the finished NEW files in place, and removes the links. On failure call fixup_database,
 * unless the code is COMMIT_UNKNOWN. */
bool fixup_end_compaction(Cpoms *cpoms, uint32_t database, tsp_Error *error);

/* Gives up a compaction that has put no file in place yet. */
bool fixup_cancel_compaction(Cpoms *cpoms, uint32_t database, tsp_Error *error);

/* Rolls back a compaction that did not end, and removes its temporary files. */
bool fixup_database(Cpoms *cpoms, uint32_t database, tsp_Error *error);

/* These need the directory's lock, and the directory read. */

/* Deletes an unnamed database's files, and frees its partitions and its entry, under a DELETING
 * link. From the link on, a crash rolls forward. */
bool fixup_recycle(Cpoms *cpoms, uint32_t database, tsp_Error *error);

/* Finishes or undoes whatever dead processes left, in every database that no one is writing. */
bool fixup_store(Cpoms *cpoms, tsp_Error *error);

#endif
