#include "backends/paged/staged.h"

#include "support/bytes.h"
#include "support/invariant.h"

void staged_check(const Staged *staged) {
    const uint64_t *keys = staged->ranges.items;
    INVARIANT(staged->ranges.count % 2 == 0 && staged->earlier.count == 0);
    for (size_t i = 1; i < staged->ranges.count; i++)
        INVARIANT(keys[i - 1] + (i % 2 == 0) <= keys[i]);
}

void staged_free(Staged *staged) {
    array_free(&staged->ranges);
    map_free(&staged->chunks);
    map_free(&staged->seals);
    map_free(&staged->homes);
    map_free(&staged->earlier);
}

void staged_start_over(Staged *staged) {
    staged->ranges.count = 0;
    map_free(&staged->chunks);
    map_free(&staged->earlier);
    staged->earlier = staged->seals;
    staged->seals = (Map){0};
}

bool staged_sift(Staged *staged, Item *items, size_t *count) {
    size_t kept = 0;
    for (size_t i = 0; i < *count; i++) {
        const uint64_t key = items[i].key, seal = bytes_get64(items[i].data) | 1;
        if (!map_put(&staged->seals, key, seal))
            return false;
        if (map_get(&staged->earlier, key) != seal)
            items[kept++] = items[i];
        map_put(&staged->earlier, key, 0);
    }
    *count = kept;
    return true;
}
