#include "backends/paged/page_cache.h"

#include "support/invariant.h"

void page_cache_check(const PageCache *cache) {
    INVARIANT((cache->bytes == 0) == (cache->pages.count == 0));
    INVARIANT(cache->queued >= cache->pages.count);
}

void page_cache_drop(PageCache *cache, uint64_t number) {
    Page *page = page_cache_find(cache, number);
    if (!page)
        return;
    cache->bytes -= sizeof *page + page->size;
    map_put(&cache->pages, number, 0);
    free(page);
}

/* A page that is dropped leaves its number in the queue, so that is bounded too. */
static void trim_to(PageCache *cache, uint64_t bytes) {
    for (uint64_t number; (cache->bytes > bytes || cache->queued > bytes / sizeof(Page)) &&
                          queue_pop(&cache->ages, &number);
         cache->queued--)
        page_cache_drop(cache, number);
}

void page_cache_trim(PageCache *cache) {
    trim_to(cache, cache->limit);
}

void page_cache_clear(PageCache *cache) {
    trim_to(cache, 0);
}

bool page_cache_put(PageCache *cache, uint64_t number, Page *page) {
    const bool is_queued = page_cache_find(cache, number) != NULL;
    page_cache_drop(cache, number);
    const bool is_aged = page && (is_queued || queue_push(&cache->ages, number));
    cache->queued += is_aged && !is_queued;
    if (!is_aged || !map_put(&cache->pages, number, (uintptr_t)page)) {
        free(page);
        return false;
    }
    cache->bytes += sizeof *page + page->size;
    return true;
}

void page_cache_free(PageCache *cache) {
    page_cache_clear(cache);
    map_free(&cache->pages);
    queue_free(&cache->ages);
}
