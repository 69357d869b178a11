/* What a transaction has read, in a form that a server checks quickly whatever its size: ranges of
 * objects' numbers, in which 0 stands for the root. Each is given by its first number and the one
 * after its last, all in ascending order. They may cover more than was read. */
#ifndef PAGED_BOUNDS_H
#define PAGED_BOUNDS_H

#include "support/array.h"

#include <tsp/backend.h>

/* Without the memory for better, one range covers everything. Fails if there is none for that. */
bool bounds_of_reads(Words *bounds, const tsp_Batch *batch);

#endif
