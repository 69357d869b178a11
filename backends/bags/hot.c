#include "backends/bags/hot.h"

enum { WARMTH_OF_A_READ = 6, MOST_WARMTH = 3 * WARMTH_OF_A_READ };

size_t hot_begin(Hot *hot, uint64_t keys[HOT_PAGES]) {
    size_t count = 0;
    hot->is_locked = true;
    for (size_t i = 0; i < HOT_PAGES; i++) {
        if (hot->pages[i].warmth > WARMTH_OF_A_READ)
            keys[count++] = hot->pages[i].key;
        hot->pages[i].warmth -= hot->pages[i].warmth > 0;
    }
    return count;
}

void hot_hold(Hot *hot, const Item *page) {
    uint8_t *copy = hot->held_count < HOT_PAGES ? malloc(page->size + 1) : NULL;
    if (copy)
        hot->held[hot->held_count++] =
            (Item){page->key, memcpy(copy, page->data, page->size), page->size};
}

void hot_end(Hot *hot) {
    while (hot->held_count > 0)
        free((void *)(uintptr_t)hot->held[--hot->held_count].data);
    hot->is_locked = false;
}

/* A new page takes the place of the coldest. */
static void warm(Hot *hot, uint64_t key) {
    size_t at = 0;
    for (size_t i = 1; i < HOT_PAGES && hot->pages[at].key != key; i++)
        if (hot->pages[i].key == key || hot->pages[i].warmth < hot->pages[at].warmth)
            at = i;
    const unsigned before = hot->pages[at].key == key ? hot->pages[at].warmth : 0;
    hot->pages[at].key = key;
    hot->pages[at].warmth = (unsigned)min64(before + WARMTH_OF_A_READ, MOST_WARMTH);
}

const Item *hot_find(Hot *hot, uint64_t key) {
    if (hot->is_locked)
        warm(hot, key);
    for (size_t i = 0; i < hot->held_count; i++)
        if (hot->held[i].key == key)
            return &hot->held[i];
    return NULL;
}
