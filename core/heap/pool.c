#include "core/heap/pool.h"

#include "support/invariant.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/mman.h>

enum { REGION_BYTES = HUGE_PAGE_BYTES, SLABS = REGION_BYTES / SLAB_BYTES };

static Slab *start_of(const void *inside, size_t alignment) {
    return (Slab *)((uintptr_t)inside & ~(uintptr_t)(alignment - 1));
}

static Slab *slab_number(Slab *region, size_t number) {
    return (Slab *)(void *)((char *)region + number * SLAB_BYTES);
}

static bool add_region(Pool *pool) {
    char *wide = mmap(NULL, 2 * (size_t)REGION_BYTES, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (wide == MAP_FAILED)
        return false;
    Slab *region = start_of(wide + REGION_BYTES - 1, REGION_BYTES);
    const size_t before = (size_t)((char *)region - wide);
    if (before > 0)
        munmap(wide, before);
    munmap((char *)region + REGION_BYTES, REGION_BYTES - before);
    memory_prefer_huge_pages(region, REGION_BYTES);
    for (size_t i = SLABS; i-- > 0;)
        LIST_INSERT_HEAD(&pool->empty, slab_number(region, i), link);
    pool->empty_count += SLABS;
    return true;
}

static void remove_region(Pool *pool, Slab *region) {
    for (size_t i = 0; i < SLABS; i++)
        LIST_REMOVE(slab_number(region, i), link);
    pool->empty_count -= SLABS;
    MEMORY_UNPOISON(region, REGION_BYTES);
    munmap(region, REGION_BYTES);
}

static Slab *start_slab(Pool *pool, size_t steps) {
    if (LIST_EMPTY(&pool->empty) && !add_region(pool))
        return NULL;
    Slab *slab = LIST_FIRST(&pool->empty);
    LIST_REMOVE(slab, link);
    pool->empty_count--;
    LIST_INSERT_HEAD(&pool->with_room[steps], slab, link);
    slab->given_back = NULL;
    slab->size = (uint32_t)(steps * POOL_STEP);
    slab->untouched = sizeof *slab;
    start_of(slab, REGION_BYTES)->busy_slabs++;
    MEMORY_POISON(slab + 1, SLAB_BYTES - sizeof *slab);
    return slab;
}

static bool is_full(const Slab *slab) {
    return !slab->given_back && slab->untouched + slab->size > SLAB_BYTES;
}

static void slab_check(const Slab *slab) {
    const size_t used = slab->untouched - sizeof *slab, blocks = used / slab->size;
    INVARIANT(slab->size % POOL_STEP == 0 && slab->size <= POOL_LARGEST);
    INVARIANT(slab->untouched <= SLAB_BYTES && used % slab->size == 0);
    INVARIANT(slab->taken > 0 && (slab->given_back ? slab->taken < blocks : slab->taken == blocks));
    INVARIANT(!slab->given_back || start_of(slab->given_back, SLAB_BYTES) == slab);
    INVARIANT(start_of(slab, REGION_BYTES)->busy_slabs - 1 < SLABS);
}

/* For a pool that has had all its blocks back. */
static void pool_check(const Pool *pool) {
    for (size_t steps = 0; steps <= POOL_LARGEST / POOL_STEP; steps++)
        INVARIANT(LIST_EMPTY(&pool->with_room[steps]));
    INVARIANT(pool->empty_count % SLABS == 0);
}

void *pool_take(Pool *pool, size_t size) {
    const size_t steps = (size + POOL_STEP - 1) / POOL_STEP;
    Slab *slab = LIST_EMPTY(&pool->with_room[steps]) ? start_slab(pool, steps)
                                                     : LIST_FIRST(&pool->with_room[steps]);
    if (!slab)
        return NULL;
    void *block = slab->given_back ? slab->given_back : (char *)slab + slab->untouched;
    MEMORY_UNPOISON(block, slab->size);
    if (slab->given_back)
        slab->given_back = *(void **)block;
    else
        slab->untouched += slab->size;
    slab->taken++;
    RUN_CHECK(slab_check(slab));
    if (is_full(slab))
        LIST_REMOVE(slab, link);
    return block;
}

void pool_give_back(Pool *pool, void *block) {
    Slab *slab = start_of(block, SLAB_BYTES), *region = start_of(block, REGION_BYTES);
    RUN_CHECK(slab_check(slab));
    if (is_full(slab))
        LIST_INSERT_HEAD(&pool->with_room[slab->size / POOL_STEP], slab, link);
    *(void **)block = slab->given_back;
    slab->given_back = block;
    MEMORY_POISON(block, slab->size);
    if (--slab->taken > 0)
        return;
    LIST_REMOVE(slab, link);
    LIST_INSERT_HEAD(&pool->empty, slab, link);
    pool->empty_count++;
    if (--region->busy_slabs == 0 && pool->empty_count > SLABS)
        remove_region(pool, region);
}

size_t pool_size_of(const void *block) {
    return start_of(block, SLAB_BYTES)->size;
}

void pool_free(Pool *pool) {
    RUN_CHECK(pool_check(pool));
    while (!LIST_EMPTY(&pool->empty))
        remove_region(pool, start_of(LIST_FIRST(&pool->empty), REGION_BYTES));
}
