#include "servers/bags/holes.h"

#include "support/invariant.h"

/* The tree above one entry, which is all that a change touches. */
static void holes_check(const Holes *holes, size_t index) {
    const uint64_t *largest = holes->largest;
    INVARIANT(index < holes->table.count && holes->table.count <= holes->leaves);
    INVARIANT(largest[holes->leaves + index] == holes->table.items[index].pages);
    for (size_t node = (holes->leaves + index) / 2; node > 0; node /= 2)
        INVARIANT(largest[node] == max64(largest[2 * node], largest[2 * node + 1]));
}

static void update_above(const Holes *holes, size_t node) {
    holes->largest[node] = max64(holes->largest[2 * node], holes->largest[2 * node + 1]);
}

static bool grow_tree(Holes *holes) {
    const size_t leaves = holes->leaves ? 2 * holes->leaves : 16;
    uint64_t *largest = calloc(2 * leaves, sizeof *largest);
    if (!largest)
        return false;
    free(holes->largest);
    holes->largest = largest;
    holes->leaves = leaves;
    for (size_t i = 0; i < holes->table.count; i++)
        largest[leaves + i] = holes->table.items[i].pages;
    for (size_t node = leaves - 1; node > 0; node--)
        update_above(holes, node);
    return true;
}

static bool add_entry(Holes *holes) {
    return (holes->table.count < holes->leaves || grow_tree(holes)) &&
           array_push(&holes->table, (Hole){0});
}

static bool set(Holes *holes, size_t index, Hole hole) {
    const Hole old = holes->table.items[index];
    if (old.pages > 0) {
        map_put(&holes->by_start, old.start, 0);
        map_put(&holes->by_end, old.start + old.pages, 0);
    }
    holes->table.items[index] = hole;
    holes->largest[holes->leaves + index] = hole.pages;
    for (size_t node = (holes->leaves + index) / 2; node > 0; node /= 2)
        update_above(holes, node);
    RUN_CHECK(holes_check(holes, index));
    return hole.pages == 0 ? array_push(&holes->undefined, index)
                           : map_put(&holes->by_start, hole.start, index + 1) &&
                                 map_put(&holes->by_end, hole.start + hole.pages, index + 1);
}

static bool change(Holes *holes, size_t index, Hole hole) {
    return set(holes, index, hole) && array_push(&holes->changed, index);
}

bool holes_load(Holes *holes, Hole next_entry) {
    return add_entry(holes) && set(holes, holes->table.count - 1, next_entry);
}

bool holes_give(Holes *holes, Hole space) {
    const size_t before = map_get(&holes->by_end, space.start),
                 after = map_get(&holes->by_start, space.start + space.pages);
    if (space.pages == 0)
        return true;
    if (after)
        space.pages += holes->table.items[after - 1].pages;
    if (before)
        space = (Hole){holes->table.items[before - 1].start,
                       holes->table.items[before - 1].pages + space.pages};
    if (before && after && !change(holes, after - 1, (Hole){0}))
        return false;
    if (before || after)
        return change(holes, (before ? before : after) - 1, space);
    if (holes->undefined.count > 0)
        return change(holes, holes->undefined.items[--holes->undefined.count], space);
    return add_entry(holes) && change(holes, holes->table.count - 1, space);
}

/* There must be one. */
static size_t first_fit(const Holes *holes, uint64_t pages) {
    size_t node = 1;
    while (node < holes->leaves)
        node = 2 * node + (holes->largest[2 * node] < pages);
    return node - holes->leaves;
}

static bool take_from(Holes *holes, size_t index, uint64_t pages) {
    const Hole hole = holes->table.items[index];
    INVARIANT(pages <= hole.pages);
    return change(holes, index, (Hole){hole.start + pages, hole.pages - pages});
}

bool holes_take(Holes *holes, uint64_t pages, uint64_t *start) {
    if (pages == 0 || holes->leaves == 0 || holes->largest[1] < pages)
        return true;
    const size_t index = first_fit(holes, pages);
    *start = holes->table.items[index].start;
    return take_from(holes, index, pages);
}

Hole holes_starting_at(const Holes *holes, uint64_t page) {
    const size_t found = map_get(&holes->by_start, page);
    return found ? holes->table.items[found - 1] : (Hole){page, 0};
}

Hole holes_ending_at(const Holes *holes, uint64_t page) {
    const size_t found = map_get(&holes->by_end, page);
    return found ? holes->table.items[found - 1] : (Hole){page, 0};
}

uint64_t holes_find_lower(const Holes *holes, Hole space) {
    const uint64_t before = holes_ending_at(holes, space.start).start;
    if (holes->leaves == 0 || holes->largest[1] < space.pages)
        return before;
    return min64(before, holes->table.items[first_fit(holes, holes->largest[1])].start);
}

bool holes_take_at(Holes *holes, Hole space) {
    return take_from(holes, map_get(&holes->by_start, space.start) - 1, space.pages);
}

void holes_free(Holes *holes) {
    array_free(&holes->table);
    free(holes->largest);
    map_free(&holes->by_start);
    map_free(&holes->by_end);
    array_free(&holes->undefined);
    array_free(&holes->changed);
    *holes = (Holes){0};
}
