/* Memory for the small objects of a large heap. Against malloc it has no header for each, and lies
 * in huge pages; a traversal of a large graph mostly waits for memory, so both count.
 *
 * A slab holds blocks of one size, and a region holds slabs. An empty slab can take any size, and
 * an empty region goes back to the system unless it is the only one with room. */
#ifndef CORE_HEAP_POOL_H
#define CORE_HEAP_POOL_H

#include "support/memory.h"

#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

enum { POOL_STEP = 8, POOL_LARGEST = 512, SLAB_BYTES = 32 * 1024 };

typedef struct Slab {
    LIST_ENTRY(Slab) link;
    void *given_back; /* each such block starts with the address of the next */
    uint32_t size, untouched, taken;
    uint32_t busy_slabs; /* in its region; only the region's first slab counts them */
} Slab;

typedef LIST_HEAD(, Slab) Slabs;

/* Zeroed, it is empty. It must not be moved once in use. */
typedef struct {
    Slabs with_room[POOL_LARGEST / POOL_STEP + 1]; /* by size */
    Slabs empty;
    size_t empty_count;
} Pool;

/* NULL if there is no memory. `size` is from 1 to POOL_LARGEST. */
void *pool_take(Pool *pool, size_t size);

/* The same without a call; but NULL also if a slab would have to start, or would become full. */
static inline void *pool_take_quickly(Pool *pool, size_t size) {
    Slab *slab = LIST_FIRST(&pool->with_room[(size + POOL_STEP - 1) / POOL_STEP]);
    if (!slab || slab->untouched + 2 * slab->size > SLAB_BYTES)
        return NULL;
    void *block = (char *)slab + slab->untouched;
    MEMORY_UNPOISON(block, slab->size);
    slab->untouched += slab->size;
    slab->taken++;
    return block;
}

void pool_give_back(Pool *pool, void *block);
size_t pool_size_of(const void *block);

/* Call when all blocks have been given back. */
void pool_free(Pool *pool);

#endif
