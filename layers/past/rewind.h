/* Putting an object together as it was: each page from the logs, or else as it is now. */
#ifndef PAST_REWIND_H
#define PAST_REWIND_H

#include "layers/past/logs.h"

/* Gives the old header. It has a size only if every page of that size can be found. */
bool rewind_header(const Logs *logs, Storage *storage, const tsp_Header *now, tsp_Header *then,
                   tsp_Error *error);

bool rewind_slots(const Logs *logs, Storage *storage, const tsp_Header *now, const tsp_Header *then,
                  uint8_t *slots, tsp_Error *error);

#endif
