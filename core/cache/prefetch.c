#include "core/cache/prefetch.h"

/* Fewer objects mostly stay in the processor's caches, and an inline read is then faster. */
enum { LARGE_CACHE_OBJECTS = 400000 };

void prefetcher_fit(Prefetcher *prefetcher, Table *table, size_t count) {
    const uint64_t rows = table_size(table) / ROW_OBJECTS;
    const bool is_wanted = count > LARGE_CACHE_OBJECTS;
    if (is_wanted && prefetcher->mask != rows - 1) {
        free(prefetcher->rows);
        *prefetcher = (Prefetcher){calloc(rows, sizeof *prefetcher->rows), rows - 1};
        for (uint64_t row = 0; row < rows; row++) {
            Object *object = *table_bucket(table, tagged_oid(row * ROW_OBJECTS + ROW_OBJECTS / 2));
            prefetcher_learn(prefetcher, object);
        }
    }
    table->window.lookAhead = is_wanted && prefetcher->rows;
}

void prefetcher_free(Prefetcher *prefetcher) {
    free(prefetcher->rows);
}
