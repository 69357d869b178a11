#include "backends/bags/layout.h"

#include "support/invariant.h"

enum { FEWEST_STRIPES = 6 };

void layout_check(const Layout *layout) {
    INVARIANT(layout->stripes <= MOST_STRIPES);
    INVARIANT(layout->count == (layout->stripes ? 1 + layout->stripes : SPACES));
}

size_t layout_stripes_for(size_t directories) {
    size_t stripes = 2 * directories;
    while (stripes < FEWEST_STRIPES)
        stripes += directories;
    return stripes <= MOST_STRIPES ? stripes : directories;
}

/* Each row starts at another stripe, since large objects use numbers in strides. */
static size_t turn_of(const Layout *layout, uint64_t row) {
    return (size_t)((row * UINT64_C(0x9E3779B97F4A7C15) >> 32) * layout->stripes >> 32);
}

uint64_t layout_item(Space space, uint64_t row) {
    return 2 * row + (space == SPACE_CHUNKS);
}

Place layout_place(const Layout *layout, uint64_t key) {
    const Space space = (Space)(key >> SPACE_SHIFT);
    const uint64_t number = NUMBER_OF(key);
    if (!layout->stripes)
        return (Place){layout->bags[space], (int64_t)number};
    if (space == SPACE_LOG)
        return (Place){layout->bags[0], (int64_t)number + 1};
    const uint64_t row = number / layout->stripes;
    return (Place){layout->bags[1 + (number + turn_of(layout, row)) % layout->stripes],
                   (int64_t)layout_item(space, row)};
}

uint64_t layout_key(const Layout *layout, size_t stripe, uint64_t item) {
    const uint64_t row = item / 2, count = layout->stripes;
    return KEY_OF(item % 2 ? SPACE_CHUNKS : SPACE_PAGES,
                  row * count + (stripe + count - turn_of(layout, row)) % count);
}
