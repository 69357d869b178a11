/* Memory for the small objects of a large heap. Against malloc it has no header for each, and lies
 * in huge pages; a traversal of a large graph mostly waits for memory, so both count.
 *
 * A slab holds blocks of one size, and a region holds slabs. An empty slab can take any size, and
 * an empty region goes back to the system unless it is the only one with room. */
#ifndef CORE_HEAP_POOL_H
#define CORE_HEAP_POOL_H

#include <stddef.h>
#include <sys/queue.h>

enum { POOL_STEP = 8, POOL_LARGEST = 512 };

typedef LIST_HEAD(, Slab) Slabs;

/* Zeroed, it is empty. It must not be moved once in use. */
typedef struct {
    Slabs with_room[POOL_LARGEST / POOL_STEP + 1]; /* by size */
    Slabs empty;
    size_t empty_count;
} Pool;

/* NULL if there is no memory. `size` is from 1 to POOL_LARGEST. */
void *pool_take(Pool *pool, size_t size);
void pool_give_back(Pool *pool, void *block);
size_t pool_size_of(const void *block);

/* Call when all blocks have been given back. */
void pool_free(Pool *pool);

#endif
