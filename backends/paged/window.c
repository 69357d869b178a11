#include "backends/paged/window.h"

#include "support/invariant.h"

enum { NARROWEST = 8, WIDEST = 1024, MOST_BYTES = 2 << 20 };
enum { PAGES_FOR_EACH_USE = 4, DESCENTS_TO_TURN = 3 };

void window_check(const Window *window) {
    INVARIANT(window->first <= window->last);
    INVARIANT(window->found <= window->last - window->first + 1);
    INVARIANT(window->bytes >= window->found * sizeof(Page));
}

static size_t widened(const Window *window, const PageCache *cache) {
    const uint64_t affordable = min64(cache->limit / 2, MOST_BYTES) * window->found / window->bytes;
    return max64(NARROWEST, min64(min64(2 * window->found, affordable), WIDEST));
}

/* It expects the pages below to lie as far apart as those that it has just passed. */
static Extent downwards(const Window *window, uint64_t missing, size_t width) {
    const uint64_t stride = (window->last - missing + window->found / 2) / window->found;
    const uint64_t span = stride > missing / width ? missing : stride * (width - 1);
    return (Extent){missing - span, missing + 1, 2 * width};
}

static Extent upwards(const Window *window, const PageCache *cache, uint64_t missing,
                      size_t width) {
    Extent extent = {missing, missing < window->first ? window->first : NUMBER_LIMIT, width};
    while (extent.from % NARROWEST != 0 && width == NARROWEST &&
           !page_cache_find(cache, extent.from - 1))
        extent.from--;
    for (uint64_t number = missing + 1; number < min64(extent.to, missing + width); number++)
        if (page_cache_find(cache, number))
            extent.to = number;
    return extent;
}

Extent window_move(Window *window, const PageCache *cache, uint64_t missing) {
    RUN_CHECK(window_check(window));
    const bool was_useful = window->found > 0 && window->uses * PAGES_FOR_EACH_USE >= window->found;
    const size_t width = was_useful ? widened(window, cache) : NARROWEST;
    const uint64_t descents =
        was_useful && missing < window->first ? min64(window->descents + 1, DESCENTS_TO_TURN) : 0;
    const Extent extent = descents == DESCENTS_TO_TURN ? downwards(window, missing, width)
                                                       : upwards(window, cache, missing, width);
    *window = (Window){missing, missing, .used_last = NUMBER_LIMIT, .descents = descents};
    return extent;
}

void window_add(Window *window, const Page *page) {
    window->first = min64(window->first, page->number);
    window->last = max64(window->last, page->number);
    window->found++;
    window->bytes += sizeof *page + page->size;
}
