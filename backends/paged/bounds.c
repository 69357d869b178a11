#include "backends/paged/bounds.h"

#include "support/tagged.h"

enum { USUAL_READS = 256, MOST_READS = 1 << 22, MOST_RANGES = 1024 };

static bool list_numbers(Words *numbers, const tsp_Batch *batch) {
    tsp_Word count = USUAL_READS;
    do {
        if (count > MOST_READS || !array_reserve(numbers, count))
            return false;
        count = batch->listConflicts(batch, numbers->items, numbers->capacity);
    } while (count > numbers->capacity);
    numbers->count = count;
    for (size_t i = 0; i < count; i++)
        numbers->items[i] = tagged_number(numbers->items[i]);
    words_sort(numbers);
    return true;
}

/* Joins numbers that are at most `gap` apart. Fails if that leaves too many ranges. */
static bool cover(Words *bounds, const Words *numbers, uint64_t gap) {
    bounds->count = 0;
    for (size_t i = 0; i < numbers->count; i++) {
        if (i == 0 || numbers->items[i] - numbers->items[i - 1] > gap) {
            if (bounds->count / 2 == MOST_RANGES)
                return false;
            bounds->items[bounds->count] = numbers->items[i];
            bounds->count += 2;
        }
        bounds->items[bounds->count - 1] = numbers->items[i] + 1;
    }
    return true;
}

bool bounds_of_reads(Words *bounds, const tsp_Batch *batch) {
    Words numbers = {0};
    const bool is_listed = list_numbers(&numbers, batch) &&
                           array_reserve(bounds, 2 * min64(numbers.count + 1, MOST_RANGES));
    for (uint64_t gap = 1; is_listed && !cover(bounds, &numbers, gap);)
        gap *= 2;
    array_free(&numbers);
    return is_listed || (array_push(bounds, 0) && array_push(bounds, INT64_MAX));
}
