/* A cache of pages, from which the oldest go first. */
#ifndef PAGED_PAGE_CACHE_H
#define PAGED_PAGE_CACHE_H

#include "backends/paged/format.h"
#include "support/map.h"

typedef struct {
    Map pages;
    Queue ages;
    uint64_t bytes, limit, queued;
} PageCache;

void page_cache_check(const PageCache *cache);

static inline Page *page_cache_find(const PageCache *cache, uint64_t number) {
    return (Page *)(uintptr_t)map_get(&cache->pages, number);
}

/* Takes over a page, in place of any with that number. If it is NULL, or there is no memory, the
 * cache is left with neither. */
bool page_cache_put(PageCache *cache, uint64_t number, Page *page);
void page_cache_drop(PageCache *cache, uint64_t number);

/* Only these make room. */
void page_cache_trim(PageCache *cache);
void page_cache_clear(PageCache *cache);

void page_cache_free(PageCache *cache);

#endif
