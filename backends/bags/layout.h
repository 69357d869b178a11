/* Where a store's values are: from a key to a bag and an item, and back.
 *
 * The plain layout, that of 1.0.0, has a bag for each space. The striped one has a bag for the log
 * space, and deals the other two over its stripes, a row of numbers at a time. */
#ifndef BAGS_LAYOUT_H
#define BAGS_LAYOUT_H

#include "backends/bags/wire.h"
#include "backends/paged/remote.h"

enum { MOST_STRIPES = MOST_DIRECTORIES };

/* The first bag of a striped store lists the stripes in this item. */
enum { STRIPES_ITEM = 0 };

typedef struct {
    size_t stripes; /* 0 for the plain layout */
    size_t count;
    int64_t bags[1 + MOST_STRIPES]; /* the first has the head */
} Layout;

typedef struct {
    int64_t bag, item;
} Place;

void layout_check(const Layout *layout);

/* Enough that a few more directories can be given their shares by moving stripes. */
size_t layout_stripes_for(size_t directories);

Place layout_place(const Layout *layout, uint64_t key);

/* The item that a stripe has for a row of a space; and the key of such an item. */
uint64_t layout_item(Space space, uint64_t row);
uint64_t layout_key(const Layout *layout, size_t stripe, uint64_t item);

#endif
