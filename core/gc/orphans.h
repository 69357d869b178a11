/* Telling the garbage that is whole from the remains of a sweep that stopped half way. */
#ifndef CORE_GC_ORPHANS_H
#define CORE_GC_ORPHANS_H

#include "core/cache/storage.h"

/* Takes out of a list of stored objects those that lead to one that is missing. The search ends at
 * the objects in `whole`. */
bool orphans_keep_whole(Storage *storage, Words *orphans, const Bitset *whole, tsp_Error *error);

#endif
